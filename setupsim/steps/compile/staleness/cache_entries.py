"""Modules in the bytecode cache. The key covers the module's name and source; its .dep file lists its imports."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from setupsim.core.options import Options
from setupsim.core.paths import upwards
from setupsim.fs.cache import fingerprint
from setupsim.fs.store import Store
from setupsim.model.bytecode.depfile import DepFile, parse_dep
from setupsim.model.bytecode.locations import Locations
from setupsim.model.environment import compiler_settings
from setupsim.model.installation import Installation

_KIND = "v1"
_MAGIC = b"setupsim bytecode 1\n"
_DIGEST_SIZE = 32


class ModuleEntry(NamedTuple):
    """What compiling one module left, and what it printed."""

    record: DepFile
    dep: bytes
    zo: bytes
    output: list[str]
    name: str = ""  # in the store

    @property
    def compiled_hash(self) -> str:
        return self.record.compiled_hash(hashlib.sha1(self.zo).hexdigest())


class StoredModules:
    """The entries that one installation can use."""

    def __init__(self, store: Store, installation: Installation, locations: Locations) -> None:
        racket = installation.racket
        assert racket
        self.store = store
        self._locations = locations
        self._racket_terms = racket.version, racket.machine, tuple(racket.platform)
        self._settings = compiler_settings()
        tops = installation.search_path.value.tops
        self._names = {directory: name for name in sorted(tops, reverse=True) for directory in tops[name]}

    @classmethod
    def of(cls, options: Options, installation: Installation, locations: Locations) -> "StoredModules | None":
        """Return the requested cache, or None if setupsim does not check the bytecode or it is compiled twice."""
        racket = installation.racket
        if not options.bytecode_cache or options.trust_zos or options.recompile_only:
            return None
        if not racket or racket.release.is_unknown or racket.compiles_twice:
            return None
        return cls(Store(options.bytecode_cache, options.bytecode_cache_size), installation, locations)

    def get(self, source: str, digest: str) -> Iterator[ModuleEntry]:
        """Yield an entry for each set of imports that this source was compiled with, skipping damaged entries."""
        key = self._key(source, digest)
        for name, data in self.store.get(_KIND, key):
            body = data[len(_MAGIC) + _DIGEST_SIZE :]
            head, _, rest = body.partition(b"\n")
            with suppress(ValueError, TypeError):
                stated, only_for, size, *output = json.loads(head)
                is_whole = data.startswith(_MAGIC + hashlib.sha256(body).digest())
                if is_whole and stated == key and only_for in (None, source) and (record := parse_dep(rest[:size])):
                    yield ModuleEntry(record, rest[:size], rest[size:], output, name)

    def put(self, source: str, entry: ModuleEntry, *, is_tied_to_paths: bool) -> None:
        record = entry.record
        key = self._key(source, record.source_hash)
        only_for = source if is_tied_to_paths else None
        body = json.dumps([key, only_for, len(entry.dep), *entry.output]).encode() + b"\n" + entry.dep + entry.zo
        variant = fingerprint(
            (record.imports_hash, only_for, record.place, *record.inputs.items(), *filter(None, [record.loads_hash]))
        )
        self.store.put(_KIND, key, variant, _MAGIC + hashlib.sha256(body).digest() + body)

    def _key(self, source: str, digest: str) -> str:
        terms = *self._racket_terms, self._locations.folder_name(source), self._settings
        return fingerprint((terms, self._module_name(source), digest))

    def _module_name(self, source: str) -> str:
        """Name a module by its collection. Outside every collection, it has no name but its path."""
        top = next(filter(self._names.get, upwards(source)), None)
        return self._names[top] + source[len(top) :].replace(os.sep, "/") if top else source
