"""Restoring manuals from the bytecode cache, and adding to it.

A manual is restored with its records and its note. So the next plan checks it like any rendered manual, and it is
rendered anyway if its links or its undefined tags have changed.
"""

import os
from contextlib import suppress

from setupsim.core.actions import Action
from setupsim.core.effects import KnownContents, Render, Replaceable
from setupsim.core.paths import child, is_within
from setupsim.fs.deletion_rules import digests_below
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FILE, FOLDER
from setupsim.fs.store import Store
from setupsim.fs.writing import Files, new_file_mode
from setupsim.model.layout import INDEX_NAME
from setupsim.steps.common.execution.attempts import Attempt
from setupsim.steps.common.execution.context import Context
from setupsim.steps.docs.execution.builder_log import ManualActivity
from setupsim.steps.docs.execution.index_writing import enter_rows
from setupsim.steps.docs.execution.manual_marks import write_note
from setupsim.steps.docs.records.cache_entries import ManualEntry, get_manuals, put_manual
from setupsim.steps.docs.records.generated import generated_files
from setupsim.steps.docs.records.index import rows_of
from setupsim.steps.docs.records.marks import ManualNote
from setupsim.steps.docs.staleness.pages import UNFINISHED

_SHARED_SUFFIXES = ".css", ".js"  # of the files that the builder puts beside the manuals, for all of them
_SITE_FILES = "doc-site.css", "doc-site.js"  # of those, the ones that it makes and does not copy


class ManualCache:
    """One run's use of the stored manuals."""

    def __init__(self, context: Context) -> None:
        assert context.options.bytecode_cache
        self._context = context
        self.store = Store(context.options.bytecode_cache, context.options.bytecode_cache_size)
        self._tried: set[str] = set()

    def restore(self, jobs: list[tuple[Action, Render]]) -> list[Action]:
        """Put in place the likeliest entry for each manual that has not been tried, and return their actions."""
        disk = Disk(self._context.cache)
        candidates = {}
        definitions: set[str] = set()  # the hashes that other manuals have, or are about to have
        for action, job in jobs:
            assert job.caching
            if action.id not in self._tried:
                self._tried.add(action.id)
                stored = get_manuals(self.store, job.caching.key)
                candidates[action.id] = [entry for entry in stored if not entry.note.inputs.first_changed(disk)]
                definitions.update(job.caching.neighbours, (entry.definitions for entry in candidates[action.id]))
        restored = []
        for action, job in jobs:
            if entries := candidates.get(action.id, []):
                with suppress(OSError):  # it is rendered instead, and what is in the way is reported then
                    entry = min(entries, key=lambda entry: len(entry.linked_definitions - definitions))
                    self._put(job, entry)
                    if attempts := self._context.resources.attempts:
                        attempts.latest[action.id] = Attempt(entry.note.inputs, has_succeeded=True)
                    restored.append(action)
        return restored

    def _put(self, job: Render, entry: ManualEntry) -> None:
        files = Files(self._context.plan.boundary)
        marker = child(job.destination, UNFINISHED)
        disk = Disk(self._context.cache)
        earlier = generated_files(disk, job.destination)
        files.write(marker, b"", durable=False)
        for name, data in entry.files.items():
            files.write(child(job.destination, name), data, entry.modes.get(name, new_file_mode()), durable=False)
        for path in earlier:
            if os.path.basename(path) not in (*entry.files, UNFINISHED) and (not job.is_root or path.endswith(".html")):
                files.delete(path, KnownContents(digests_below(disk, [path])))
        for name, data in entry.shared.items():
            path = child(os.path.dirname(job.destination), name)
            if not os.path.exists(path):
                files.write(path, data, entry.modes.get(name, new_file_mode()), durable=False)
        files.require_inside(job.index_file)
        enter_rows(job.index_file, entry.rows, job.destination)
        write_note(files, job.destination, entry.note)
        files.delete(marker, Replaceable.RECORD)
        self.store.mark_used(entry.name)
        for line in entry.output:
            self._context.progress.say(line)

    def add(self, action: Action, job: Render, note: ManualNote, activity: ManualActivity) -> None:
        """Add a manual, unless it wrote files that an entry cannot hold."""
        assert job.caching
        disk = Disk(self._context.cache)
        if not job.is_root and FOLDER in disk.entries(job.destination).values():
            return
        left = activity.recording.left_in(self._context.installation().home_of(job.source))
        if not all(_is_builders(path, job.destination) for path in left):
            return
        beside = {} if job.is_root else disk.entries(os.path.dirname(job.destination))
        with suppress(OSError):
            files = {name: disk.read(child(job.destination, name)) for name in _own_files(disk, job)}
            shared = {
                name: disk.read(child(os.path.dirname(job.destination), name))
                for name in beside
                if name.endswith(_SHARED_SUFFIXES)
            }
            copies = [child(job.destination, name) for name in note.originals]
            copies += (child(os.path.dirname(job.destination), name) for name in shared if name not in _SITE_FILES)
            modes = {os.path.basename(path): os.stat(path).st_mode for path in copies}
            if rows := rows_of(job.index_file, job.indexed_files):
                put_manual(self.store, job.caching.key, ManualEntry(files, shared, rows, note, activity.output, modes))
        if self.store.problem:
            self._context.results.report(action, self.store.problem)


def _is_builders(path: str, destination: str) -> bool:
    is_shared = os.path.dirname(path) == os.path.dirname(destination) and path.endswith(_SHARED_SUFFIXES)
    return is_shared or is_within(path, destination) or is_within(destination, path)


def _own_files(disk: Disk, job: Render) -> list[str]:
    kinds = disk.entries(job.destination)
    return [name for name, kind in kinds.items() if kind == FILE and not name.startswith((INDEX_NAME, UNFINISHED))]
