"""Recording a compiled module as built from the very bytes that the worker read.

Racket's compiler hashes a source and its includes apart from reading them, so a save in between would go into the
`.dep` file as if it had been compiled. Where the worker saw something else, the file is corrected.
"""

import os
from collections.abc import Callable
from typing import NamedTuple

from setupsim.engine.cache import fingerprint
from setupsim.engine.disk import Disk
from setupsim.engine.inputs import Readings, first_changed, is_content
from setupsim.engine.observations import SECOND
from setupsim.execution.files import Files
from setupsim.freshness.modules.judging import FreshnessJudge, loads_hash
from setupsim.freshness.modules.undeclared import as_import, undeclared_inputs, undeclared_loads
from setupsim.freshness.modules.verdicts import Recorded
from setupsim.racket.failures import Failure
from setupsim.values.diagnostics import Diagnostic, Place
from setupsim.world.bytecode.depfile import Import, amended, imports_hash, parse_dep
from setupsim.world.bytecode.zofile import examine_file
from setupsim.world.installation.model import Installation


class ImportAnswer(NamedTuple):
    """What a worker is told of an import."""

    kind: str  # fresh; held, which Racket's loader may take from its source; or absent
    source: str
    hash: str  # what its importers' records are to say of it
    file: str = ""  # the bytecode to load
    digest: str = ""  # of that file


class Load(NamedTuple):
    """An import that did not come from the bytecode that the worker was told to load."""

    source: str
    origin: str  # bytecode or source
    digest: str


class AsRead(Readings):
    """What a worker saw while it compiled one module."""

    def __init__(self) -> None:
        super().__init__()
        self.used: dict[str, None] = {}  # the modules that it asked for, by the names that `require` has for them
        self.unexpected_loads: tuple[Load, ...] = ()
        self.output: list[str] = []
        self.displayed: list[Failure] = []  # errors that did not end it at once

    def digest_of(self, path: str, otherwise: str) -> str:
        """Give a file's digest as it was read. If it changed between two readings, the result fits no content."""
        real = os.path.realpath(path)
        states = (
            state for other, state in self.states.items() if is_content(state) and os.path.realpath(other) == real
        )
        digests = sorted(set(states)) or [otherwise]
        return digests[0] if len(digests) == 1 and (digests[0] or not otherwise) else fingerprint(digests)


class Result(NamedTuple):
    module: Recorded
    dep: bytes
    zo: bytes
    is_sound: bool  # whether it was compiled from just what the disk holds, and so may enter the bytecode cache


class Recorder:
    """Completes the `.dep` file of each module that a worker has compiled."""

    def __init__(
        self, installation: Installation, judge: FreshnessJudge, files: Files, warn: Callable[[str, Diagnostic], None]
    ) -> None:
        self._judge = judge
        self._installation = installation
        self._files = files
        self._warn = warn

    def record(self, source: str, as_read: AsRead, answer_for: Callable[[str], ImportAnswer]) -> Result:
        """Complete the record of a module that has just been compiled."""
        disk = Disk(self._installation.disk.cache)  # as it is now
        stem = self._judge.locations.target(source)
        dep = disk.read(stem + ".dep")
        zo = disk.read(stem + ".zo")
        record = parse_dep(dep)
        if not record:
            raise OSError(0, "It was damaged as soon as it was written", stem + ".dep")
        module = self._judge.resolve(stem, record)
        if not record.assumed_hash:  # or else it was made from bytecode, whose record it keeps
            source_hash = as_read.digest_of(source, record.source_hash)
            hashes = imports_hash(self._hashes_as_read(disk, module, as_read, answer_for))
            record = record._replace(source_hash=source_hash, imports_hash=hashes)
            module = self._with_undeclared(disk, source, module._replace(record=record), as_read, answer_for)
            record = module.record
        place = self._judge.places.mark_for(source, module, zo)
        record = record._replace(place=place, bytecode=examine_file(disk, stem + ".zo").digest)
        dep = amended(dep, record)
        for each in self._judge.locations.targets(source):
            own = record._replace(bytecode=examine_file(disk, each + ".zo").digest)
            self._files.write(each + ".dep", amended(disk.read(each + ".dep"), own), durable=False)
        change = self._change_since(disk, source, module, as_read, answer_for)
        if change:
            self._warn(source, change)
            if disk.is_file(source):  # until the next run, Racket's loader is to prefer the source
                self._files.touch(stem + ".zo", max(disk.modified(source) - SECOND, 0))
        has_held_import = any(answer_for(used).kind == "held" for used in module.modules)
        is_sound = not (change or has_held_import or as_read.unexpected_loads or record.assumed_hash)
        return Result(module._replace(record=record), dep, zo, is_sound)

    def _with_undeclared(
        self, disk: Disk, source: str, module: Recorded, as_read: AsRead, answer_for: Callable[[str], ImportAnswer]
    ) -> Recorded:
        installation = self._installation
        used = list(map(self._judge.locations.actual_source, as_read.used))
        loaded = undeclared_loads(self._judge, source, module, used)
        inputs = undeclared_inputs(installation, [source, *module.imports, *used], as_read.inputs(disk))
        record = module.record._replace(
            inputs=tuple(inputs.items()),
            loads=tuple(as_import(installation, each) for each in loaded),
            loads_hash=loads_hash(loaded, lambda each: answer_for(each).hash),
        )
        return module._replace(record=record, loaded=tuple(loaded))

    def _hashes_as_read(
        self, disk: Disk, module: Recorded, as_read: AsRead, answer_for: Callable[[str], ImportAnswer]
    ) -> list[tuple[str, Import]]:
        # An import of an import counts too, so what was loaded unexpectedly goes into the hash of each.
        surprise = fingerprint(sorted(as_read.unexpected_loads)) if as_read.unexpected_loads else ""
        return [
            (
                as_read.digest_of(used, _digest(disk, used)) if entry.external else answer_for(used).hash + surprise,
                entry,
            )
            for used, entry in zip(module.imports, module.record.imports, strict=True)
        ]

    def _change_since(
        self, disk: Disk, source: str, module: Recorded, as_read: AsRead, answer_for: Callable[[str], ImportAnswer]
    ) -> Diagnostic | None:
        """Describe a file that is no longer what the module was compiled from."""
        saved = [
            path for path in (source, *module.included) if as_read.digest_of(path, now := _digest(disk, path)) != now
        ]
        saved += filter(None, [first_changed(disk, module.record.inputs)])
        rebuilt = [load.source for load in as_read.unexpected_loads if answer_for(load.source).kind == "fresh"]
        for used in module.modules:
            told = answer_for(used)
            if told.kind == "fresh" and not (
                disk.is_file(told.file) and examine_file(disk, told.file).digest == told.digest
            ):
                rebuilt.append(used)
        if not saved and not rebuilt:
            return None
        change = "saved" if saved else "rebuilt by another program"
        message = f"this was {change} while {os.path.basename(source)} was being compiled"
        return Place((saved or rebuilt)[0]).warning("saved-while-compiling", message, "run setup again")


def _digest(disk: Disk, path: str) -> str:
    return disk.digest(path) if disk.is_file(path) else ""
