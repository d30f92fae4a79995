"""Racket's `read`, for data."""

import re
from collections.abc import Iterator

from setupsim.core import limits
from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.notation import literals
from setupsim.core.notation.literals import DELIMITERS, SPACE, LiteralError
from setupsim.core.notation.numbers import parse_number
from setupsim.core.notation.regexps import RegexpError, translate
from setupsim.core.notation.values import (
    Box,
    Char,
    HashTable,
    IdentityKey,
    Keyword,
    Prefab,
    Regexp,
    Symbol,
    Vector,
    cons,
    uncons,
)

Span = tuple[int, int]

_STRING = r'"(?:[^"\\]++|\\.)*+"'
_ATOM = rf"(?:[^{DELIMITERS}|\\]++|\|[^|]*+\||\\.)"
_TOKEN = re.compile(
    rf"""(?:[{SPACE}]++|;[^\n]*+)*+
    (?:(?P<open>[(\[{{])|(?P<close>[)\]}}])|(?P<string>{_STRING})|(?P<bytes>\#{_STRING})
      |(?P<quote>\#?(?:['`]|,@?))|(?P<atom>(?:(?!\#)|(?=\#%)){_ATOM}++)|(?P<other>.)|(?P<end>\Z))""",
    re.VERBOSE | re.DOTALL,
)
# These three tokens make up most of any file, so lists have a fast path for them.
_EASY = re.compile(r"""[ \n]*+(?:([a-zA-Z][-a-zA-Z0-9]*+)(?=[ \n)])|("[^"\\]*+")|(\)))""")
_HASH_FORM = re.compile(
    rf"""\#(?:(?P<block>\|)|(?P<skip>;)|(?P<shebang>![ /](?:\\\n|[^\n])*+)|(?P<box>&)|(?P<case>[cC][iIsS])
      |(?P<boolean>(?:true|false|[tTfF])(?![^{DELIMITERS}]))|:(?P<keyword>{_ATOM}*+)
      |\\(?P<char>[0-7]{{2,3}}|u[0-9a-fA-F]{{1,4}}|U[0-9a-fA-F]{{1,8}}|[^\W\d_]{{2,}}|.)
      |(?P<vector>(?:f[lx])?[0-9]{{0,9}})[(\[{{]|(?P<prefab>s)[(\[{{]|(?P<table>hash(?:eqv?|alw)?)[(\[{{]
      |(?P<regexp>[rp]x)(?=\#?")|<<(?P<here>[^\n]*+)\n|(?P<label>[0-9]{{1,8}}[=\#])
      |(?P<number>[bodxeiBODXEI]{_ATOM}*+))""",
    re.VERBOSE | re.DOTALL,
)
_CURLY_QUOTES = "\u2018\u2019\u201c\u201d\u201e"
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_QUOTES = {"'": "quote", "`": "quasiquote", ",": "unquote", ",@": "unquote-splicing"}
_QUOTES |= {"#'": "syntax", "#`": "quasisyntax", "#,": "unsyntax", "#,@": "unsyntax-splicing"}
_CLOSE = object()
_DOT = object()
_END = object()
_COMMENT = object()


def decode(data: bytes) -> str:
    """Decode text as Racket reads it: each byte that is not UTF-8 becomes U+FFFD."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return re.sub("[\udc80-\udcff]", "\ufffd", data.decode(errors="surrogateescape"))


def read(data: bytes, file: str = "") -> object:
    """Read the first value in a file's content."""
    reader = Reader(decode(data), file)
    for value in reader.values():
        return value
    raise reader.error(0, "there is nothing in this file")


def place_of(text: str, offset: int, file: str) -> Place:
    lines = re.split(r"\r\n?|\n", text[:offset].removeprefix("\ufeff"))
    return Place(file, len(lines), len(lines[-1]))


class Reader:
    """Reads values from `text`. With `code`, it records the position of each list's elements, for `spans`."""

    def __init__(self, text: str, file: str, *, code: bool = False) -> None:
        self.text = text
        self.file = file
        self.code = code
        self.position = 0
        self.start = 0  # of the value that was read last
        self.curly_quote: int | None = None  # the first curly quote that was probably meant as a straight one
        self._spans: dict[IdentityKey, list[Span]] = {}
        self._labels: dict[str, tuple[object, int]] = {}
        self._repeated = 0
        self._fold = False

    def values(self) -> Iterator[object]:
        while (value := self._next(0)) is not _END:
            if value is _CLOSE or value is _DOT:
                raise self.error(self.start, f"unexpected `{self.text[self.start]}`")
            yield value

    def spans(self, value: object) -> list[Span] | None:
        return self._spans.get(IdentityKey(value))

    def skip_comments(self) -> None:
        while True:
            token = self._token()
            self.position = token.start(token.lastgroup or 0)
            if not self.text.startswith(("#|", "#;", "#! ", "#!/"), self.position):
                return
            self._hash_form(self.position, 0)

    def error(self, offset: int, message: str, code: str = "syntax") -> SetupError:
        return SetupError(place_of(self.text, offset, self.file).error(code, message))

    def _token(self) -> re.Match[str]:
        token = _TOKEN.match(self.text, self.position)
        assert token, "the last two alternatives match anything"
        return token

    def _next(self, depth: int) -> object:
        """Read the next value, or one of the markers for a closer, a dot or the end."""
        if depth > limits.NESTING:
            raise self.error(self.position, f"data is nested deeper than the limit of {limits.NESTING}", "limit")
        while True:
            token = self._token()
            kind = token.lastgroup or ""
            start, self.position = token.span(kind)
            text = token[kind]
            try:
                value: object
                if kind == "atom":
                    value = self._atom(text)
                elif kind == "open":
                    value = self._list(start, depth, dots=True)
                elif kind == "close":
                    value = _CLOSE
                elif kind == "string":
                    value = literals.unescape(text[1:-1])
                elif kind == "bytes":
                    value = literals.unescape(text[2:-1], as_bytes=True).encode("latin-1")
                elif kind == "quote":
                    value = (Symbol(_QUOTES[text]), self._required(start, depth))
                    self._note(value, [(start, start + len(text)), (self.start, self.position)])
                elif kind == "end":
                    value = _END
                elif text == "#" and not self.text.startswith('#"', start):
                    value = self._hash_form(start, depth)
                else:
                    what = {"|": "a `|`", "\\": "a backslash escape"}.get(text, "a string")
                    raise self.error(start, f"{what} starts here and never ends")
            except UnicodeEncodeError:
                raise self.error(start, "a byte string holds a character above 255") from None
            except LiteralError as error:
                raise self.error(start + text.find('"') + 1 + error.offset, str(error)) from None
            except (ValueError, OverflowError) as error:
                raise self.error(start, str(error)) from None
            if value is not _COMMENT:
                self.start = start
                return value

    def _required(self, start: int, depth: int) -> object:
        prefix = self.text[start : self.position]
        value = self._next(depth + 1)
        if value is _CLOSE or value is _DOT or value is _END:
            raise self.error(start, f"`{prefix}` needs a value after it")
        return value

    def _note(self, value: object, spans: list[Span]) -> None:
        if self.code and spans:
            self._spans[IdentityKey(value)] = spans

    def _require_finished_name(self) -> None:
        if self.text.startswith(("|", "\\"), self.position):
            raise self.error(self.position, "a `|` or backslash escape starts here and never ends")

    def _atom(self, text: str) -> object:
        self._require_finished_name()
        if self._fold or "|" in text or "\\" in text:
            name = literals.unquote(text, fold=self._fold)
            if "|" in text or "\\" in text:
                return Symbol(name)
            text = name
        if self.curly_quote is None and (text[0] in _CURLY_QUOTES or text[-1] in _CURLY_QUOTES[2:]):
            self.curly_quote = self.position - (len(text) if text[0] in _CURLY_QUOTES else 1)
        if text == ".":
            return _DOT
        number = parse_number(text) if text[0] in "0123456789+-." else None
        return Symbol(text) if number is None else number

    def _list(self, start: int, depth: int, *, dots: bool) -> object:
        opener = self.text[self.position - 1]
        items: list[object] = []
        spans: list[Span] = []
        dotted: list[tuple[int, int]] = []
        while True:
            if not self._fold and (easy := _EASY.match(self.text, self.position)):
                self.start, self.position = easy.span(easy.lastindex or 0)
                name, string, _ = easy.groups()
                if name:
                    value: object = Symbol(name)
                elif string:
                    value = string[1:-1]
                else:
                    value = _CLOSE
            else:
                value = self._next(depth + 1)
            if value is _CLOSE:
                break
            if value is _END:
                raise self.error(start, f"this `{opener}` is never closed by a `{_CLOSERS[opener]}`")
            if value is _DOT:
                dotted.append((len(items), self.start))
            else:
                items.append(value)
                spans.append((self.start, self.position))
        if self.text[self.start] != _CLOSERS[opener]:
            raise self.error(self.start, f"expected `{_CLOSERS[opener]}` but found `{self.text[self.start]}`")
        if dotted:
            before = [index for index, _ in dotted]
            if dots and before == [len(items) - 1] and before[0]:
                return cons(items[:-1], items[-1])
            if not (dots and before == [before[0], before[0] + 1] and 0 < before[0] < len(items) - 1):
                raise self.error(dotted[-1][1], "a `.` is not allowed here")
            items.insert(0, items.pop(before[0]))
            spans.insert(0, spans.pop(before[0]))
        result = tuple(items)
        self._note(result, spans)
        return result

    def _hash_form(self, start: int, depth: int) -> object:
        form = _HASH_FORM.match(self.text, start)
        if not form:
            word = re.split(f"[{DELIMITERS}]", self.text[start : start + 20])[0]
            raise self.error(start, f"`{word}` is not allowed here")
        kind = form.lastgroup or ""
        text = form[kind]
        self.position = form.end()
        if kind in ("vector", "prefab", "table"):
            before = self._extent()
            items = self._list(start, depth, dots=False)
            assert isinstance(items, tuple)
            return self._container(kind, text, items, start, self._extent() - before)
        if kind in ("block", "skip", "shebang"):
            if kind == "block":
                self._block_comment(start)
            elif kind == "skip":
                self._required(start, depth)
            return _COMMENT
        if kind == "box":
            return Box(self._required(start, depth))
        if kind == "case":
            outer = self._fold
            self._fold = text.lower() == "ci"
            value = self._required(start, depth)
            self._fold = outer
            return value
        if kind == "label":
            return self._label(text, start, depth)
        if kind == "regexp":
            return self._regexp(text, start, depth)
        if kind == "here":
            return self._here_string(text, start)
        if kind in ("keyword", "number"):
            self._require_finished_name()
        if kind == "keyword" and text != ".":
            return Keyword(literals.unquote(text, fold=self._fold))
        if kind == "boolean":
            return text[0] in "tT"
        if kind == "char":
            return Char(_character(text))
        number = parse_number(form[0])
        if number is None:
            raise self.error(start, f"`{form[0][:40]}` is not a number")
        return number

    def _container(self, kind: str, text: str, items: tuple[object, ...], start: int, size: int) -> object:
        if kind == "table":
            pairs = [pair for pair in map(uncons, items) if pair]
            if len(pairs) != len(items):
                raise self.error(start, "each entry of a hash table must be (key . value)")
            return HashTable(pairs, text)
        if kind == "prefab":
            if not items or not isinstance((uncons(items[0]) or items)[0], Symbol):
                raise self.error(start, "a prefab structure must begin with its name")
            return Prefab(items[0], items[1:])
        flavour = text.rstrip("0123456789")
        if text != flavour:
            missing = int(text[len(flavour) :]) - len(items)
            if missing < 0:
                raise self.error(start, "this vector has more elements than its stated length")
            self._repeat(start, missing * size)
            items += (items[-1:] or (0.0 if flavour == "fl" else 0,)) * missing
        return Vector(items, flavour)

    def _extent(self) -> int:
        """Return the size read so far, with every repetition expanded."""
        return self.position + self._repeated

    def _repeat(self, start: int, size: int) -> None:
        """Count an expansion, such as a label's or a vector's, against the size limit."""
        self._repeated += size
        if self._repeated > limits.EVALUATED_SIZE:
            raise self.error(start, f"this data grows past the limit of {limits.EVALUATED_SIZE} elements", "limit")

    def _label(self, text: str, start: int, depth: int) -> object:
        if self.code:
            raise self.error(start, f"`#{text}` is not allowed in a module")
        if text.endswith("="):
            before = self._extent()
            value = self._required(start, depth)
            self._labels[text[:-1]] = value, self._extent() - before
            return value
        if text[:-1] not in self._labels:
            raise self.error(start, f"`#{text}` refers to no finished value; cyclic data is not supported")
        value, size = self._labels[text[:-1]]
        self._repeat(start, size)
        return value

    def _regexp(self, syntax: str, start: int, depth: int) -> Regexp:
        source = self._required(start, depth)
        assert isinstance(source, str | bytes)
        try:
            translate(Regexp(syntax, source))
        except RegexpError as error:
            raise self.error(start, str(error), error.code) from None
        return Regexp(syntax, source)

    def _block_comment(self, start: int) -> None:
        depth = 1
        for mark in re.compile(r"#\||\|#").finditer(self.text, self.position):
            depth += 1 if mark[0] == "#|" else -1
            if depth == 0:
                self.position = mark.end()
                return
        raise self.error(start, "this `#|` comment never ends")

    def _here_string(self, terminator: str, start: int) -> str:
        end = re.compile(rf"\n{re.escape(terminator)}(?:\n|\Z)").search(self.text, self.position - 1)
        if not end:
            raise self.error(start, f"no line holds just `{terminator}` to end this string")
        content = self.text[self.position : end.start()]
        self.position = end.end()
        return content


def _character(text: str) -> str:
    if len(text) == 1:
        return text
    if text.lower() in literals.CHARACTER_NAMES:
        return literals.CHARACTER_NAMES[text.lower()]
    if re.fullmatch("[0-3][0-7]{2}", text):
        return chr(int(text, 8))
    if re.fullmatch("[uU][0-9a-fA-F]+", text):
        return literals.character(int(text[1:], 16))
    raise ValueError(f"`#\\{text[:40]}` is not a character")
