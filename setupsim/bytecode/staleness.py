"""Which modules need compiling, and why: the answers that Racket's compilation manager would reach."""

import time
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from setupsim.bytecode.depfile import DepFile, imports_hash, read_dep
from setupsim.bytecode.locations import Locations
from setupsim.bytecode.zofile import is_whole
from setupsim.disk.view import SECOND, Disk
from setupsim.paths import is_within_any, resolve
from setupsim.racket.probe import Racket


class State(IntEnum):
    FRESH = 0
    TOUCH = 1  # the content is right, but Racket's loader goes by the time
    MAYBE = 2
    STALE = 3


class Verdict(NamedTuple):
    state: State
    stem: str | None  # of the bytecode that exists
    modified: int = 0  # the bytecode's time, once it has been touched
    reason: str = ""
    culprit: str = ""  # the source that `reason` has a {} for
    unsound: bool = False  # the compiler would not see what is wrong


class _Module(NamedTuple):
    stem: str
    record: DepFile
    imports: list[str]  # sources, in the order of `record.imports`


class Staleness:
    def __init__(
        self,
        disk: Disk,
        racket: Racket,
        locations: Locations,
        *,
        may_compile: Callable[[str], bool],
        orphans: set[str],
        elsewhere: list[str],
        trusting: bool,
    ) -> None:
        """Bytecode in `orphans` is about to go. Bytecode that refers to `elsewhere` was copied from there."""
        self._disk, self._racket, self._locations = disk, racket, locations
        self._may_compile, self._orphans, self._elsewhere, self._trusting = may_compile, orphans, elsewhere, trusting
        self._now = time.time_ns()
        self.verdicts: dict[str, Verdict] = {}

    def judge(self, source: str) -> list[str]:
        """Reach a verdict on a module and all that it imports. Returns those that had none, imports first."""
        verdicts, judged = self.verdicts, []
        stack, waiting = [source], dict[str, _Module]()
        while stack:  # no recursion: chains of imports can be thousands long
            path = stack[-1]
            if path not in verdicts:
                if path in waiting:
                    verdicts[path] = self._decide(path, waiting[path])
                elif isinstance(found := self._open(path), _Module):
                    waiting[path] = found
                    stack += [
                        used
                        for used, entry in zip(found.imports, found.record.imports, strict=True)
                        if used not in verdicts and used not in waiting and not entry.external
                    ]
                    continue
                else:
                    verdicts[path] = found
                judged.append(path)
            stack.pop()
        return judged

    def _open(self, source: str) -> _Module | Verdict:
        disk, stem = self._disk, self._locations.existing(source)
        if stem and (stem + ".zo" in self._orphans or not disk.is_file(stem + ".zo")):
            stem = None
        if not self._may_compile(source) or not disk.is_file(source):
            return Verdict(State.FRESH, stem, disk.modified(stem + ".zo") if stem else 0)
        if not stem:
            return Verdict(State.STALE, None, reason="not compiled yet")
        record = read_dep(disk, stem + ".dep")
        if self._trusting:
            return self._by_time(source, stem, 0)
        if not record and self._racket.release.is_unknown:
            return Verdict(State.MAYBE, stem, reason="its .dep file is in a form that is for the compiler to judge")
        if not record:
            return Verdict(State.STALE, stem, reason="its .dep file is missing or damaged", unsound=True)
        if record.version != self._racket.version:
            return Verdict(State.STALE, stem, reason=f"built by {record.version}")
        return _Module(stem, record, list(map(self._locations.source_of, record.imports)))

    def _decide(self, source: str, module: _Module) -> Verdict:
        disk, (stem, record, imports) = self._disk, module
        if disk.digest(source) != record.source_hash:
            return Verdict(State.STALE, stem, reason="source changed")
        if record.machine != self._racket.machine:
            return Verdict(State.STALE, stem, reason=f"built for {record.machine or 'no machine in particular'}")
        built = disk.modified(stem + ".zo")
        # The compiler writes the .dep file last, so newer bytecode has been touched, or else written over.
        if built > disk.modified(stem + ".dep") and not disk.derive("whole", stem + ".zo", self._is_whole):
            return Verdict(State.STALE, stem, reason="its bytecode is damaged", unsound=True)
        if self._elsewhere and any(is_within_any(used, self._elsewhere) for used in imports):
            return Verdict(State.STALE, stem, reason="compiled outside the sandbox", unsound=True)
        # An included file is checked even if its time was set back, except in an unpacked archive, which has only
        # whole seconds: Debian recompresses images after compiling, and Racket does not mind.
        packaged = disk.modified(stem + ".dep") % SECOND == 0
        newest, culprit = 0, ""
        for used, entry in zip(imports, record.imports, strict=True):
            if entry.external:
                known = disk.signature(used)
                newest = max(newest, known[2] if known else 0)
                suspicious = not known or known[2] > built or (known[3] > built and not packaged)
            else:
                verdict = self.verdicts.get(used)
                if not verdict:
                    continue  # a cycle
                if verdict.state >= State.MAYBE:
                    change = "changed" if verdict.state == State.STALE else "may change"
                    return Verdict(State.MAYBE, stem, built, f"depends on {{}}, which {change}", used)
                if verdict.modified > newest:
                    newest = verdict.modified
                suspicious = verdict.modified > built or not verdict.stem
            if suspicious and (not culprit or self._changed_at(used) > self._changed_at(culprit)):
                culprit = used
        if culprit and self._imports_hash(module) != record.imports_hash:
            change = "changed" if disk.is_file(culprit) else "is gone"
            return Verdict(State.STALE, stem, built, f"depends on {{}}, which {change}", culprit)
        return self._by_time(source, stem, newest)

    def _changed_at(self, path: str) -> float:
        known = self._disk.signature(path)
        return known[3] if known else float("inf")

    def _by_time(self, source: str, stem: str, newest_import: int) -> Verdict:
        built, edited = self._disk.modified(stem + ".zo"), self._disk.modified(source)
        if max(edited, newest_import) // SECOND <= built // SECOND:
            return Verdict(State.FRESH, stem, built)
        cause = "only touched" if edited // SECOND > built // SECOND else "depends on a file that was only touched"
        return Verdict(
            State.TOUCH, stem, max(self._now, edited, newest_import), f"{cause}, so its bytecode gets a new time"
        )

    def _is_whole(self, path: str) -> bool:
        return is_whole(self._disk.read(path))

    def _imports_hash(self, module: _Module) -> str:
        hashes = []
        for used, entry in zip(module.imports, module.record.imports, strict=True):
            stem = self.verdicts[used].stem if used in self.verdicts and not entry.external else None
            # A module that we may not compile is known by its source, as our driver tells the compiler.
            by_source = not stem and self._disk.is_file(used)
            hashes.append((self._disk.digest(used) if by_source else self._locations.compiled_hash(stem), entry))
        return imports_hash(hashes)

    @property
    def has_work(self) -> bool:
        return any(verdict.state >= State.MAYBE for verdict in self.verdicts.values())

    def up_to_date(self) -> tuple[str, ...]:
        return tuple(
            source for source, verdict in self.verdicts.items() if verdict.state < State.MAYBE and verdict.stem
        )

    def stale_compiler_libraries(self) -> tuple[str, ...]:
        """Of those that our drivers run on."""
        paths = (
            resolve(self._racket.collects, name)
            for name in ("racket/base.rkt", "racket/promise.rkt", "compiler/cm.rkt")
        )
        return tuple(path for path in paths if path in self.verdicts and self.verdicts[path].state >= State.MAYBE)
