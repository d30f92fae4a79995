"""Deciding which modules need compiling, and why.

Content decides. Timestamps only matter because Racket's loader compares them, so bytecode may need touching.

`check` applies three stages to each module. `_by_own_files` compares its source, bytecode and `.dep` record.
`_by_imports` compares its imports and other inputs. `_within_limits` holds back what this run may not compile.
"""

import time
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import NamedTuple

from setupsim.core.boundary import CompileLimits
from setupsim.core.diagnostics import SetupError
from setupsim.core.graphs import reachable
from setupsim.core.paths import is_within_any
from setupsim.fs.cache import fingerprint
from setupsim.fs.observations import SECOND
from setupsim.model.bytecode.depfile import DepFile, read_dep
from setupsim.model.bytecode.locations import Locations
from setupsim.model.installation import Installation
from setupsim.steps.common.ignore_policy import missing_collection_found
from setupsim.steps.compile.staleness.obstacles import Obstacles
from setupsim.steps.compile.staleness.place_marks import PlaceMarks
from setupsim.steps.compile.staleness.readers import newer_reader
from setupsim.steps.compile.staleness.undeclared_reads import had_undeclared_reads
from setupsim.steps.compile.staleness.verdicts import ABSENT, Recorded, State, Verdict


class Survey(NamedTuple):
    """The result of checking some modules, each on the assumption that its imports are up to date."""

    suspects: tuple[str, ...]  # those that are out of date even then
    imports: dict[str, tuple[str, ...]]  # of each of them
    sourceless: tuple[tuple[str, str], ...]  # each with its bytecode
    likely: tuple[str, ...]  # what the edited ones imported before, and the compiler will probably ask for
    readers: tuple[tuple[str, str], ...]  # those whose macros have undeclared inputs, each with one of those


class StalenessChecker:
    """Checks modules on request and keeps the verdicts, for one state of the disk."""

    def __init__(
        self,
        installation: Installation,
        limits: CompileLimits,
        *,
        orphans: Container[str] = (),
        cleared: Container[str] = (),
        files_to_install: Container[str] = (),
    ) -> None:
        """`orphans` is bytecode that is about to go, and `files_to_install` are about to be installed.

        Surveys have shown the `cleared` modules to be fresh.
        """
        assert installation.racket
        self.installation = installation
        self._disk = installation.disk
        self._racket = installation.racket
        self._limits = limits
        self._now = time.time_ns()
        self.locations = Locations(installation, limits.stage, limits.mode)
        self.obstacles = Obstacles(installation, limits, self.locations)
        self.places = PlaceMarks(installation)
        self.verdicts: dict[str, Verdict] = {}
        self._independent_of_checkout: set[str] = set()
        self._orphans = orphans
        self._files_to_install = files_to_install
        self.cleared = cleared
        self.source_of = self._disk.memo.recorded(self.locations.source_of)
        self._as_fresh = self._disk.memo.recorded(self._take_as_fresh)
        self._hash_of_stem = self._disk.memo.recorded(self.locations.compiled_hash)

    def survey(self, sources: Iterable[str]) -> Survey:
        """Check modules against their own files and their direct imports' bytecode, without going deeper."""
        suspects = []
        sourceless = []
        likely: list[str] = []
        readers: list[tuple[str, str]] = []
        imports: dict[str, tuple[str, ...]] = {}
        trusted: dict[str, Verdict] = {}
        for source in sources:
            imports[source] = ()
            try:
                found = self._by_own_files(source)
                if isinstance(found, Recorded):
                    imports[source] = used = found.modules
                    readers += ((source, path) for path in found.record.inputs)
                    trusted.update((path, self._as_fresh(path)) for path in used if path not in trusted)
                    found = self._by_imports(source, found, trusted)
                elif found.is_out_of_date:
                    likely += self.recorded_imports(source)
                if self._within_limits(source, found).state != State.FRESH:
                    suspects.append(source)
                elif found.stem and not self._disk.is_file(source):
                    sourceless.append((source, found.stem + ".zo"))
            except (OSError, SetupError):  # the full check reports it
                suspects.append(source)
        return Survey(tuple(suspects), imports, tuple(sourceless), tuple(likely), tuple(readers))

    def check(self, source: str) -> list[str]:
        """Check a module and all that it imports. Return the newly checked modules, imports first."""
        verdicts = self.verdicts
        checked = []
        waiting: dict[str, Recorded] = {}
        stack = [source]
        while stack:  # no recursion: chains of imports can be thousands long
            path = stack[-1]
            if path not in verdicts:
                if path in waiting:
                    found: Recorded | Verdict = self._by_imports(path, waiting[path], verdicts)
                else:
                    found = self._as_fresh(path) if path in self.cleared else self._by_own_files(path)
                if isinstance(found, Recorded):
                    waiting[path] = found
                    stack += [used for used in found.modules if used not in verdicts and used not in waiting]
                    continue
                verdicts[path] = self._within_limits(path, found)
                checked.append(path)
            stack.pop()
        return checked

    def recorded(self, source: str) -> Recorded | None:
        """Read what a module was last compiled from, whether or not that is still so."""
        stem = self.locations.existing(source)
        record = read_dep(self._disk, stem + ".dep") if stem else None
        return self.resolve(stem, record) if stem and record else None

    def recorded_imports(self, source: str) -> tuple[str, ...]:
        module = self.recorded(source)
        return module.modules if module else ()

    def belongs_in_overlay(self, source: str) -> bool:
        """Return whether plain Racket may run a module that was compiled from the checkout, directly or not."""
        checkout = self.installation.checkout
        if not checkout.is_shared(self._disk, source):
            return False
        visited = []
        for path in reachable([source], self._all_inputs, lambda path: path not in self._independent_of_checkout):
            if checkout.has(path):
                return True
            visited.append(path)
        self._independent_of_checkout.update(visited)
        return False

    def _all_inputs(self, source: str) -> list[str]:
        module = self.recorded(source)
        if not module:
            return []
        found = missing_collection_found(self.installation, module.record.inputs)
        return [*module.imports, *module.loaded, *module.record.inputs, *filter(None, [found])]

    def resolve(self, stem: str, record: DepFile) -> Recorded:
        return Recorded(
            stem, record, list(map(self.source_of, record.imports)), tuple(map(self.source_of, record.loads))
        )

    def hash_of(self, source: str) -> str:
        """Return the hash that an importer compiled now would record for a module."""
        return self._hash_of_stem(self._stem_of(source, self.verdicts), self._racket.machine)

    def has_same_inputs(self, module: Recorded, hash_of: Callable[[str], str]) -> bool:
        """Return whether all of a module's inputs, other than its source, match its record."""
        is_declared_same = module.imports_hash(hash_of, self._disk.digest_if_any) == module.record.imports_hash
        return is_declared_same and not self._undeclared_change(module, hash_of)

    def _undeclared_change(self, module: Recorded, hash_of: Callable[[str], str]) -> str | None:
        if loads_hash(module.loaded, hash_of) != module.record.loads_hash:
            return max(module.loaded, key=self._changed_at)
        inputs = module.record.inputs
        if self._files_to_install and (
            replaced := next((path for path in inputs if path in self._files_to_install), None)
        ):
            return replaced
        return inputs.first_changed(self._disk) or missing_collection_found(self.installation, inputs)

    def misplaced(self, source: str, module: Recorded) -> Verdict | None:
        """Find a fault that no hash shows: the record is of another place, or of a reader that has been superseded."""
        stem = module.stem
        if self._limits.elsewhere and any(is_within_any(used, self._limits.elsewhere) for used in module.imports):
            return Verdict(State.STALE, stem, "compiled outside the sandbox", unsound=True)
        move = self.places.move_of(source, module)
        if move and (move.is_certain or not self.obstacles.why_cannot_compile(source)):
            return Verdict(State.STALE, stem, move.reason, move.culprit, unsound=True)
        if reader := newer_reader(self._disk, self.locations, source, module):
            return Verdict(State.STALE, stem, "its language now has a reader in {}", reader, unsound=True)
        return None

    def touches(self, source: str) -> dict[str, int]:
        """List the times to set. Racket neither compiles a source from the future, nor loads its bytecode."""
        verdict = self.verdicts[source]
        times: dict[str, int] = {}
        if verdict.state in (State.FRESH, State.HELD):
            return times
        if not self._limits.stage and _is_future(self._disk.modified(source)):
            times[source] = self._now
        if verdict.state == State.TOUCH:
            times[f"{verdict.stem}.zo"] = verdict.modified
        return times

    def _take_as_fresh(self, source: str) -> Verdict:
        stem = self.locations.existing(source)
        signature = self._disk.signature(stem + ".zo") if stem else None
        return Verdict(State.FRESH, stem, modified=signature.modified_ns) if signature else ABSENT

    def _by_own_files(self, source: str) -> Recorded | Verdict:
        """Return a verdict from a module's source, bytecode and record, or the record if they all match."""
        disk = self._disk
        stem = self.locations.existing(source)
        if not stem or stem + ".zo" in self._orphans or not disk.is_file(stem + ".zo"):
            return Verdict(State.STALE, None, "not compiled yet") if disk.is_file(source) else ABSENT
        record = read_dep(disk, stem + ".dep")
        bytecode = self.locations.examine(stem)
        if not disk.is_file(source):
            if bytecode.is_intact or self._racket.release.is_unknown:
                return Verdict(State.FRESH, stem, modified=disk.modified(stem + ".zo"))
            return Verdict(State.HELD, stem, "its bytecode is damaged", misleads=True)
        if self._limits.trusting:
            return self._by_time(source, stem, 0)
        if self._racket.release.is_unknown and not (record and bytecode.is_intact):
            reason = "its bytecode is in a form that is for the compiler to check"
            return Verdict(State.MAYBE, stem, reason, left_to_compiler=bool(record))
        if not record:
            return Verdict(State.STALE, stem, "its .dep file is missing or damaged", unsound=True, lacks_record=True)
        if record.version != self._racket.version:
            return Verdict(State.STALE, stem, f"built by {record.version}")
        if not bytecode.is_intact or bytecode.version != record.version:
            return Verdict(State.STALE, stem, "its bytecode is damaged", unsound=True)
        # A record that another tool wrote does not say which bytecode goes with it.
        if (record.bytecode or disk.first_seen("bytecode", stem + ".dep", bytecode.digest)) != bytecode.digest:
            return Verdict(State.STALE, stem, "its bytecode was replaced", unsound=True)
        if disk.digest(source) != record.source_hash:
            return Verdict(State.STALE, stem, "source changed")
        if not record.bytecode and had_undeclared_reads(disk, source):
            return Verdict(State.STALE, stem, "another tool compiled it, and did not record what its macros read")
        return self.resolve(stem, record)

    def _by_imports(self, source: str, module: Recorded, verdicts: Mapping[str, Verdict]) -> Verdict:
        """Check a module whose own files match its record, given the `verdicts` on its imports."""
        stem = module.stem
        if verdict := self.misplaced(source, module):
            return verdict
        # In a cycle, an import has no verdict yet.
        unsettled = [used for used in module.modules if used in verdicts and verdicts[used].state >= State.MAYBE]
        if verdict := self._by_machine(source, module):
            return verdict._replace(needs=tuple(unsettled))
        if held := [used for used in unsettled if verdicts[used].state == State.HELD]:
            worst = max(held, key=lambda used: (verdicts[used].misleads, not verdicts[used].lacks_record))
            reason = "depends on {}, which is stale"
            return Verdict(State.STALE, stem, reason, worst, needs=tuple(unsettled), unsound=True)
        if unsettled:
            change = "changed" if verdicts[unsettled[0]].state == State.STALE else "may change"
            return Verdict(State.MAYBE, stem, f"depends on {{}}, which {change}", unsettled[0], needs=tuple(unsettled))
        newest = self._newest_import(module, verdicts)
        machine = module.record.machine or self._racket.machine

        def hash_of(used: str) -> str:
            return self._hash_of_stem(self._stem_of(used, verdicts), machine)

        now = module.imports_hash(hash_of, self._disk.digest_if_any)
        if now != module.record.imports_hash and not self._is_repackaged(source, module, newest, now):
            culprit = max(module.imports, key=self._changed_at, default=source)
            change = "changed" if self._disk.is_file(culprit) else "is gone"
            return Verdict(State.STALE, stem, f"depends on {{}}, which {change}", culprit)
        if changed := self._undeclared_change(module, hash_of):
            return Verdict(State.STALE, stem, "read {}, which changed", changed, unsound=True)
        return self._by_time(source, stem, newest)

    def _by_machine(self, source: str, module: Recorded) -> Verdict | None:
        """Check that the bytecode is for the wanted machine. Any that loads will do where it cannot be compiled."""
        racket = self._racket
        machine = module.record.machine
        if machine != racket.machine:
            reason = f"built for {machine or 'no machine in particular'}"
        elif racket.compiles_twice and not self._has_targets_bytecode(source, module.record):
            reason = "not compiled for the target yet"
        else:
            return None
        if machine in (None, racket.own_machine) and self.obstacles.why_cannot_compile(source):
            return None
        return Verdict(State.STALE, module.stem, reason, left_to_compiler=machine is None)

    def _has_targets_bytecode(self, source: str, own: DepFile) -> bool:
        stem = self.locations.targets(source)[-1]
        record = read_dep(self._disk, stem + ".dep")
        if not record or not self._disk.is_file(stem + ".zo"):
            return False
        is_alike = (record.source_hash, record.imports_hash) == (own.source_hash, own.imports_hash)
        return is_alike and record.machine == self._racket.target_machine

    def _by_time(self, source: str, stem: str, newest_import: int) -> Verdict:
        built = self._disk.modified(stem + ".zo")
        edited = self._disk.modified(source)
        if _is_future(max(built, edited)):
            return Verdict(State.TOUCH, stem, "dated in the future, so it gets the present time", modified=self._now)
        if max(edited, newest_import) // SECOND <= built // SECOND:
            return Verdict(State.FRESH, stem, modified=built)
        cause = "only touched" if edited // SECOND > built // SECOND else "depends on a file that was only touched"
        moment = max(self._now, edited, newest_import)
        return Verdict(State.TOUCH, stem, f"{cause}, so its bytecode gets a new time", modified=moment)

    def _within_limits(self, source: str, verdict: Verdict) -> Verdict:
        """Turn the verdict on a module that this run may not compile into one that asks for no work."""
        if verdict.state in (State.FRESH, State.HELD):
            return verdict
        if self.belongs_in_overlay(source):
            return self._with_installed_bytecode_left_alone(source, verdict)
        if not self.obstacles.why_cannot_compile(source):
            return verdict
        stem = verdict.stem
        built = self._disk.modified(stem + ".zo") if stem else 0
        is_loaded = bool(stem) and built // SECOND >= self._disk.modified(source) // SECOND
        only_suspected = verdict.state == State.MAYBE and not verdict.needs
        if verdict.state == State.TOUCH or only_suspected or (is_loaded and self._is_patched(source, verdict)):
            return Verdict(State.FRESH, stem, modified=built)
        misleads = is_loaded and not verdict.lacks_record
        below = self.verdicts.get(verdict.culprit)
        if below and below.state == State.HELD:
            # Racket may load the import from its source, but this bytecode still holds what it took from the old one.
            misleads = below.misleads or (misleads and not below.lacks_record)
        return verdict._replace(state=State.HELD, misleads=misleads)

    def _with_installed_bytecode_left_alone(self, source: str, verdict: Verdict) -> Verdict:
        if verdict.state != State.TOUCH or verdict.stem == self.locations.target(source):
            return verdict
        built = self._disk.modified(f"{verdict.stem}.zo")
        if built // SECOND >= self._disk.modified(source) // SECOND:  # so Racket loads it
            return Verdict(State.FRESH, verdict.stem, modified=built)
        return Verdict(State.STALE, verdict.stem, "its installed bytecode is older than its source")

    def _is_patched(self, source: str, verdict: Verdict) -> bool:
        """Return whether all that is wrong lies in read-only files, as when Guix has grafted a package."""
        module = self.recorded(source)
        if verdict.needs or not module or self.locations.examine(module.stem).version != self._racket.version:
            return False
        if not self.obstacles.is_read_only(source):
            return False
        sealed = self._disk.changed(module.stem + ".zo")
        return all(self.obstacles.is_read_only(used) or self._changed_at(used) <= sealed for used in module.modules)

    def _is_repackaged(self, source: str, module: Recorded, newest_import: int, imports_now: str) -> bool:
        """Recognize a module whose images were recompressed after compiling, as Debian does.

        An unpacked archive has its times in whole seconds. What it holds is noted, so that a later edit still shows.
        """
        disk = self._disk
        images = [used for used in module.imports if used.endswith((".png", ".gif")) and disk.is_file(used)]
        if not images or module.record.bytecode or not self.installation.is_in_main_scope(source):
            return False
        files = module.stem + ".zo", module.stem + ".dep", *images
        if any(disk.modified(file) % SECOND for file in files) or newest_import > disk.modified(module.stem + ".zo"):
            return False
        return disk.first_seen("repackaged", module.stem + ".dep", imports_now) == imports_now

    def _newest_import(self, module: Recorded, verdicts: Mapping[str, Verdict]) -> int:
        newest = 0
        for used, entry in zip(module.imports, module.record.imports, strict=True):
            modified = self._time_of_include(used) if entry.external else verdicts.get(used, ABSENT).modified
            if modified > newest and not _is_future(modified):
                newest = modified
        return newest

    def _time_of_include(self, path: str) -> int:
        signature = self._disk.signature(path)
        if not signature:
            return 0
        is_to_be_copied = self._disk.locate(path) != path  # into a sandbox, where no file is dated in the future
        return min(signature.modified_ns, self._now) if is_to_be_copied else signature.modified_ns

    def _changed_at(self, path: str) -> float:
        """Say when an import changed, only to name the likeliest cause: the record has one hash for all of them."""
        stem = self.verdicts.get(path, ABSENT).stem
        return self._disk.changed(f"{stem}.zo" if stem else path) or float("inf")

    def _stem_of(self, source: str, verdicts: Mapping[str, Verdict]) -> str | None:
        return verdicts[source].stem if source in verdicts else self.locations.existing(source)


def loads_hash(sources: Sequence[str], hash_of: Callable[[str], str]) -> str:
    return fingerprint(list(map(hash_of, sources))) if sources else ""


def _is_future(moment: int) -> bool:
    return moment // SECOND > time.time_ns() // SECOND
