"""Splitting and joining receipts. The notes on an entry, which are comments in the file, go where the entry goes."""

import os
from collections.abc import Callable
from typing import NamedTuple

from setupsim.core.notation.reader import read
from setupsim.core.notation.values import HashTable, Vector, equal
from setupsim.core.notation.writer import write
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.model.rktd import encode_data, read_table
from setupsim.steps.files.installed_digests import decode_contents, encode_contents
from setupsim.steps.files.origins import Origin, decode_origins, encode_origins


class Receipt(NamedTuple):
    table: HashTable
    origins: dict[str, Origin]  # by file name
    contents: dict[str, frozenset[str]]  # by key, as Racket writes it

    def names(self) -> set[str]:
        """Name the files that it lists. A launcher's key is a vector that ends with its name."""
        keys = (key.items[-1] if isinstance(key, Vector) and key.items else key for key, _ in self.table.items())
        return {os.fsdecode(key) for key in keys if isinstance(key, bytes | str)}

    def where(self, is_wanted: Callable[[object, object], bool]) -> "Receipt":
        """Keep the entries whose key and owner pass a test."""
        kept = self._replace(table=HashTable(entry for entry in self.table.items() if is_wanted(*entry)))
        names, keys = kept.names(), {write(key) for key, _ in kept.table.items()}
        return kept._replace(
            origins={name: origin for name, origin in self.origins.items() if name in names},
            contents={key: digests for key, digests in self.contents.items() if key in keys},
        )

    def without(self, other: "Receipt") -> "Receipt":
        return self.where(lambda key, owner: not equal(other.table.get(key), owner))

    def joined(self, other: "Receipt") -> "Receipt":
        table = HashTable([*self.table.items(), *other.table.items()])
        return Receipt(table, self.origins | other.origins, self.contents | other.contents)

    def encode(self) -> bytes:
        table = HashTable(sorted(self.table.items(), key=write))
        return encode_data(table) + encode_origins(self.origins) + encode_contents(self.contents)


def read_receipt(file: str) -> Receipt:
    disk = Disk(Cache())
    data = disk.read(file) if disk.is_file(file) else b""
    return Receipt(read_table(disk, file), decode_origins(data), decode_contents(data))


def parse_receipt(text: str) -> Receipt:
    """Read a receipt that a package's record holds."""
    data = text.encode(errors="surrogateescape")
    table = read(data)
    return Receipt(table if isinstance(table, HashTable) else HashTable(), decode_origins(data), decode_contents(data))


def receipts_since(before: dict[str, Receipt]) -> dict[str, str]:
    """Make receipts of what has been added to some, by their files."""
    return _texts({file: read_receipt(file).without(old) for file, old in before.items()})


def part_of(receipts: dict[str, str], collections: set[str]) -> dict[str, str]:
    """Keep of receipts what some collections own."""
    owners = [tuple(name.split("/")) for name in collections]
    return _texts(
        {file: parse_receipt(text).where(lambda _, owner: owner in owners) for file, text in receipts.items()}
    )


def _texts(receipts: dict[str, Receipt]) -> dict[str, str]:
    return {
        file: each.encode().decode(errors="surrogateescape") for file, each in receipts.items() if each.table.items()
    }
