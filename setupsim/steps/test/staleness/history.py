"""What is cached of each test file: how its last run ended, and its latest passes, by the hash of their inputs."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from setupsim.fs.cache import fingerprint
from setupsim.fs.database import Database
from setupsim.fs.traces import Trace

_PASSES_KEPT = 8  # for each file, so that going back to another branch finds its results
_FOLDERS_KEPT = 500
_SPACE = "tests-"


class Pass(NamedTuple):
    """A run that passed, with all that it depended on."""

    conditions_digest: str  # the hash of the inputs that are not files; see conditions.py
    modules: dict[str, str]  # the file, and those that it loaded without importing them. A hash covers their imports
    inputs: Trace
    tests: int
    was_skipped: bool = False  # raco test found nothing in it to run

    @property
    def key(self) -> str:
        return fingerprint((self.conditions_digest, sorted(self.modules.items()), sorted(self.inputs.items())))


class LastRun(NamedTuple):
    has_failed: bool
    why_not_cached: str  # empty if it was
    conditions: Mapping[str, str]  # digests by readable name, so that a change can be reported


class FileHistory(NamedTuple):
    last: LastRun | None
    passes: dict[str, Pass]  # by key, the latest first


class History:
    """Stored separately from a file's other cached data, which is dropped when switching branches removes the file."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._unsaved: dict[str, FileHistory] = {}

    def of(self, file: str) -> FileHistory:
        return self._unsaved.get(file) or self._database.load(*_address(file)) or FileHistory(None, {})

    def add(self, file: str, last: LastRun, result: Pass | None, superseded: Iterable[str]) -> None:
        """Record a run. It replaces the `superseded` passes, which had the same inputs."""
        dropped = set(superseded)
        passes = {result.key: result} if result else {}
        for key, earlier in self.of(file).passes.items():
            if key not in dropped and len(passes) < _PASSES_KEPT:
                passes.setdefault(key, earlier)
        self._unsaved[file] = FileHistory(last, passes)

    def save(self) -> None:
        """Where the cache cannot be written, results last only as long as this object."""
        if not (self._unsaved and self._database.path):
            return
        with suppress(OSError):
            with self._database.saving() as saver:
                for file, history in self._unsaved.items():
                    space, name = _address(file)
                    saver.put(space, {name: history})
                saver.keep_latest_spaces(_SPACE, _FOLDERS_KEPT)
            self._unsaved.clear()


def _address(file: str) -> tuple[str, bytes]:
    folder, name = os.path.split(file)
    return _SPACE + fingerprint(folder), os.fsencode(name)
