"""`in.sxref`, in which Racket's builder records what a manual was rendered with."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from setupsim.core.notation.fasl import read_fasl
from setupsim.core.notation.values import Dotted, Symbol, uncons


class Reference(NamedTuple):
    """A manual that another links to."""

    collection: str  # empty if `file` is a complete path
    file: str
    definitions: str  # their hash


class Record(NamedTuple):
    flags: tuple[str, ...]
    used: tuple[Reference, ...]
    families: object  # those that a depends-family manual was rendered with, or None


def definitions_hash(digests: Iterable[str]) -> str:
    """Combine the digests of a manual's out.sxref files, as the builder does."""
    return hashlib.sha1("".join(digests).encode()).hexdigest()


def parse_record(data: bytes) -> Record | None:
    """Read a record, and return None if it is damaged."""
    with suppress(ValueError, TypeError, AttributeError):
        match next(read_fasl(data), None):
            case ((_, tuple(flags)), tuple(used), *_):
                pairs = [uncons(use) or (None, None) for use in used]
                families = next((table for key, table in pairs if key is Symbol("family")), None)
                manuals = tuple(_as_use(key, value) for key, value in pairs if key is not Symbol("family"))
                return Record(tuple(flag.name for flag in flags), manuals, families)
    return None


def supplanted_names(data: bytes) -> list[str]:
    """List the sibling manuals whose first page this one's takes the place of."""
    with suppress(ValueError):
        if b"supplant" in data:
            _, *rest = read_fasl(data)
            return list(_supplants(tuple(rest)))
    return []


def _supplants(value: object) -> Iterator[str]:
    if isinstance(value, Dotted) and value.items[0] is Symbol("supplant") and isinstance(value.tail, str):
        yield value.tail
    elif isinstance(value, tuple | Dotted):
        for item in value if isinstance(value, tuple) else value.items:
            yield from _supplants(item)


def _as_use(manual: object, digest: object) -> Reference:
    match manual, digest:
        case bytes(path), str(definitions):
            return Reference("", os.fsdecode(path), definitions)
        case (Symbol(name="collects"), *folders, bytes(file)), str(definitions):
            collection = "/".join(os.fsdecode(name) for name in folders if isinstance(name, bytes))
            return Reference(collection, os.fsdecode(file), definitions)
    raise ValueError("not a reference to a manual")
