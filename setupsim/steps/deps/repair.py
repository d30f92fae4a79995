"""Adding dependencies to an info file, and leaving every other character as it is."""

import re

from setupsim.core.diagnostics import SetupError
from setupsim.core.notation.reader import Reader, Span, place_of
from setupsim.core.notation.values import Symbol
from setupsim.core.notation.writer import write
from setupsim.model.info.source import parse


def with_dependencies(data: bytes, file: str, field: str, names: list[str]) -> bytes:
    source = parse(data, file)
    # This has the reader's offsets, and keeps bytes that are not UTF-8.
    text = data.decode(errors="surrogateescape")
    newline = "\r\n" if "\r\n" in text else "\n"
    items = [write(name) for name in names]
    for form, (start, _) in source.declarations:
        if isinstance(form, tuple) and form[:2] == (Symbol("define"), Symbol(field)):
            edited = _extended(text, source.reader, form, items, newline)
            if edited is None:
                message = f"{field} is not written as a plain list, so it cannot be repaired"
                raise SetupError(
                    place_of(text, start, file).error("cannot-repair", message, f"add {' '.join(items)} yourself")
                )
            return edited.encode(errors="surrogateescape")
    opening = f"(define {field} '("
    definition = opening + (newline + " " * len(opening)).join(items) + "))"
    if source.end is None:
        text += ("" if text.endswith("\n") else newline) + definition + newline
    else:
        text = f"{text[: source.end]}{newline}  {definition}{text[source.end :]}"
    return text.encode(errors="surrogateescape")


def _extended(text: str, reader: Reader, definition: tuple[object, ...], items: list[str], newline: str) -> str | None:
    expression = definition[2]
    span = (reader.spans(definition) or [])[2]
    spans: list[Span] = reader.spans(expression) or []
    match expression:
        case False:
            return f"{text[: span[0]]}'({' '.join(items)}){text[span[1] :]}"
        case (Symbol(name="quote" | "quasiquote"), tuple() as quoted):
            span = spans[1]
            elements = reader.spans(quoted) or []
        case (Symbol(name="list"), *_):
            elements = spans[1:]
        case (Symbol(name="append"), *_):
            return f"{text[: spans[0][1]]} '({' '.join(items)}){text[spans[0][1] :]}"
        case _:
            return None
    end = span[1] - 1
    if not elements:
        gap = "" if text[end - 1] in "([{ \n" else " "
        return text[:end] + gap + " ".join(items) + text[end:]
    start, at = elements[-1]
    separator = " "
    if "\n" in text[span[0] : end]:  # one to a line, lined up with the last
        line = text[text.rfind("\n", 0, start) + 1 : start]
        first = next(begin for begin, _ in elements if "\n" not in text[begin:start])
        separator = newline + re.sub(r"[^\t]", " ", line[: len(line) - (start - first)])
        comment = re.compile(r"[ \t]*;[^\r\n]*").match(text, at)  # which stays with the element that it follows
        at = comment.end() if comment else at
    return text[:at] + "".join(separator + item for item in items) + text[at:]
