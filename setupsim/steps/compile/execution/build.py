"""The state of one batch of compiling: what each module waits for, and its outcome.

A module is decided once its imports are done. If they are unchanged, it only gets a new timestamp. If the bytecode
cache has it, it is restored. Otherwise it goes to a worker.
"""

import hashlib
import os
import time
from collections import deque
from collections.abc import Callable, Container, Iterable
from contextlib import suppress

from setupsim.core.diagnostics import Diagnostic, Place, SetupError, diagnostic_of
from setupsim.core.effects import Replaceable
from setupsim.core.graphs import reachable
from setupsim.fs.disk import Disk
from setupsim.fs.observations import is_old
from setupsim.fs.writing import Files, new_file_mode
from setupsim.model.bytecode.depfile import DepFile
from setupsim.model.bytecode.mentions import likely_imports
from setupsim.steps.common.execution.attempts import ModuleFailure
from setupsim.steps.common.execution.context import Context
from setupsim.steps.common.ignore_policy import IgnorePolicy
from setupsim.steps.compile.execution.leading_imports import leading_imports
from setupsim.steps.compile.execution.overlay_bytecode import move_into_place
from setupsim.steps.compile.execution.recording import CompileRecording, ImportAnswer, Recorder
from setupsim.steps.compile.execution.schedule import Schedule
from setupsim.steps.compile.execution.verification import verification_for
from setupsim.steps.compile.execution.watch_inputs import observer_for
from setupsim.steps.compile.staleness.cache_entries import ModuleEntry, StoredModules
from setupsim.steps.compile.staleness.cache_lookup import CacheLookup
from setupsim.steps.compile.staleness.checker import StalenessChecker
from setupsim.steps.compile.staleness.last_failures import note_failure
from setupsim.steps.compile.staleness.place_marks import is_tied_to_paths
from setupsim.steps.compile.staleness.undeclared_reads import note_undeclared_reads
from setupsim.steps.compile.staleness.verdicts import State


class Build:
    """Decides each module of a batch, and records the workers' results."""

    def __init__(self, context: Context, warn: Callable[[str, Diagnostic], None], fresh: Container[str] = ()) -> None:
        """`warn` is called with a module and a diagnostic. `fresh` are the modules that the plan found up to date."""
        self._context = context
        self._began = time.time_ns()
        self.installation = context.installation()
        self._disk = self.installation.disk
        self._failures = context.results.failures
        self.warn = warn
        self.checker = StalenessChecker(self.installation, context.call.limits, cleared=fresh)
        self._policy = IgnorePolicy(self.installation)
        self.schedule = Schedule()
        self._files = Files(context.call.limits.outputs, anywhere=context.call.limits.anywhere)
        self.stored = StoredModules.of(context.options, self.installation, self.checker.locations)
        self._lookup = self.stored and CacheLookup(self.stored, self.checker)
        self.verification = verification_for(self.checker.locations, context.cache)
        self.for_fresh_process: set[str] = set()
        self.compiled: list[str] = []
        self.restored: list[str] = []
        self.observer = observer_for(context, self.checker, self.answer_for)
        self.on_finished: Callable[[str], None] = lambda source: None
        self._selected: set[str] = set()
        self._folders_held: set[str] = set()
        self._certain_imports: dict[str, set[str]] = {}
        self._written: dict[str, ImportAnswer] = {}  # by this build
        self._written_imports: dict[str, tuple[str, ...]] = {}  # the checker has those from before it
        self._undecided: deque[str] = deque()  # their imports are done

    def want(self, sources: list[str]) -> None:
        """Schedule modules and their out-of-date imports. The latest edit goes first, so its error appears first."""
        self._selected.update(sources)
        for source in sources:
            self._ensure_checked(source)
        for source in sorted(sources, key=self._time_of_edit, reverse=True):
            self._enter(source)
        self._decide()

    def look_at(self, source: str) -> None:
        """Schedule a module that a worker turns out to need."""
        self._enter(source)
        self._decide()
        verdict = self.checker.verdicts.get(source)
        if verdict and verdict.state == State.HELD:
            self.warn(source, self.checker.obstacles.stale_diagnostic(source, verdict))
        elif verdict and verdict.stem and (leftover := self.checker.obstacles.left_behind(source, verdict.stem)):
            self.warn(source, leftover)

    def is_unbuilt(self, source: str) -> bool:
        return self._failures.cause_of(source) is not None

    def answer_for(self, source: str) -> ImportAnswer:
        """Describe a module for its importers. The hash matches their records only if the bytecode is up to date."""
        if source in self._written:
            return self._written[source]
        self._ensure_checked(source)
        if self.is_unbuilt(source):
            return ImportAnswer("held", source, "")
        verdict = self.checker.verdicts[source]
        was_kept = source in self.schedule and self.schedule.is_over(source)
        if verdict.state == State.HELD or (verdict.is_out_of_date and not was_kept):
            return ImportAnswer("held", source, self._disk.digest_if_any(source))
        if not verdict.stem:
            return ImportAnswer("absent", source, "")
        digest = self.checker.locations.examine(verdict.stem).digest
        return ImportAnswer("fresh", source, self.checker.hash_of(source), verdict.stem + ".zo", digest)

    def fresh_below(self, source: str, known: Container[str]) -> list[str]:
        """List the up-to-date modules that `source` is likely to load, except the `known` ones and their imports."""

        def imports(path: str) -> list[str]:
            module = self.checker.recorded(path)
            return [*(module.loaded_with_it if module else ()), *self._certain_imports.get(path, ())]

        return list(reachable([source], imports, lambda used: used not in known and self._is_fresh(used)))[1:]

    def _is_fresh(self, source: str) -> bool:
        verdict = self.checker.verdicts.get(source)
        is_fresh = verdict.state == State.FRESH if verdict else source in self.checker.cleared
        return is_fresh and self._disk.is_file(source) and not self.is_unbuilt(source)

    def signature_of(self, answer: ImportAnswer) -> tuple[int, ...] | None:
        """Return a file signature that lets a worker skip hashing the bytecode, if that is safe."""
        found = self._disk.signature(answer.file) if answer.file and answer.source not in self._written else None
        return tuple(found) if found and is_old(found, self._began) else None

    def succeeded(self, source: str, recording: CompileRecording, *, was_warm: bool) -> None:
        """Record a module that a worker has compiled, unless it has yet to be verified."""
        try:
            leaves_files = self._leaves_files(source, recording)
            if self.verification.wants_again(source, recording, was_warm=was_warm, leaves_files=leaves_files):
                self.redo_in_fresh_process(source)
                return
            recorder = Recorder(self.checker, self._policy, source, recording, self.answer_for, self._imports_as_built)
            result = recorder.record(self._files, self.warn)
        except OSError as error:
            self.failed(source, recording, _write_failure(source, error))
            return
        self._note_written(source, result.module.record, result.zo, recording)
        self.compiled.append(source)
        if self.stored and result.is_sound and not leaves_files:
            entry = ModuleEntry(result.module.record, result.dep, result.zo, recording.output)
            prints_its_place = any(self.installation.home_of(source) in line for line in recording.output)
            self.stored.put(source, entry, is_tied_to_paths=prints_its_place or is_tied_to_paths(result.module))
        self._finish(source)
        self._decide()

    def _leaves_files(self, source: str, recording: CompileRecording) -> bool:
        """Return whether a module's macros wrote into its package. If so, it cannot be cached or compiled twice."""
        return bool(recording.written and recording.left_in(self.installation.home_of(source)))

    def redo_in_fresh_process(self, source: str) -> None:
        self.for_fresh_process.add(source)
        self.schedule.start_again(source)

    def failed(self, source: str, recording: CompileRecording, module_failure: ModuleFailure) -> None:
        self.verification.note_failure(source, recording)
        self.observer.note_failure(source, recording, module_failure)
        self._fail(source, module_failure)
        self._decide()

    def blocked(self, source: str, by: str) -> None:
        """Mark a module as not built because of a failed import."""
        self._block([source], by)
        self._decide()

    def discard_unrecorded(self) -> None:
        """Delete bytecode that a worker wrote, if the build was interrupted before its record was corrected.

        A save cancels a round, and Racket's record may then have the new source's hash beside the old code.
        """
        disk = Disk(self._disk.cache)
        for source in (source for source in self.schedule if not self.schedule.is_over(source)):
            for stem in self.checker.locations.targets(source):
                if disk.changed(stem + ".dep") >= self._began:
                    with suppress(OSError):
                        self._files.delete(stem + ".dep", Replaceable.BYTECODE)
                        self._files.delete(stem + ".zo", Replaceable.BYTECODE)

    def move_into_place(self) -> None:
        locations = self.checker.locations
        if any(locations.target(source) != locations.usual_target(source) for source in self._written):
            move_into_place(self._context, self._files, self._written)

    def _ensure_checked(self, source: str) -> None:
        try:
            for checked in self.checker.check(source):
                for path, moment in self.checker.touches(checked).items():
                    self._files.touch(path, moment)
        except (OSError, SetupError) as error:
            if not self.is_unbuilt(source):
                self._failures.add(source, (diagnostic_of(error),), [])

    def _time_of_edit(self, source: str) -> int:
        verdict = self.checker.verdicts.get(source)
        if not verdict or verdict.state != State.STALE:
            return 0
        signature = self._disk.signature(source)
        own = signature.changed_ns if signature else 0
        return max(own, self._disk.changed(verdict.culprit)) if verdict.culprit else own

    def _enter(self, source: str) -> None:
        """Schedule an out-of-date module after its imports. An import that closes a cycle is left to the worker."""
        stack = [source]
        imports: dict[str, list[str]] = {}
        while stack:
            path = stack[-1]
            if path not in imports and self._is_new_work(path):
                imports[path] = self._imports_of(path)
                stack += [used for used in reversed(imports[path]) if used not in imports]
                continue
            stack.pop()
            if path in imports and path not in self.schedule:
                self._lock_bytecode_folder(path)
                is_free = self.schedule.add(path, imports[path])
                if unbuilt := next(filter(self.is_unbuilt, self._certain_imports[path]), None):
                    self._block([path], unbuilt)
                elif is_free:
                    self._undecided.append(path)

    def _lock_bytecode_folder(self, source: str) -> None:
        """Lock the folder of a module's bytecode. The plan cannot know every out-of-date import."""
        bytecode = self.checker.locations.target(source) + ".zo"
        if os.path.dirname(bytecode) not in self._folders_held:
            self._folders_held.add(os.path.dirname(bytecode))
            self._context.locks.lock([bytecode])

    def _is_new_work(self, source: str) -> bool:
        if source in self.schedule:
            return False
        self._ensure_checked(source)
        return not self.is_unbuilt(source) and self.checker.verdicts[source].is_out_of_date

    def _imports_of(self, source: str) -> list[str]:
        """List the modules that an out-of-date module waits for, and record which it is certain to need."""
        checker = self.checker
        needs = checker.verdicts[source].needs
        # An import added by a macro may no longer be needed, so only a selected one blocks its importer.
        certain = [used for used in needs if used in self._selected]
        likely: list[str] = []
        cached = self._lookup.imports_of(source) if self._lookup else []
        if not cached and (len(certain) < len(needs) or not needs):
            certain += leading_imports(self._disk, checker.locations, source)
            likely = [*checker.recorded_imports(source), *likely_imports(self._disk, source)]
        self._certain_imports[source] = set(certain)
        earlier = self.observer.earlier_imports(source)
        return [*needs, *certain, *cached, *earlier, *(used for used in likely if used in self._selected)]

    def _decide(self) -> None:
        while self._undecided:
            source = self._undecided.popleft()
            if self.schedule.is_over(source):
                continue
            if module_failure := self.observer.unchanged_failure(source):
                self._fail(source, module_failure)
                continue
            try:
                is_settled = self._keep_if_unchanged(source) or self._restore(source)
            except OSError as error:
                self._fail(source, _write_failure(source, error))
                continue
            if is_settled:
                self._finish(source)
            else:
                self.schedule.make_ready(source)

    def _keep_if_unchanged(self, source: str) -> bool:
        verdict = self.checker.verdicts[source]
        module = self.checker.recorded(source) if verdict.state == State.MAYBE and verdict.needs else None
        if not module or not self.checker.has_same_inputs(module, self._hash_of):
            return False
        is_installed_bytecode = module.stem != self.checker.locations.target(source)
        if not (is_installed_bytecode and self.checker.belongs_in_overlay(source)):
            self._files.touch(module.stem + ".zo", time.time_ns())  # or Racket's own tools would consider it stale
        return True

    def _restore(self, source: str) -> bool:
        entry = self._lookup.find(source, self._hash_of) if self._lookup else None
        if not (entry and self.stored):
            return False
        if self.verification.wants_compiled(source, entry.zo):
            self.for_fresh_process.add(source)
            return False
        stem = self.checker.locations.target(source)
        self._files.delete(stem + ".dep", Replaceable.BYTECODE)  # first, so that it never describes new code
        for suffix, data in (".zo", entry.zo), (".dep", entry.dep):
            self._files.write(stem + suffix, data, new_file_mode(), durable=False)
        self.stored.store.mark_used(entry.name)
        for line in entry.output:
            self._context.progress.say(line)
        self._note_written(source, entry.record, entry.zo, CompileRecording())
        self.restored.append(source)
        return True

    def _note_written(self, source: str, record: DepFile, bytecode: bytes, recording: CompileRecording) -> None:
        digest = hashlib.sha1(bytecode).hexdigest()
        file = self.checker.locations.target(source) + ".zo"
        note_failure(self._disk, source, None)
        note_undeclared_reads(self._disk, source, has_any=bool(record.inputs))
        self._written[source] = ImportAnswer("fresh", source, record.compiled_hash(digest), file, digest)
        self._written_imports[source] = self.checker.resolve(file.removesuffix(".zo"), record).modules
        self.observer.note_success(source, recording)

    def _imports_as_built(self, source: str) -> tuple[str, ...]:
        if source in self._written_imports:
            return self._written_imports[source]
        return self.checker.recorded_imports(source)

    def _finish(self, source: str) -> None:
        self._undecided += self.schedule.finish(source)
        self.on_finished(source)

    def _fail(self, source: str, module_failure: ModuleFailure) -> None:
        _, *users = self._abandon([source])
        self._failures.add(source, module_failure.errors, users, module_failure.identity)
        note_failure(self._disk, source, self._failures.error_for(source))

    def _block(self, sources: list[str], by: str) -> None:
        self._failures.count_modules(by, self._abandon(sources))

    def _abandon(self, sources: Iterable[str]) -> list[str]:
        """Stop work on some modules and on all that are certain to need them. Return all of those."""
        abandoned = list(sources)
        for source in abandoned:  # the loop appends to this list
            users = [user for user in self.schedule.waiters_for(source) if source in self._certain_imports[user]]
            for user in users:
                self.schedule.start(user)
            abandoned += users
            self._finish(source)
        return abandoned

    def _hash_of(self, source: str) -> str:
        return self.answer_for(source).hash


def _write_failure(source: str, error: OSError) -> ModuleFailure:
    message = f"its bytecode cannot be written: {error.strerror} ({error.filename})"
    return ModuleFailure((Place(source).error("write-failed", message),))
