"""Answering the compiler's questions, so that it goes by content as the planner does.

Racket's compilation manager trusts times. Our driver therefore asks about every module that the manager meets, those
that no plan could foresee included, and each is judged before anything has changed it.
"""

import os
import time
from collections.abc import Callable
from contextlib import suppress

from setupsim.execution.bytecode_cache import Depositor, restore, trim
from setupsim.execution.files import Files
from setupsim.freshness.judging import FreshnessJudge, State, Verdict, vouch
from setupsim.racket.call import RacketCall
from setupsim.values.diagnostics import Diagnostic, Place
from setupsim.values.options import Options
from setupsim.world.bytecode.depfile import DepFile, read_dep
from setupsim.world.bytecode.store import Store
from setupsim.world.bytecode.zofile import examine_file
from setupsim.world.disk.cache import Cache
from setupsim.world.disk.observations import SECOND
from setupsim.world.disk.view import Disk
from setupsim.world.installation.model import Installation


class Supervisor:
    def __init__(
        self, call: RacketCall, options: Options, cache: Cache, report: Callable[[str, Diagnostic], None]
    ) -> None:
        assert call.world and call.limits
        self._cache, self._disk, self._report = cache, Disk(cache), report
        installation = Installation(self._disk, *call.world)
        self._staleness = FreshnessJudge(installation, call.limits)
        self._store, self._size = Store.of(options, installation), options.bytecode_cache_size
        self._depositor = self._store and Depositor(self._store, installation, lambda warning: report("", warning))
        self.compiled = 0
        self._files = Files(call.limits.outputs, anywhere=call.limits.anywhere)
        self._started: dict[str, int] = {}
        self._sources: dict[str, str] = {}  # by bytecode
        self._finished: set[str] = set()
        self._builds: dict[str, tuple[str, object]] = {}  # by source, with its stem: as judged fresh, or as compiled

    def restore(self, sources: list[str]) -> list[str]:
        """From the bytecode cache. If any is, this supervisor's verdicts are spent."""
        return restore(self._store, self._staleness, self._disk, self._files, sources) if self._store else []

    def trim_cache(self) -> None:
        if self._store and self.compiled:
            trim(self._store, self._size)

    def work(self, sources: list[str]) -> dict[str, tuple[str, ...]]:
        """What is due for the sake of `sources`, imports first, each with its imports that are due."""
        verdicts = self._staleness.verdicts
        for source in sources:
            self._staleness.judge(source)
        wanted, pending = set(sources), list(sources)
        while pending:
            new = set(verdicts[pending.pop()].needs) - wanted
            wanted |= new
            pending += new
        return {
            source: tuple(used for used in verdict.needs if verdicts[used].is_due)
            for source, verdict in verdicts.items()
            if source in wanted and (verdict.is_due or verdict.state == State.TOUCH)
        }

    @property
    def due(self) -> set[str]:
        """All that the compiler has been told to look at."""
        return set(self._sources.values())

    def is_settled(self, source: str) -> bool:
        """Whether the compiler is to take a module as it is. If not, it will now see why."""
        self._staleness.judge(source)
        verdict = self._staleness.verdicts[source]
        if verdict.state == State.HELD:
            self._report(source, self._staleness.complaint(source))
        elif source not in self._started:
            for path, moment in self._staleness.touches(source).items():
                self._files.touch(path, moment)
            self._started[source] = time.time_ns()
            if verdict.is_due:
                self._expose(source, verdict)
            elif verdict.stem:
                self._builds[source] = verdict.stem, _build(self._disk, verdict.stem)
        return not verdict.is_due or source in self._finished

    def _expose(self, source: str, verdict: Verdict) -> None:
        target = self._staleness.locations.target(source)
        self._sources |= {f"{stem}.zo": source for stem in (target, verdict.stem) if stem}
        if verdict.stem != target and self._disk.is_file(target + ".dep"):
            self._files.delete(target + ".dep")  # it has no bytecode, and if it is damaged the manager stops at it
        if not verdict.stem or not (verdict.unsound or verdict.culprit or verdict.state == State.MAYBE):
            return  # the manager sees that much by itself
        # The manager compares content once the source is newer, and until then the loader passes the bytecode over.
        earlier = min(self._disk.modified(source), self._started[source]) - SECOND
        if not verdict.unsound and earlier > 0 and (verdict.stem == target or verdict.state == State.MAYBE):
            with suppress(PermissionError):
                self._files.touch(verdict.stem + ".zo", earlier)
                return
        self._files.delete(target + ".dep")
        if verdict.stem != target:  # in a later root, where the manager would still find it
            self._files.write(target + ".zo", b"", durable=False)
            self._files.touch(target + ".zo", 0)

    def finished(self, bytecode: str) -> None:
        """The compiler hashes a source and all that it uses after reading them, and so misses a change in between."""
        source = self._sources.get(bytecode)
        if not source:
            return
        locations, disk = self._staleness.locations, Disk(self._cache)
        stem = locations.target(source)
        record = disk.is_file(stem + ".zo") and read_dep(disk, stem + ".dep")
        if not record:
            return
        for path, is_module in (source, False), *((locations.source_of(e), not e.external) for e in record.imports):
            if self._was_rebuilt(path, disk) if is_module else disk.changed(path) > self._started[source]:
                self._files.delete(stem + ".dep")
                change = "rebuilt by another program" if is_module else "saved"
                message = f"this was {change} while {os.path.basename(source)} was being compiled"
                self._report(source, Place(path).warning("saved-while-compiling", message, "run setup again"))
                return
        self._builds[source] = stem, _build(disk, stem)
        if record.source_hash == disk.digest(source):  # and not what a failure has left in place
            vouch(disk, source, stem)
            if disk.changed(stem + ".dep") > self._started[source]:
                self.compiled += 1
                self._deposit(disk, source, stem, record)

    def _was_rebuilt(self, module: str, now: Disk) -> bool:
        stem, build = self._builds.get(module, ("", None))
        return bool(stem) and _build(now, stem) != build

    def _deposit(self, disk: Disk, source: str, stem: str, record: DepFile) -> None:
        if not self._depositor or record.assumed_hash or record.source_hash != self._disk.digest(source):
            return
        # The record gives the hash of a held import's old bytecode, which may not be what was loaded.
        verdicts = map(self._staleness.verdicts.get, map(self._staleness.locations.source_of, record.imports))
        if not any(verdict and verdict.state == State.HELD for verdict in verdicts):
            self._depositor.add(source, record, disk.read(stem + ".dep"), disk.read(stem + ".zo"))

    def succeeded(self, source: str) -> None:
        self._finished.add(source)


def _build(disk: Disk, stem: str) -> object:
    """What tells one build of a module from another, whatever its times."""
    record = read_dep(disk, stem + ".dep")
    return disk.signature(stem + ".zo") and examine_file(disk, stem + ".zo").digest, record and record.imports_hash
