"""From the bytes of an info file to its declarations, naming the cause when it was saved wrongly."""

import re
from typing import NamedTuple

from setupsim.core.diagnostics import Diagnostic, Place, SetupError
from setupsim.core.notation.literals import SPACE
from setupsim.core.notation.reader import Reader, Span, decode, place_of
from setupsim.core.notation.values import Symbol
from setupsim.core.notation.writer import brief

_LANGUAGES = {"info", "setup/infotab"}
_LIBRARIES = {
    *('(lib "info/main.rkt")', '(lib "setup/infotab.ss")', '(lib "setup/infotab.rkt")'),
    *('(lib "main.rkt" "info")', '(lib "infotab.rkt" "setup")', '(lib "infotab.ss" "setup")'),
}
_LANG_LINE = re.compile(f"#(?:lang |!)([^{SPACE}]*)(.*)")
_STRING_OR_COMMENT = re.compile(r'"(?:[^"\\]++|\\.)*+"|#\\.|#;|;[^\n]*+', re.DOTALL)
_BEGIN_WITH = "begin the file with the line: #lang info"


class InfoText(NamedTuple):
    reader: Reader
    declarations: list[tuple[object, Span]]
    warnings: list[Diagnostic]
    end: int | None = None  # of the last declaration, in a module that is written with parentheses


def parse(data: bytes, file: str) -> InfoText:
    warnings = _check_encoding(data, file)
    reader = Reader(decode(data), file, code=True)
    reader.skip_comments()
    start = reader.position
    here = place_of(reader.text, start, file)
    warnings += _check_line_ends(reader.text, file)
    if start == len(reader.text) and warnings and warnings[-1].code == "cr-line-ends":
        raise SetupError(warnings[-1]._replace(severity="error"))
    if start == len(reader.text):
        cause = "the file is empty" + (" apart from comments" if reader.text.strip("\ufeff \t\r\n") else "")
        raise SetupError(Place(file, 1, 0).error("empty-info", cause, _BEGIN_WITH))
    lang = _LANG_LINE.match(reader.text, start)
    if lang and lang[1] not in _LANGUAGES:
        cause = f"the file is in #lang {lang[1]}, not in #lang info" if lang[1] else "#lang takes exactly one space"
        raise SetupError(here.error("wrong-language", cause, _BEGIN_WITH))
    if lang:
        reader.position = lang.end(1)
    try:
        forms = [(form, (reader.start, reader.position)) for form in reader.values()]
    except SetupError as error:
        raise blame_curly_quotes(error, reader) from None
    if reader.curly_quote is not None:
        warnings.append(_curly_quote(reader, reader.curly_quote))
    if lang:
        return InfoText(reader, forms, warnings)
    declarations, end = _module_body(reader, forms, here)
    return InfoText(reader, declarations, warnings, end)


def _curly_quote(reader: Reader, offset: int) -> Diagnostic:
    message = f"{reader.text[offset]} is a curly quote, which Racket does not take for a quote"
    return place_of(reader.text, offset, reader.file).warning(
        "curly-quotes", message, "replace it with a straight \" or '"
    )


def blame_curly_quotes(error: SetupError, reader: Reader) -> SetupError:
    """Name typographic quotes as the cause of an error, if there are any to blame."""
    found = error.diagnostic
    offset = reader.curly_quote
    if offset is None and found.code == "syntax":
        closing = re.search(r"[\u201c\u201d](?=[ )\]]*\r?$)", reader.text, re.MULTILINE)  # where a string was to end
        offset = closing.start() if closing else None
    if offset is None or found.code not in ("syntax", "bad-expression"):
        return error
    cause = _curly_quote(reader, offset)
    return SetupError(cause._replace(severity="error", message=f"{cause.message} ({found.message})"))


def _check_line_ends(text: str, file: str) -> list[Diagnostic]:
    if "\r" not in text:
        return []
    for found in _STRING_OR_COMMENT.finditer(text):
        if found[0][0] == ";" and "\r" in found[0].rstrip():
            message = "lines end in CR alone, which does not end a ; comment, so Racket ignores what follows this one"
            place = place_of(text, found.start(), file)
            return [place.warning("cr-line-ends", message, "save it with LF or CRLF line ends")]
    return []


def _check_encoding(data: bytes, file: str) -> list[Diagnostic]:
    advice = "save it as UTF-8"
    if data.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff")) or (len(data) > 3 and data[:4].count(0) in (2, 3)):
        encoding = "UTF-32" if b"\0\0" in data[:4] else "UTF-16"
        raise SetupError(Place(file, 1, 0).error("encoding", f"the file is saved as {encoding}", advice))
    try:
        data.decode()
    except UnicodeDecodeError as error:
        before = data[: error.start].decode()
        message = (
            f"byte 0x{data[error.start]:02X} is not UTF-8, and reads as U+FFFD: "
            "the file seems to be saved in a legacy code page such as Windows-1252"
        )
        return [place_of(before, len(before), file).warning("encoding", message, advice)]
    return []


def _module_body(
    reader: Reader, forms: list[tuple[object, Span]], here: Place
) -> tuple[list[tuple[object, Span]], int]:
    (module, _), *rest = forms
    if not isinstance(module, tuple) or len(module) < 3 or module[0] is not Symbol("module"):
        raise SetupError(here.error("wrong-language", "the file has no #lang line", _BEGIN_WITH))
    if module[1] is not Symbol("info"):
        raise SetupError(here.error("wrong-language", f"the module is named {brief(module[1])}", "name it info"))
    if brief(module[2]) not in _LANGUAGES | _LIBRARIES:
        message = f"the module is in the language {brief(module[2])}"
        raise SetupError(here.error("wrong-language", message, "use the language info"))
    if rest:
        _, (start, _) = rest[0]
        raise reader.error(start, "something follows the end of the module")
    body = module
    skip = 3
    if len(module) == 4 and isinstance(module[3], tuple) and module[3][:1] == (Symbol("#%module-begin"),):
        body = module[3]
        skip = 1
    parts = list(zip(body, reader.spans(body) or (), strict=True))
    _, (_, end) = parts[-1]
    return parts[skip:], end
