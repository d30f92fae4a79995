"""Recording the exact inputs that a worker read to compile a module.

Racket's compiler hashes a source and its includes separately from reading them. A save in between would go into the
`.dep` file as if it had been compiled. So the `.dep` file is corrected to match what the worker read.
"""

import os
from collections.abc import Callable
from typing import NamedTuple

from setupsim.core.diagnostics import Diagnostic, Place
from setupsim.fs.cache import fingerprint
from setupsim.fs.disk import Disk
from setupsim.fs.observations import SECOND
from setupsim.fs.recording import Recording
from setupsim.fs.traces import ABSENT
from setupsim.fs.writing import Files
from setupsim.model.bytecode.depfile import amended, parse_dep
from setupsim.model.bytecode.zofile import examine_file
from setupsim.racket.failures import Failure
from setupsim.steps.common.ignore_policy import IgnorePolicy
from setupsim.steps.compile.staleness.checker import StalenessChecker, loads_hash
from setupsim.steps.compile.staleness.undeclared import ImportsOf, as_import, undeclared_loads
from setupsim.steps.compile.staleness.verdicts import Recorded


class ImportAnswer(NamedTuple):
    """The answer to a worker's question about an import."""

    kind: str  # fresh; held, which Racket's loader may take from its source; or absent
    source: str
    hash: str  # the hash for its importers' records
    file: str = ""  # the bytecode to load
    digest: str = ""  # of that file


class Load(NamedTuple):
    """An import that did not come from the bytecode that the worker was told to load."""

    source: str
    origin: str  # bytecode or source
    digest: str


class CompileRecording(Recording):
    """What a worker saw while it compiled one module."""

    def __init__(self) -> None:
        super().__init__()
        self.used: dict[str, None] = {}  # the modules that it asked for, by the names that `require` has for them
        self.unexpected_loads: tuple[Load, ...] = ()
        self.output: list[str] = []
        self.displayed: list[Failure] = []  # errors that did not end it at once

    def digest_of(self, path: str, otherwise: str) -> str:
        """Return a file's digest as it was read. If it changed between two reads, the result matches no content."""
        real = os.path.realpath(path)
        states = (state for other, state in self.digests_read().items() if os.path.realpath(other) == real)
        digests = sorted(set(states)) or [otherwise]
        return digests[0] if len(digests) == 1 and (digests[0] or not otherwise) else fingerprint(digests)


class RecordedModule(NamedTuple):
    module: Recorded
    dep: bytes
    zo: bytes
    is_sound: bool  # whether it was compiled from just what the disk holds, and so may enter the bytecode cache


class Recorder:
    """Completes the `.dep` file of a module that a worker has just compiled."""

    def __init__(
        self,
        checker: StalenessChecker,
        policy: IgnorePolicy,
        source: str,
        recording: CompileRecording,
        answer_for: Callable[[str], ImportAnswer],
        imports_of: ImportsOf,
    ) -> None:
        self._checker = checker
        self._disk = Disk(checker.installation.disk.cache)  # as it is now
        self._policy = policy.on_disk(self._disk)
        self._source = source
        self._recording = recording
        self._answer_for = answer_for
        self._imports_of = imports_of

    def record(self, files: Files, warn: Callable[[str, Diagnostic], None]) -> RecordedModule:
        disk, source, recording = self._disk, self._source, self._recording
        stem = self._checker.locations.target(source)
        dep = disk.read(stem + ".dep")
        zo = disk.read(stem + ".zo")
        record = parse_dep(dep)
        if not record:
            raise OSError(0, "It was damaged as soon as it was written", stem + ".dep")
        module = self._checker.resolve(stem, record)
        if not record.assumed_hash:  # or else it was made from bytecode, whose record it keeps
            source_hash = recording.digest_of(source, record.source_hash)
            record = record._replace(source_hash=source_hash, imports_hash=self._imports_hash_as_read(module))
            module = self._with_undeclared(module._replace(record=record))
            record = module.record
        place = self._checker.places.mark_for(source, module, zo)
        record = record._replace(place=place, bytecode=examine_file(disk, stem + ".zo").digest)
        dep = amended(dep, record)
        for each in self._checker.locations.targets(source):
            own = record._replace(bytecode=examine_file(disk, each + ".zo").digest)
            files.write(each + ".dep", amended(disk.read(each + ".dep"), own), durable=False)
        if change := self._change_since(module):
            warn(source, change)
            if disk.is_file(source):  # until the next run, Racket's loader is to prefer the source
                files.touch(stem + ".zo", max(disk.modified(source) - SECOND, 0))
        has_held_import = any(self._answer_for(used).kind == "held" for used in module.modules)
        is_outdated = change or record.inputs.first_changed(disk)  # its own macros may have changed those
        is_sound = not (is_outdated or has_held_import or recording.unexpected_loads or record.assumed_hash)
        return RecordedModule(module._replace(record=record), dep, zo, is_sound)

    def _with_undeclared(self, module: Recorded) -> Recorded:
        installation = self._checker.installation
        actual_sources = {asked: self._checker.locations.actual_source(asked) for asked in self._recording.used}
        used = list(actual_sources.values())
        loaded = undeclared_loads(self._source, module, used, self._imports_of)
        touched = self._recording.trace_as_read(self._disk, installation.home_of(self._source))
        inputs = self._policy.for_module(touched, {self._source, *module.imports, *used})
        # A .ss file is loaded only while there is no .rkt file of its name.
        for asked, actual in actual_sources.items():
            if actual in loaded and actual.endswith(".ss") and asked.endswith(".rkt"):
                inputs[asked] = ABSENT
        if self._recording.unseen:
            inputs = self._policy.with_package(inputs, self._source)
        record = module.record._replace(
            inputs=inputs,
            loads=tuple(as_import(installation, each) for each in loaded),
            loads_hash=loads_hash(loaded, lambda each: self._answer_for(each).hash),
        )
        return module._replace(record=record, loaded=tuple(loaded))

    def _imports_hash_as_read(self, module: Recorded) -> str:
        # An import of an import counts too, so what was loaded unexpectedly goes into the hash of each.
        unexpected = self._recording.unexpected_loads
        unexpected_hash = fingerprint(sorted(unexpected)) if unexpected else ""
        return module.imports_hash(lambda used: self._answer_for(used).hash + unexpected_hash, self._digest_as_read)

    def _digest_as_read(self, path: str) -> str:
        return self._recording.digest_of(path, self._disk.digest_if_any(path))

    def _change_since(self, module: Recorded) -> Diagnostic | None:
        """Describe a file that is no longer what the module was compiled from."""
        disk, source, answer_for = self._disk, self._source, self._answer_for
        saved = [path for path in (source, *module.included) if self._digest_as_read(path) != disk.digest_if_any(path)]
        saved += module.record.inputs.without(self._recording.changed_paths).changed(disk)
        rebuilt = [load.source for load in self._recording.unexpected_loads if answer_for(load.source).kind == "fresh"]
        for answer in (answer for answer in map(answer_for, module.modules) if answer.kind == "fresh"):
            if not disk.is_file(answer.file) or examine_file(disk, answer.file).digest != answer.digest:
                rebuilt.append(answer.source)
        if not saved and not rebuilt:
            return None
        change = "saved" if saved else "rebuilt by another program"
        message = f"this was {change} while {os.path.basename(source)} was being compiled"
        return Place((saved or rebuilt)[0]).warning("saved-while-compiling", message, "run setup again")
