"""Racket values in Python.

Booleans, integers, fractions, floats, strings and byte strings are Python's own, and a proper list is a tuple.
Python holds `1`, `1.0` and `True` equal and Racket does not, so compare values with `equal`.
"""

from collections.abc import Hashable, Iterable
from fractions import Fraction
from typing import Any, ClassVar, Self, TypeGuard

Real = int | float | Fraction


class _Name:
    """Interned, so that names compare with `is`."""

    __slots__ = ("name",)
    name: str
    _known: ClassVar[dict[str, Any]]

    def __new__(cls, name: str) -> Self:
        if name not in cls._known:
            new = super().__new__(cls)
            new.name = name
            cls._known.setdefault(name, new)
        known: Self = cls._known[name]
        return known

    def __getnewargs__(self) -> tuple[str]:
        return (self.name,)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"


class Symbol(_Name):
    """A Racket symbol. Its text is `name`."""

    __slots__ = ()
    _known: ClassVar[dict[str, Any]] = {}


class Keyword(_Name):
    __slots__ = ()
    _known: ClassVar[dict[str, Any]] = {}


class Compound:
    """A value that is equal to another when its `parts` are."""

    __slots__: tuple[str, ...] = ()

    def parts(self) -> tuple[object, ...]:
        return tuple(getattr(self, name) for name in self.__slots__)

    def __eq__(self, other: object) -> bool:
        return equal(self, other)

    def __hash__(self) -> int:
        return hash(identity(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}{self.parts()!r}"


class Char(Compound):
    __slots__ = ("char",)

    def __init__(self, char: str) -> None:
        self.char = char


class Complex(Compound):
    __slots__ = ("imaginary", "real")

    def __init__(self, real: Real, imaginary: Real) -> None:
        self.real = real
        self.imaginary = imaginary


class Extflonum(Compound):
    __slots__ = ("text",)

    def __init__(self, text: str) -> None:
        self.text = text


class Dotted(Compound):
    """Pairs that end in something other than the empty list. Build one with `cons`."""

    __slots__ = ("items", "tail")

    def __init__(self, items: tuple[object, ...], tail: object) -> None:
        self.items = items
        self.tail = tail


class Vector(Compound):
    __slots__ = ("items", "kind")

    def __init__(self, items: tuple[object, ...], kind: str = "") -> None:
        self.items = items
        self.kind = kind


class Box(Compound):
    __slots__ = ("content",)

    def __init__(self, content: object) -> None:
        self.content = content


class Prefab(Compound):
    __slots__ = ("fields", "key")

    def __init__(self, key: object, fields: tuple[object, ...]) -> None:
        self.key = key
        self.fields = fields


class Regexp(Compound):
    """`syntax` is "rx" or "px"."""

    __slots__ = ("source", "syntax")

    def __init__(self, syntax: str, source: str | bytes) -> None:
        self.syntax = syntax
        self.source = source


class PathValue(Compound):
    __slots__ = ("text",)

    def __init__(self, text: str) -> None:
        self.text = text


class Primitive(Compound):
    """A procedure of the info language, used as a value."""

    __slots__ = ("name",)

    def __init__(self, name: str) -> None:
        self.name = name


class Opaque(Compound):
    """A value that only binary notation can hold, such as void or a source location."""

    __slots__ = ("fields", "kind")

    def __init__(self, kind: str, fields: tuple[object, ...] = ()) -> None:
        self.kind = kind
        self.fields = fields


class HashTable(Compound):
    """An immutable table, whose keys compare as in Racket."""

    __slots__ = ("_pairs", "kind")

    def __init__(self, pairs: Iterable[tuple[object, object]] = (), kind: str = "hash") -> None:
        self.kind = kind
        self._pairs = {identity(key): (key, value) for key, value in pairs}

    def get(self, key: object, default: object = None) -> object:
        _, value = self._pairs.get(identity(key), (key, default))
        return value

    def items(self) -> tuple[tuple[object, object], ...]:
        return tuple(self._pairs.values())

    def parts(self) -> tuple[object, ...]:
        return self.items()


def cons(items: Iterable[object], tail: object) -> object:
    """Join `items`, followed by `tail` as the rest of the last pair."""
    head = tuple(items)
    if isinstance(tail, tuple):
        return head + tail
    if isinstance(tail, Dotted):
        return Dotted(head + tail.items, tail.tail)
    return Dotted(head, tail) if head else tail


def uncons(value: object) -> tuple[object, object] | None:
    """Return the two halves of a pair, or None for any other value."""
    if isinstance(value, tuple) and value:
        return value[0], value[1:]
    if isinstance(value, Dotted):
        return value.items[0], cons(value.items[1:], value.tail)
    return None


def identity(value: object) -> Hashable:
    """Return a key that two values share exactly when Racket's `equal?` holds."""
    if isinstance(value, str | _Name):
        return value
    if isinstance(value, tuple):
        return tuple(map(identity, value))
    if isinstance(value, HashTable):
        return HashTable, value.kind, frozenset(map(identity, value.items()))
    if isinstance(value, Compound):
        return Compound, type(value).__name__, identity(value.parts())
    return type(value), repr(value) if isinstance(value, float) else value


def equal(left: object, right: object) -> bool:
    return identity(left) == identity(right)


def is_real(value: object) -> TypeGuard[Real]:
    return type(value) in (int, float, Fraction)


def is_integer(value: object) -> TypeGuard[int]:
    return type(value) is int


class IdentityKey:
    """A key that compares by identity. Equal lists occur in different places, and hashing one is slow."""

    __slots__ = ("value",)

    def __init__(self, value: object) -> None:
        self.value = value

    def __hash__(self) -> int:
        return object.__hash__(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, IdentityKey) and other.value is self.value
