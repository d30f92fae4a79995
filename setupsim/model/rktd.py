"""Racket's own data files, and the way they spell paths."""

import os

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.notation.reader import read
from setupsim.core.notation.values import HashTable, Symbol
from setupsim.core.notation.writer import write
from setupsim.core.paths import resolve
from setupsim.fs.disk import Disk


def read_data(disk: Disk, path: str, default: object) -> object:
    try:
        return disk.derive("data", path, lambda _: read(disk.read(path), path)) if disk.exists(path) else default
    except OSError as error:
        raise SetupError(Place(path).error("unreadable", f"cannot be read: {error.strerror}")) from None


def read_table(disk: Disk, path: str) -> HashTable:
    table = read_data(disk, path, HashTable())
    if not isinstance(table, HashTable):
        raise SetupError(Place(path, 1, 0).error("damaged-file", "the content is not a hash table"))
    return table


def encode_data(value: object) -> bytes:
    return (write(value) + "\n").encode(errors="surrogateescape")


def decode_path(value: object, base: str) -> str | None:
    """Read a string, bytes, or a list of byte strings, `up` and `same`, as a path. Anything else gives None."""
    steps: dict[object, bytes] = {Symbol("up"): b"..", Symbol("same"): b"."}
    parts = [steps.get(part, part) for part in value] if isinstance(value, tuple) else [value]
    texts = [os.fsdecode(part) for part in parts if isinstance(part, str | bytes)]
    if not texts or len(texts) < len(parts) or not all(text and "\0" not in text for text in texts):
        return None
    return resolve(base, *texts)


def encode_relative(path: str, base: str) -> tuple[object, ...]:
    parts = os.path.relpath(path, base).split(os.sep)
    return tuple(Symbol("up") if part == os.pardir else os.fsencode(part) for part in parts if part != os.curdir)
