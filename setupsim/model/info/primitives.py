"""The procedures that an info file may call."""

import inspect
from collections.abc import Callable
from functools import cache
from itertools import chain
from typing import NamedTuple, TypeVar

from setupsim.core import limits
from setupsim.core.notation.values import HashTable, PathValue, Primitive, Symbol, cons, equal, uncons
from setupsim.core.notation.writer import brief
from setupsim.core.platforms import Platform
from setupsim.model.environment import allowed_variables

T = TypeVar("T")
_ABSENT = object()


class InfoEnvironment(NamedTuple):
    """All that an info file can learn about the world, the allowed environment variables aside."""

    platform: Platform
    find_collection: Callable[[str], str | None]


class PrimitiveError(Exception):
    pass


def call(procedure: object, arguments: list[object], environment: InfoEnvironment) -> object:
    if not isinstance(procedure, Primitive):
        raise PrimitiveError(f"{brief(procedure)} is not a procedure; is a quote missing before the list?")
    function = PRIMITIVES[procedure.name]
    try:
        _signature(function).bind(environment, *arguments)
    except TypeError:
        raise PrimitiveError(f"{procedure.name} cannot take {len(arguments)} argument(s)") from None
    try:
        return function(environment, *arguments)
    except PrimitiveError as error:
        raise PrimitiveError(f"{procedure.name}: {error}") from None


_signature = cache(inspect.signature)


def _expect(value: object, kind: type[T], what: str) -> T:
    if not isinstance(value, kind):
        raise PrimitiveError(f"expected {what}, but got {brief(value)}")
    return value


def _pair(value: object) -> tuple[object, object]:
    halves = uncons(value)
    if not halves:
        raise PrimitiveError(f"expected a pair, but got {brief(value)}")
    return halves


def _table(value: object) -> HashTable:
    return _expect(value, HashTable, "a hash table")


def _bounded(parts: list[T], length: Callable[[T], int]) -> list[T]:
    if sum(map(length, parts)) > limits.EVALUATED_SIZE:
        raise MemoryError
    return parts


def _append(_: InfoEnvironment, *lists: object) -> object:
    heads = _bounded([_expect(part, tuple, "a list") for part in lists[:-1]], len)
    return cons(chain.from_iterable(heads), lists[-1]) if lists else ()


def _hash_set(_: InfoEnvironment, table: object, *items: object) -> object:
    if len(items) % 2:
        raise PrimitiveError(f"the key {brief(items[-1])} has no value")
    return HashTable([*_table(table).items(), *zip(items[::2], items[1::2], strict=True)], _table(table).kind)


def _hash_remove(_: InfoEnvironment, table: object, key: object) -> object:
    return HashTable([pair for pair in _table(table).items() if not equal(pair[0], key)], _table(table).kind)


def _hash_update(
    environment: InfoEnvironment, table: object, key: object, update: object, default: object = _ABSENT
) -> object:
    old = _table(table).get(key, _ABSENT)
    if old is _ABSENT:
        if default is _ABSENT:
            raise PrimitiveError(f"the table has no key {brief(key)}")
        old = call(default, [], environment) if isinstance(default, Primitive) else default
    return _hash_set(environment, table, key, call(update, [old], environment))


def _path_text(value: object) -> str:
    text = value.text if isinstance(value, PathValue) else _expect(value, str, "a path or a string")
    if not text or "\0" in text:
        raise PrimitiveError(f"{brief(text)} is not a path")
    return text


def _build_path(environment: InfoEnvironment, first: object, *rest: object) -> object:
    special = {Symbol("up"): "..", Symbol("same"): "."}
    parts = [special[part] if isinstance(part, Symbol) and part in special else _path_text(part) for part in rest]
    start = special[first] if isinstance(first, Symbol) and first in special else _path_text(first)
    separator = environment.platform.separator
    for part in _bounded(parts, len):
        if part.startswith(("/", separator)):
            raise PrimitiveError(f"the absolute path {brief(part)} cannot be added to a path")
    *heads, last = start, *parts
    return PathValue("".join(head if head.endswith(("/", separator)) else head + separator for head in heads) + last)


def _collection_path(environment: InfoEnvironment, first: object, *rest: object) -> object:
    name = "/".join(_bounded([_path_text(part) for part in (first, *rest)], len))
    found = environment.find_collection(name)
    if not found:
        raise PrimitiveError(f"the collection {brief(name)} is not installed")
    return PathValue(found)


def _system_library_subpath(environment: InfoEnvironment, variant: object = _ABSENT) -> object:
    if variant is _ABSENT:
        variant = Symbol(environment.platform.variant)
    if variant is not False and brief(variant) not in ("cgc", "3m", "cs"):
        raise PrimitiveError(f"expected 'cgc, '3m, 'cs or #f, but got {brief(variant)}")
    return PathValue(environment.platform.subpath_for(variant.name if isinstance(variant, Symbol) else None))


def _getenv(_: InfoEnvironment, name: object) -> object:
    variable = _expect(name, str, "a string")
    if not variable or "=" in variable or "\0" in variable:
        raise PrimitiveError(f"{brief(name)} cannot name a variable")
    return allowed_variables().get(variable, False)


PRIMITIVES: dict[str, Callable[..., object]] = {
    "cons": lambda _, head, tail: cons([head], tail),
    "car": lambda _, pair: _pair(pair)[0],
    "cdr": lambda _, pair: _pair(pair)[1],
    "list": lambda _, *items: items,
    "list*": lambda _, first, *rest: cons((first, *rest)[:-1], (first, *rest)[-1]),
    "reverse": lambda _, items: _expect(items, tuple, "a list")[::-1],
    "append": _append,
    "equal?": lambda _, left, right: equal(left, right),
    "string-append": lambda _, *parts: "".join(_bounded([_expect(part, str, "a string") for part in parts], len)),
    "make-immutable-hash": lambda _, pairs=(): HashTable(map(_pair, _expect(pairs, tuple, "a list of pairs"))),
    "hash": lambda environment, *items: _hash_set(environment, HashTable(), *items),
    "hash-set": lambda environment, table, key, value: _hash_set(environment, table, key, value),
    "hash-set*": _hash_set,
    "hash-remove": _hash_remove,
    "hash-clear": lambda _, table: HashTable((), _table(table).kind),
    "hash-update": _hash_update,
    "path->string": lambda _, path: _expect(path, PathValue, "a path").text,
    "build-path": _build_path,
    "collection-path": _collection_path,
    "system-library-subpath": _system_library_subpath,
    "getenv": _getenv,
}
