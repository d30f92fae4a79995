"""Reading `racket/fasl`, the binary notation of a manual's cross-references."""

import os
import struct
from collections.abc import Iterator
from fractions import Fraction

from setupsim.core.notation.values import (
    Box,
    Char,
    Complex,
    Extflonum,
    HashTable,
    Keyword,
    Opaque,
    PathValue,
    Prefab,
    Real,
    Regexp,
    Symbol,
    Vector,
    cons,
    is_integer,
    is_real,
)

_PREFIX = b"racket/fasl:"
_CONSTANTS = {3: False, 4: True, 5: (), 6: Opaque("void"), 7: Opaque("eof"), 41: Opaque("undefined")}
# Each with the number of values that make it up.
_OPAQUE = {38: ("srcloc", 5), 40: ("correlated", 3), 42: ("struct-type", 2)}
_HASH_KINDS = "hasheq", "hash", "hasheqv", "hashalw"
_FIRST_SMALL_INTEGER = 100
_ZERO = 110


def read_fasl(data: bytes) -> Iterator[object]:
    """Yield the values in `data`. Raises ValueError at one that is damaged, or of an unknown kind."""
    reader = _Reader(data)
    while reader.position < len(data):
        try:
            yield reader.top()
        except (IndexError, KeyError, RecursionError, ZeroDivisionError, OverflowError) as error:
            raise ValueError("damaged fasl data") from error


class _Reader:
    """Decodes values from a position in the data."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.position = 0
        self._shared: dict[int, object] = {}

    def top(self) -> object:
        if self._take(len(_PREFIX)) != _PREFIX:
            raise ValueError("not fasl data")
        self._shared = {}
        self._integer()  # the number of shared values
        self._integer()  # the length
        return self._value()

    def _take(self, count: int) -> bytes:
        start = self.position
        self.position = self.position + count
        if count < 0 or self.position > len(self._data):
            raise ValueError("the fasl data is cut short")
        return self._data[start : self.position]

    def _integer(self) -> int:
        (first,) = self._take(1)
        if first == 131:
            return int(self._bytes(), 16)
        if 128 <= first <= 130:
            return int.from_bytes(self._take(2 << first - 128), "little", signed=True)
        return first if first < 128 else first - 256

    def _bytes(self) -> bytes:
        return self._take(self._integer())

    def _text(self) -> str:
        return self._bytes().decode()

    def _float(self, layout: str = "<d") -> float:
        number: float = struct.unpack(layout, self._take(struct.calcsize(layout)))[0]
        return number

    def _real(self) -> Real:
        if not is_real(number := self._value()):
            raise ValueError("a number was expected")
        return number

    def _values(self, count: int | None = None) -> tuple[object, ...]:
        return tuple([self._value() for _ in range(self._integer() if count is None else count)])

    def _value(self) -> object:
        (tag,) = self._take(1)
        if tag >= _FIRST_SMALL_INTEGER:
            return tag - _ZERO
        if tag in _CONSTANTS:
            return _CONSTANTS[tag]
        if tag in _OPAQUE:
            kind, count = _OPAQUE[tag]
            return Opaque(kind, self._values(count))
        return self._atom(tag) if 8 <= tag <= 27 or tag == 39 else self._structure(tag)

    def _atom(self, tag: int) -> object:
        match tag:
            case 8:
                return self._integer()
            case 9 | 10:
                return self._float("<d" if tag == 9 else "<f")
            case 11:
                above, below = self._values(2)
                if is_integer(above) and is_integer(below):
                    return Fraction(above, below)
            case 12:
                return Complex(self._real(), self._real())
            case 13:
                return Char(chr(self._integer()))
            case 14:
                return Symbol(self._text())
            case 15 | 16:
                return Opaque("unreadable symbol" if tag == 15 else "uninterned symbol", (self._text(),))
            case 17:
                return Keyword(self._text())
            case 18 | 19:
                return self._text()
            case 20 | 21:
                return self._bytes()
            case 22:
                text = self._bytes()
                _convention = self._value()
                return PathValue(os.fsdecode(text))
            case 23:
                return Opaque("relative path", (self._value(),))
            case 24 | 25 | 26 | 27:
                return Regexp("rx" if tag % 2 else "px", self._text() if tag < 26 else self._bytes())
            case 39:
                return Extflonum(self._text())
        raise ValueError("damaged fasl data")

    def _structure(self, tag: int) -> object:
        match tag:
            case 1:
                number = self._integer()
                self._shared[number] = value = self._value()
                return value
            case 2:
                return self._shared[self._integer()]
            case 28:
                return self._values()
            case 29 | 30:
                return cons(self._values(None if tag == 29 else 1), self._value())
            case 31 | 32:
                return Vector(self._values())
            case 33 | 34:
                return Box(self._value())
            case 35:
                return Prefab(self._value(), self._values())
            case 36 | 37:
                kind = _HASH_KINDS[self._take(1)[0]]
                return HashTable([(self._value(), self._value()) for _ in range(self._integer())], kind)
            case 43:
                return Vector(tuple(self._integer() for _ in range(self._integer())), "fx")
            case 44:
                return Vector(tuple(self._float() for _ in range(self._integer())), "fl")
        raise ValueError(f"unknown fasl tag {tag}")
