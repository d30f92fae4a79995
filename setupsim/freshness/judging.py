"""Which modules need compiling, and why. Content decides; times only say what Racket's loader needs to be told."""

import os
import shlex
import time
from collections.abc import Container, Iterable, Mapping
from enum import IntEnum
from typing import NamedTuple

from setupsim.freshness.readers import newer_reader
from setupsim.freshness.relocation import misdirected_import
from setupsim.values.boundary import CompileLimits
from setupsim.values.diagnostics import Diagnostic, Place, SetupError, counted
from setupsim.values.paths import is_within_any, resolve
from setupsim.world.bytecode.depfile import DepFile, imports_hash, read_dep
from setupsim.world.bytecode.locations import Locations
from setupsim.world.bytecode.mentions import mentions
from setupsim.world.disk.observations import SECOND
from setupsim.world.disk.view import Disk
from setupsim.world.installation.model import Installation

_PAIR = "bytecode of"
_COMPILED_HERE = "compiled here"


class State(IntEnum):
    FRESH = 0
    TOUCH = 1  # the content is right, but Racket's loader goes by the time
    MAYBE = 2
    STALE = 3
    HELD = 4  # it is not known to be right, and this run may not compile it


class Verdict(NamedTuple):
    state: State
    stem: str | None  # of the bytecode that exists
    modified: int = 0  # the bytecode's time, once it has been touched
    reason: str = ""
    culprit: str = ""  # the source that `reason` has a {} for
    unsound: bool = False  # the compiler would not see what is wrong
    needs: tuple[str, ...] = ()  # imports that are due
    misleads: bool = False  # it is held, and Racket loads wrong bytecode for it or for one of its imports

    @property
    def is_due(self) -> bool:
        return self.state in (State.MAYBE, State.STALE)


class _Module(NamedTuple):
    stem: str
    record: DepFile
    imports: list[str]  # sources, in the order of `record.imports`

    @property
    def modules(self) -> tuple[str, ...]:
        return tuple(
            [used for used, entry in zip(self.imports, self.record.imports, strict=True) if not entry.external]
        )


class Survey(NamedTuple):
    """Of some modules, each judged as if all its imports were fresh."""

    suspects: tuple[str, ...]  # those that are not fresh even so
    imports: dict[str, tuple[str, ...]]  # of each of them
    sourceless: tuple[tuple[str, str], ...]  # each with its bytecode


class FreshnessJudge:
    def __init__(self, installation: Installation, limits: CompileLimits) -> None:
        assert installation.racket
        self._installation, self._disk, self._racket = installation, installation.disk, installation.racket
        self._limits = limits
        self.locations = Locations(installation, limits.stage)
        self.orphans: set[str] = set()  # bytecode that is about to go
        self.verdicts: dict[str, Verdict] = {}
        self._now = time.time_ns()
        self.cleared: Container[str] = ()  # modules that surveys have shown to be fresh, with all that they import
        self._source_of = self._disk.recorded(self.locations.source_of)
        self._hash_of = self._disk.recorded(self.locations.compiled_hash)
        self._as_fresh = self._disk.recorded(self._take_as_fresh)

    def survey(self, sources: Iterable[str]) -> Survey:
        """It reads only these modules' own files, and the bytecode of what they import."""
        suspects, sourceless = [], []
        imports, trusted = dict[str, tuple[str, ...]](), dict[str, Verdict]()
        for source in sources:
            imports[source] = ()
            try:
                found = self._open(source)
                if isinstance(found, _Module):
                    imports[source] = used = found.modules
                    trusted.update((path, self._as_fresh(path)) for path in used if path not in trusted)
                    found = self._decide(source, found, trusted)
                if found.state != State.FRESH and self._within_limits(source, found).state != State.FRESH:
                    suspects.append(source)
                elif found.stem and not self._disk.is_file(source):
                    sourceless.append((source, found.stem + ".zo"))
            except (OSError, SetupError):  # which judging it reports
                suspects.append(source)
        return Survey(tuple(suspects), imports, tuple(sourceless))

    def _take_as_fresh(self, source: str) -> Verdict:
        stem = self.locations.existing(source)
        known = self._disk.signature(stem + ".zo") if stem else None
        return Verdict(State.FRESH, stem, known[2]) if known else _ABSENT

    def judge(self, source: str) -> list[str]:
        """Reach a verdict on a module and all that it imports. Returns those that had none, imports first."""
        verdicts, judged = self.verdicts, []
        stack, waiting = [source], dict[str, _Module]()
        while stack:  # no recursion: chains of imports can be thousands long
            path = stack[-1]
            if path not in verdicts:
                if path in waiting:
                    found: _Module | Verdict = self._decide(path, waiting[path], verdicts)
                else:
                    found = self._as_fresh(path) if path in self.cleared else self._open(path)
                if isinstance(found, _Module):
                    waiting[path] = found
                    stack += [used for used in found.modules if used not in verdicts and used not in waiting]
                    continue
                verdicts[path] = found if found.state == State.FRESH else self._within_limits(path, found)
                judged.append(path)
            stack.pop()
        return judged

    def likely_imports(self, source: str) -> list[str]:
        """Of a module that has no record of them yet."""
        directory = os.path.dirname(source)
        names = (mention.name for mention in mentions(self._disk, source) if mention.is_module)
        paths = (resolve(self._disk.real(directory) if name.startswith("..") else directory, name) for name in names)
        return [path for path in paths if self._disk.is_file(path) and not self.obstacle(path)]

    def obstacle(self, source: str) -> str | None:
        """What keeps this run from compiling a module, if anything does."""
        disk, limits, directory = self._disk, self._limits, os.path.dirname(source)
        compiled = self.locations.folders(directory)[0]
        for boundary, place in (limits.sources, directory), (limits.outputs, compiled):
            ruling = boundary.ruling(disk.real(place))
            if not (limits.anywhere if ruling is None else ruling):
                return "it is outside the directories being set up"
        return None if disk.is_writable(compiled) else "its directory is not writable"

    def complaint(self, source: str, others: int = 0) -> Diagnostic:
        """About a held module."""
        verdict, has_source = self.verdicts[source], self._disk.is_file(source)
        reason = verdict.reason.replace("{}", verdict.culprit)
        message = f"this module is stale ({reason}), but " + (self.obstacle(source) or "it has no source")
        message += f"; the same goes for {counted(others, 'other')} of its collection" * bool(others)
        advice = f"as a user who may write there, run: raco make {shlex.quote(source)}"
        if verdict.stem and verdict.unsound | verdict.misleads:
            advice = f"delete {verdict.stem}.zo; then, {advice}"
        package = self._installation.prefix and self._installation.package_of(os.path.dirname(source))
        if package and self.obstacle(source):
            given = shlex.quote(f"{package.name}={package.directory}")
            advice = f"compile it in the sandbox, with --from {given}; or {advice}"
        advice = advice if has_source else "install its package again"
        if verdict.misleads:
            return Place(source).error("stale-module", message + "\nRacket loads old bytecode for it", advice)
        return Place(source).warning("stale-module", message + "\nits importers are compiled on every run", advice)

    def _open(self, source: str) -> _Module | Verdict:
        disk, stem = self._disk, self.locations.existing(source)
        if stem and (stem + ".zo" in self.orphans or not disk.is_file(stem + ".zo")):
            stem = None
        if not stem:
            return Verdict(State.STALE, None, reason="not compiled yet") if disk.is_file(source) else _ABSENT
        record, bytecode = read_dep(disk, stem + ".dep"), self.locations.examine(stem)
        unknown = self._racket.release.is_unknown
        if not disk.is_file(source):
            if bytecode.version or unknown:
                return Verdict(State.FRESH, stem, disk.modified(stem + ".zo"))
            return Verdict(State.HELD, stem, reason="its bytecode is damaged", misleads=True)
        if self._limits.trusting:
            return self._by_time(source, stem, 0)
        if unknown and not (record and bytecode.version):
            return Verdict(State.MAYBE, stem, reason="its bytecode is in a form that is for the compiler to judge")
        if not record:
            return Verdict(State.STALE, stem, reason=_NO_RECORD, unsound=True)
        if record.version != self._racket.version:
            return Verdict(State.STALE, stem, reason=f"built by {record.version}")
        if bytecode.version != record.version:
            return Verdict(State.STALE, stem, reason="its bytecode is damaged", unsound=True)
        if disk.derive(_PAIR, stem + ".dep", lambda _: bytecode.digest) != bytecode.digest:
            return Verdict(State.STALE, stem, reason="its bytecode was replaced", unsound=True)
        if disk.digest(source) != record.source_hash:
            return Verdict(State.STALE, stem, reason="source changed")
        return _Module(stem, record, list(map(self._source_of, record.imports)))

    def _decide(self, source: str, module: _Module, verdicts: Mapping[str, Verdict]) -> Verdict:
        disk, (stem, record, imports) = self._disk, module
        # Machine-independent bytecode loads as it is.
        if record.machine != self._racket.machine and (record.machine or not self.obstacle(source)):
            return Verdict(State.STALE, stem, reason=f"built for {record.machine or 'no machine in particular'}")
        if self._limits.elsewhere and any(is_within_any(used, self._limits.elsewhere) for used in imports):
            return Verdict(State.STALE, stem, reason="compiled outside the sandbox", unsound=True)
        meant = misdirected_import(disk, source, imports, record.imports)
        if meant and disk.derive(_COMPILED_HERE, stem + ".dep", lambda _: "") != source:
            return Verdict(State.STALE, stem, 0, "compiled elsewhere, without {}", meant, unsound=True)
        if reader := newer_reader(disk, self.locations, source, imports, record.imports):
            return Verdict(State.STALE, stem, 0, "its language now has a reader in {}", reader, unsound=True)
        newest, needs, held = 0, list[str](), list[str]()
        for used, entry in zip(imports, record.imports, strict=True):
            if entry.external:
                known = disk.signature(used)
                modified = known[2] if known else 0
                if modified > self._now and disk.locate(used) != used:  # its copy in the sandbox gets the present time
                    modified = self._now
            elif verdict := verdicts.get(used):  # it has none in a cycle
                modified = verdict.modified
                if verdict.state >= State.MAYBE:
                    (held if verdict.state == State.HELD else needs).append(used)
            else:
                continue
            if modified > newest and not _is_future(modified):
                newest = modified
        if held:
            worst = max(held, key=lambda used: (verdicts[used].misleads, verdicts[used].reason != _NO_RECORD))
            return Verdict(State.STALE, stem, 0, "depends on {}, which is stale", worst, True, (*needs, *held))
        if needs:
            change = "changed" if verdicts[needs[0]].state == State.STALE else "may change"
            return Verdict(State.MAYBE, stem, 0, f"depends on {{}}, which {change}", needs[0], needs=tuple(needs))
        if self._imports_hash(module, verdicts) != record.imports_hash and not self._is_repackaged(
            source, module, newest
        ):
            culprit = max(imports, key=self._changed_at, default=source)
            change = "changed" if disk.is_file(culprit) else "is gone"
            return Verdict(State.STALE, stem, 0, f"depends on {{}}, which {change}", culprit)
        return self._by_time(source, stem, newest)

    def _within_limits(self, source: str, verdict: Verdict) -> Verdict:
        if verdict.state == State.HELD or not self.obstacle(source):
            return verdict
        disk, stem = self._disk, verdict.stem
        built = disk.modified(stem + ".zo") if stem else 0
        if verdict.state == State.TOUCH or (verdict.state == State.MAYBE and not verdict.needs):
            return Verdict(State.FRESH, stem, built)
        is_loaded = bool(stem) and built // SECOND >= disk.modified(source) // SECOND and verdict.reason != _NO_RECORD
        below = self.verdicts.get(verdict.culprit)
        if below and below.state == State.HELD:
            # Racket may load the import from its source, but this bytecode still holds what it took from the old one.
            is_loaded = below.misleads or (is_loaded and below.reason != _NO_RECORD)
        return verdict._replace(state=State.HELD, misleads=is_loaded)

    def _is_repackaged(self, source: str, module: _Module, newest_import: int) -> bool:
        """Debian recompresses images after compiling. An unpacked archive is known by its times, in whole seconds."""
        images = [used for used in module.imports if used.endswith((".png", ".gif")) and self._disk.is_file(used)]
        files = module.stem + ".zo", module.stem + ".dep", *images
        return (
            bool(images)
            and all(self._disk.modified(file) % SECOND == 0 for file in files)
            and newest_import <= self._disk.modified(module.stem + ".zo")
            and is_within_any(source, (root.directory for root in self._installation.roots if not root.is_user))
        )

    def _changed_at(self, path: str) -> float:
        """Only to name the likeliest cause: the record has one hash for all imports."""
        verdict = self.verdicts.get(path)
        return self._disk.changed(f"{verdict.stem}.zo" if verdict and verdict.stem else path) or float("inf")

    def _by_time(self, source: str, stem: str, newest_import: int) -> Verdict:
        built, edited = self._disk.modified(stem + ".zo"), self._disk.modified(source)
        if _is_future(max(built, edited)):
            return Verdict(State.TOUCH, stem, self._now, "dated in the future, so it gets the present time")
        if max(edited, newest_import) // SECOND <= built // SECOND:
            return Verdict(State.FRESH, stem, built)
        cause = "only touched" if edited // SECOND > built // SECOND else "depends on a file that was only touched"
        return Verdict(
            State.TOUCH, stem, max(self._now, edited, newest_import), f"{cause}, so its bytecode gets a new time"
        )

    def touches(self, source: str) -> dict[str, int]:
        """The times to set. Racket neither compiles a source from the future, nor loads its bytecode."""
        verdict = self.verdicts[source]
        if verdict.state in (State.FRESH, State.HELD):
            return {}
        times = {source: self._now} if not self._limits.stage and _is_future(self._disk.modified(source)) else {}
        return times | ({f"{verdict.stem}.zo": verdict.modified} if verdict.state == State.TOUCH else {})

    def _imports_hash(self, module: _Module, verdicts: Mapping[str, Verdict]) -> str:
        hashes = []
        for used, entry in zip(module.imports, module.record.imports, strict=True):
            if entry.external:
                digest = self._disk.digest(used) if self._disk.is_file(used) else ""
            else:
                digest = self._hash_of(verdicts[used].stem if used in verdicts else self.locations.existing(used))
            hashes.append((digest, entry))
        return imports_hash(hashes)

    def stale_compiler_libraries(self) -> tuple[str, ...]:
        """Of those that our drivers run on."""
        names = "racket/base.rkt", "racket/promise.rkt", "compiler/cm.rkt"
        paths = (resolve(self._racket.collects, name) for name in names)
        return tuple(path for path in paths if path in self.verdicts and self.verdicts[path].is_due)


_ABSENT = Verdict(State.FRESH, None)  # its importers' hashes show that it is gone
_NO_RECORD = "its .dep file is missing or damaged"


def vouch(disk: Disk, source: str, stem: str) -> None:
    """Note which bytecode the compiler has just written with its `.dep` file, and for which source."""
    disk.remember(_PAIR, stem + ".dep", disk.digest(stem + ".zo"))
    disk.remember(_COMPILED_HERE, stem + ".dep", source)


def _is_future(moment: int) -> bool:
    return moment // SECOND > time.time_ns() // SECOND
