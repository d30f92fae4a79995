"""Restoring modules from the bytecode cache, and adding to it."""

import os
from collections.abc import Callable

from setupsim.engine.cache import fingerprint
from setupsim.engine.disk import Disk
from setupsim.execution.cache_folder import CacheFolder
from setupsim.execution.files import Files
from setupsim.freshness.modules.cache_lookup import CacheLookup
from setupsim.freshness.modules.judging import FreshnessJudge, note_compiled
from setupsim.freshness.modules.places import is_tied_to_paths
from setupsim.freshness.modules.verdicts import Recorded
from setupsim.store.modules import Entry, Store, encode_entry
from setupsim.values.diagnostics import Diagnostic
from setupsim.values.effects import Grounds


class BytecodeCache:
    def __init__(
        self, store: Store, judge: FreshnessJudge, disk: Disk, files: Files, warn: Callable[[str, Diagnostic], None]
    ) -> None:
        self.lookup = CacheLookup(store, judge, disk)
        self.folder = CacheFolder(os.path.dirname(store.directory), lambda warning: warn("", warning))
        self._store = store
        self._locations = judge.locations
        self._cache = disk.cache
        self._files = files

    def restore(self, source: str, hash_of: Callable[[str], str]) -> Entry | None:
        """Write a module's bytecode from the entry that fits it, if there is one, and return that."""
        entry = self.lookup.find(source, hash_of)
        if entry:
            stem = self._locations.target(source)
            self._files.delete(stem + ".dep", Grounds.BYTECODE)  # so that no record ever stands beside other bytecode
            self._files.write(stem + ".zo", entry.zo, durable=False)
            self._files.write(stem + ".dep", entry.dep, durable=False)
            note_compiled(Disk(self._cache), stem, entry.record)
            self.folder.mark_used(entry.file)
        return entry

    def add(self, source: str, module: Recorded, dep: bytes, zo: bytes) -> None:
        key = self._store.key(source, module.record.source_hash, self._locations.folder_name(source))
        only_for = source if is_tied_to_paths(module) else None
        variant = fingerprint((module.record.imports_hash, only_for, module.record.place))
        self.folder.add(self._store.folder(key), variant, encode_entry(key, only_for, dep, zo))
