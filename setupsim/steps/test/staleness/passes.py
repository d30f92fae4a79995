"""Deciding whether a test's pass may be cached, and whether a cached pass is still valid. If in doubt, the file runs.

A pass depends on its conditions, on the modules that it loaded, and on every path that it touched. It is cached only if
none of those changed after the test began, whoever changed them.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from setupsim.core.boundary import CompileLimits
from setupsim.core.diagnostics import SetupError
from setupsim.core.graphs import reachable
from setupsim.core.paths import current_directory, is_within_any, nearby, upwards
from setupsim.fs.cache import fingerprint
from setupsim.fs.recording import Recording
from setupsim.fs.traces import UNKNOWN, Trace, content_of, kind_of
from setupsim.model.installation import Installation
from setupsim.steps.common.ignore_policy import IgnorePolicy
from setupsim.steps.compile.staleness.checker import StalenessChecker
from setupsim.steps.compile.staleness.verdicts import State
from setupsim.steps.test.file_runs import FileRun, Request
from setupsim.steps.test.staleness.conditions import FLAGS, Conditions
from setupsim.steps.test.staleness.history import FileHistory, Pass
from setupsim.steps.test.staleness.unrecorded_effects import UnrecordedEffects


class Dependencies(NamedTuple):
    """What one run of a file depended on."""

    modules: dict[str, str]  # as for a `Pass`. The hash of a stale one is empty
    inputs: Trace
    stale: list[str]  # the modules whose out-of-date bytecode it has loaded without importing them
    why_not_cached: str | None


class Passes:
    """Checks the results of test files, for one state of the disk."""

    def __init__(self, installation: Installation, limits: CompileLimits, flags: tuple[str, ...]) -> None:
        self.checker = StalenessChecker(installation, limits)
        self.conditions = Conditions(installation, flags)
        self._installation = installation
        self._disk = installation.disk
        self._policy = IgnorePolicy(installation)
        self._unrecorded = UnrecordedEffects(self.checker)
        self._hashes: dict[str, str] = {}
        self._imports_of = cache(self.checker.recorded_imports)
        self._actual_source = cache(self.checker.locations.actual_source)
        self._stem_of = cache(self.checker.locations.existing)

    def assume_hashes(self, hashes: Mapping[str, str]) -> None:
        """Take what `hash_of` gave for a view of the disk that is known to be the same.

        A stale module is checked again all the same, since the checker's verdict says what to do about it.
        """
        self._hashes.update((source, known) for source, known in hashes.items() if known)

    def hash_of(self, source: str) -> str:
        """Return a hash of a module and all its imports. It is empty if any of their bytecode is stale."""
        if source not in self._hashes:
            self._hashes[source] = ""
            with suppress(OSError, SetupError):
                self.checker.check(source)
                if self.checker.verdicts[source].state in (State.FRESH, State.TOUCH):
                    self._hashes[source] = self.checker.hash_of(source)
        return self._hashes[source]

    def conditions_of(self, request: Request) -> dict[str, str]:
        """A pass also serves a command that names other paths, unless the file may notice that."""
        conditions = self.conditions.for_folder(os.path.dirname(request.file))
        if request.info_folders:
            read_first = [(folder, self.conditions.for_folder(folder)) for folder in request.info_folders]
            conditions = conditions | {"the info files that are read before it": fingerprint(read_first)}
        if not request.has_one_path and self._has_own_runtime_configuration(request.file):
            return conditions | {"the number of paths that were named": "several"}
        if request.is_one_named_file_run_directly:  # in the process that the command has started
            return conditions | {"the way in which it was named": fingerprint((current_directory(), os.getenv("PWD")))}
        return conditions

    def _has_own_runtime_configuration(self, file: str) -> bool:
        """The usual one, that of racket/base, changes nothing."""
        imports = self.checker.locations.imports_of(file)
        has_usual = any(entry.collection == "racket" and entry.file == "runtime-config.rkt" for entry in imports)
        return not (has_usual and self._disk.is_file(file) and b"configure-runtime" not in self._disk.read(file))

    def valid_passes(self, file: str, history: FileHistory, conditions: Mapping[str, str]) -> list[str]:
        """Return the keys of the cached passes whose inputs are unchanged."""
        digest = fingerprint(conditions)
        return [
            key
            for key, each in history.passes.items()
            if each.conditions_digest == digest and not self._what_changed(file, each)
        ]

    def passes_if_named_otherwise(self, request: Request, history: FileHistory) -> list[str]:
        """Return the valid passes of the file's folder if the file itself was named, and the other way round."""
        named = os.path.dirname(request.file) if request.is_one_named_file_run_directly else request.file
        other = request._replace(named_paths=(named,), info_folders=())
        return self.valid_passes(request.file, history, self.conditions_of(other))

    def why_out_of_date(self, file: str, history: FileHistory, conditions: Mapping[str, str]) -> str:
        """Explain why none of a file's cached passes is valid."""
        last = history.last
        if not last:
            return "no earlier result is cached"
        digest = fingerprint(conditions)
        comparable = next((each for each in history.passes.values() if each.conditions_digest == digest), None)
        change = comparable and self._what_changed(file, comparable)
        if last.conditions.get(FLAGS) != conditions[FLAGS]:
            return change or "its last run had other flags"
        if last.why_not_cached:
            return last.why_not_cached
        others = (name for name in (*conditions, *last.conditions) if conditions.get(name) != last.conditions.get(name))
        return next((f"{name} changed" for name in others), change or "its pass is no longer in the cache")

    def _what_changed(self, file: str, result: Pass) -> str | None:
        for module, known in result.modules.items():
            if self.hash_of(module) != known:
                return "it, or a module that it imports, changed" if module == file else f"{nearby(module)} changed"
        path = result.inputs.first_changed(self._disk)
        return path and f"{nearby(path)} changed"

    def why_not_cacheable(self, run: FileRun, hash_before: str, conditions_before: Mapping[str, str]) -> str | None:
        """Judge a run by how it went. `dependencies` judges it by what it touched."""
        if not run.has_passed:
            return "its last run failed"
        if run.report.is_random or self.conditions.is_declared_random(run.file):
            return "it is declared random"
        if not (run.log and run.is_recorded):
            return "what it reads could not be recorded"
        if run.report.wrote_errors or run.log.wrote_errors:
            return "it writes to standard error"
        if not hash_before or self.hash_of(run.file) != hash_before:
            return "it was not built from what the disk holds"
        if self.conditions_of(run.request) != conditions_before:
            return "an info file or Racket changed while it ran"
        return None

    def dependencies(
        self, file: str, recording: Recording, bytecode: Mapping[str, str], disposable: Sequence[str]
    ) -> Dependencies:
        """Work out what a run depended on, from its `recording` and the `bytecode` that each module came from.

        The `disposable` folders were made for this run alone.
        """
        temporary = recording.temporary_paths()

        def is_ignored(path: str) -> bool:
            return self._policy.is_ignored_by_tests(path) or is_within_any(path, disposable)

        opened = [path for path in recording.opened if not (path in temporary or is_ignored(path))]
        special = set(filter(self._unrecorded.is_special, opened))
        inputs = recording.trace_afterwards(self._disk, lambda path: path in special or is_ignored(path))
        inputs = self._policy.for_test(inputs)
        compiled = []
        for asked, loaded in bytecode.items():
            source = self._actual_source(asked)
            if loaded in temporary:
                continue
            if loaded == f"{self._stem_of(source)}.zo":
                compiled.append(source)
            else:  # the test has chosen other bytecode, of which nothing is known
                for path in source, loaded:
                    inputs[path] = content_of(self._disk, path) if recording.is_older(path) else UNKNOWN
        imported = self._with_imports(file)
        loads = [source for source in compiled if source not in imported]
        modules = {source: self.hash_of(source) for source in (file, *self._tops_of(loads))}
        for path in self._shadowing_paths([*modules, *inputs]):
            inputs.setdefault(path, kind_of(self._disk, path))
        # The file's own imports were built just before, and their hash is compared instead.
        loaded_files = *compiled, *(f"{self._stem_of(source)}.zo" for source in loads)
        changed = next((path for path in inputs if inputs[path] == UNKNOWN), None)
        changed = changed or next((path for path in loaded_files if not recording.is_older(path)), None)
        stale = [source for source in loads if not self.hash_of(source)]
        reason = self._unrecorded.of(recording, opened, compiled)
        if not reason and changed:
            reason = f"{nearby(changed)} changed after its last run began"
        if not reason and stale:
            reason = f"it loads stale bytecode of {nearby(stale[0])}"
        return Dependencies(modules, inputs, stale, reason)

    def _with_imports(self, source: str) -> set[str]:
        return set(reachable([source], self._imports_of))

    def _tops_of(self, loads: list[str]) -> list[str]:
        """Choose modules whose imports lead to all the others. An importer is loaded before its imports."""
        covered: set[str] = set()
        tops = []
        for source in loads:
            if source not in covered:
                tops.append(source)
                if source != loads[-1]:  # there is nothing left to cover, and following imports is slow
                    covered |= self._with_imports(source)
        return tops

    def _shadowing_paths(self, paths: list[str]) -> list[str]:
        """List where else the user's modules are looked for, in collections that are spread over several folders."""
        collections = self._installation.search_path.value.tops.values()
        spread = {top: tops for tops in collections if len(tops) > 1 for top in tops}
        found = []
        for path in paths[1:]:  # the first is the test file, which is named by its path
            if path.endswith(".rkt") and not (self._installation.is_in_main_scope(path) and self._disk.is_file(path)):
                tops = [folder for folder in upwards(path) if folder in spread]
                found += [other + path[len(top) :] for top in tops for other in spread[top] if other != top]
        return found
