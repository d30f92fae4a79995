"""The spelling of strings, characters and symbols, shared by the reader and the writer."""

import re

# Racket's white space: Unicode's, plus the byte-order mark. Python's `\s` has other members.
SPACE = "\t-\r \x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000\ufeff"
DELIMITERS = SPACE + r"""()\[\]{}",'`;"""
ESCAPES = {"a": "\a", "b": "\b", "t": "\t", "n": "\n", "v": "\v", "f": "\f", "r": "\r", "e": "\x1b"}
ESCAPES |= {char: char for char in "\"'\\"}
CHARACTER_NAMES = {
    "nul": "\0",
    "null": "\0",
    "backspace": "\b",
    "tab": "\t",
    "newline": "\n",
    "linefeed": "\n",
    "vtab": "\v",
    "page": "\f",
    "return": "\r",
    "space": " ",
    "rubout": "\x7f",
    "delete": "\x7f",
}
_ESCAPE = re.compile(
    r"\\(?:([0-7]{1,3})|x([0-9a-fA-F]{1,2})|u([dD][89abAB][0-9a-fA-F]{2})\\u([dD][c-fC-F][0-9a-fA-F]{2})"
    r"|u([0-9a-fA-F]{1,4})|U([0-9a-fA-F]{1,8})|(\r\n|\r|\n)|(.))",
    re.DOTALL,
)
_QUOTED = re.compile(r"\|([^|]*)\||\\(.)|([^|\\]+)", re.DOTALL)


class LiteralError(ValueError):
    def __init__(self, message: str, offset: int = 0) -> None:
        super().__init__(message)
        self.offset = offset


def character(code: int) -> str:
    if code > 0x10FFFF or 0xD800 <= code <= 0xDFFF:
        raise LiteralError(f"U+{code:X} is not a character")
    return chr(code)


def unescape(body: str, *, as_bytes: bool = False) -> str:
    """Return the content of a string, given the text between its quotes."""

    def replace(found: re.Match[str]) -> str:
        octal, byte, high, low, short, long, line_end, other = found.groups()
        if line_end:
            return ""
        if other in ESCAPES:
            return ESCAPES[other]
        if byte or (octal and int(octal, 8) < 256):
            return chr(int(byte, 16) if byte else int(octal, 8))
        if as_bytes or other or octal:
            raise LiteralError(f"{found[0]} is not an escape; write \\\\ for a backslash", found.start())
        if high:
            return chr(0x10000 + ((int(high, 16) & 0x3FF) << 10) + (int(low, 16) & 0x3FF))
        return character(int(short or long, 16))

    return _ESCAPE.sub(replace, body) if "\\" in body else body


def unquote(token: str, *, fold: bool) -> str:
    """Return the name of a symbol, without its bars and backslashes."""

    def replace(part: re.Match[str]) -> str:
        between_bars, escaped, plain = part.groups()
        if plain is None:
            return between_bars or escaped or ""
        return plain.casefold() if fold else plain

    return _QUOTED.sub(replace, token)
