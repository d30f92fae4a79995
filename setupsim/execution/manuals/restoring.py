"""Restoring manuals from the bytecode cache, and adding to it.

A manual is restored as it was rendered, with its records and its note. So the next plan judges it as it would any
rendered manual, and it is rendered after all if what it links to, or looked for in vain, has changed.
"""

import os
from contextlib import suppress

from setupsim.engine.cache import fingerprint
from setupsim.engine.disk import Disk
from setupsim.engine.observations import FILE, FOLDER
from setupsim.execution.cache_folder import CacheFolder
from setupsim.execution.files import Files
from setupsim.execution.manuals.index_writing import enter_rows
from setupsim.execution.session import Session
from setupsim.freshness.manuals.pages import UNFINISHED, ManualNote, restore_note
from setupsim.store.manuals import ManualEntry, ManualStore, encode_manual
from setupsim.values.actions import Action
from setupsim.values.diagnostics import Diagnostic
from setupsim.values.effects import Grounds, Render
from setupsim.values.paths import child
from setupsim.world.layout import INDEX_NAME
from setupsim.world.manuals.index import rows_of

_SHARED_SUFFIXES = ".css", ".js"  # of the files that the builder puts beside the manuals, for all of them


class ManualCache:
    def __init__(self, session: Session) -> None:
        assert session.options.bytecode_cache
        self._session = session
        self._store = ManualStore(session.options.bytecode_cache)
        self._warnings: list[Diagnostic] = []
        self._folder = CacheFolder(session.options.bytecode_cache, self._warnings.append)
        self._tried: set[str] = set()

    def restore(self, jobs: list[tuple[Action, Render]]) -> list[Action]:
        """Put in place the likeliest entry for each manual that has not been tried, and return their actions."""
        disk = Disk(self._session.cache)
        candidates = {}
        definitions: set[str] = set()  # the hashes that other manuals have, or are about to have
        for action, job in jobs:
            assert job.caching
            if action.id not in self._tried:
                self._tried.add(action.id)
                entries = self._store.entries(job.caching.key)
                candidates[action.id] = [entry for entry in entries if ManualNote(*entry.note).has_its_inputs(disk)]
                definitions.update(job.caching.neighbours, (entry.definitions for entry in candidates[action.id]))
        restored = []
        for action, job in jobs:
            if entries := candidates.get(action.id, []):
                with suppress(OSError):  # it is rendered instead, and what is in the way is reported then
                    self._put(job, min(entries, key=lambda entry: len(entry.linked_definitions - definitions)))
                    restored.append(action)
        return restored

    def _put(self, job: Render, entry: ManualEntry) -> None:
        assert job.caching
        files = Files(self._session.plan.boundary)
        marker = child(job.destination, UNFINISHED)
        files.write(marker, b"", durable=False)
        for name, data in entry.files.items():
            files.write(child(job.destination, name), data, durable=False)
        for name, data in entry.shared.items():
            path = child(os.path.dirname(job.destination), name)
            if not os.path.exists(path):
                files.write(path, data, durable=False)
        files.require_inside(job.caching.index_file)
        enter_rows(job.caching.index_file, entry.rows, job.destination)
        files.delete(marker, Grounds.MANUAL)
        restore_note(Disk(self._session.cache), job.destination, ManualNote(*entry.note))
        self._folder.mark_used(entry.file)

    def add(self, action: Action, job: Render, note: ManualNote) -> None:
        assert job.caching
        disk = Disk(self._session.cache)
        kinds = disk.entries(job.destination)
        if not job.is_root and FOLDER in kinds.values():
            return
        own = (name for name, kind in kinds.items() if kind == FILE and not name.startswith((INDEX_NAME, UNFINISHED)))
        beside = {} if job.is_root else disk.entries(os.path.dirname(job.destination))
        with suppress(OSError):
            files = {name: disk.read(child(job.destination, name)) for name in own}
            shared = {
                name: disk.read(child(os.path.dirname(job.destination), name))
                for name in beside
                if name.endswith(_SHARED_SUFFIXES)
            }
            if rows := rows_of(job.caching.index_file, job.caching.indexed_files):
                entry = ManualEntry("", files, shared, rows, tuple(note))
                variant = fingerprint((sorted(entry.linked_definitions), note.inputs, note.originals))
                self._folder.add(self._store.folder(job.caching.key), variant, encode_manual(job.caching.key, entry))
        while self._warnings:
            self._session.report(action, self._warnings.pop())

    def trim(self) -> None:
        self._folder.trim(self._session.options.bytecode_cache_size)
