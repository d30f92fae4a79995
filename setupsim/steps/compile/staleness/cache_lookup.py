"""Finding a bytecode cache entry that was compiled from exactly a module's current inputs."""

from collections.abc import Callable

from setupsim.steps.compile.staleness.cache_entries import ModuleEntry, StoredModules
from setupsim.steps.compile.staleness.checker import StalenessChecker
from setupsim.steps.compile.staleness.readers import newer_reader
from setupsim.steps.compile.staleness.verdicts import Recorded, State


class CacheLookup:
    """Checks a module's cache entries by the same rules as its bytecode on disk."""

    def __init__(self, store: StoredModules, checker: StalenessChecker) -> None:
        self._store = store
        self._checker = checker
        self._disk = checker.installation.disk
        self._candidates: dict[str, list[tuple[ModuleEntry, Recorded]]] = {}

    def imports_of(self, source: str) -> list[str]:
        """List the modules whose bytecode must be known before `source` can be looked up."""
        return list(dict.fromkeys(used for _, module in self._candidates_for(source) for used in module.modules))

    def find(self, source: str, hash_of: Callable[[str], str]) -> ModuleEntry | None:
        """Find the entry that fits, given the hash that each import has or will have."""
        checker = self._checker
        for entry, module in self._candidates_for(source):
            if not checker.has_same_inputs(module, hash_of):
                continue
            has_moved = checker.places.move_of(source, module, entry.zo)
            if not has_moved and not newer_reader(self._disk, checker.locations, source, module):
                return entry
        return None

    def _candidates_for(self, source: str) -> list[tuple[ModuleEntry, Recorded]]:
        if source not in self._candidates:
            stem = self._checker.locations.target(source)
            entries = self._store.get(source, self._disk.digest(source))
            self._candidates[source] = [(entry, self._checker.resolve(stem, entry.record)) for entry in entries]
        return self._candidates[source]


class Forecast:
    """Predicts, for a plan, which modules will be restored without anything being compiled first."""

    def __init__(self, lookup: CacheLookup, checker: StalenessChecker, ensure_checked: Callable[[str], object]) -> None:
        """`ensure_checked` makes `checker` check a module."""
        self._lookup = lookup
        self._checker = checker
        self._ensure_checked = ensure_checked
        self.hits: set[str] = set()
        self._hashes: dict[str, str] = {}  # each module's future hash; empty if unknown

    def look_for(self, source: str) -> None:
        """Look for a module and all that it imports, imports first."""
        stack = [source]
        opened = set()
        while stack:
            path = stack[-1]
            if path not in opened and path not in self._hashes:
                opened.add(path)
                self._ensure_checked(path)
                if self._checker.verdicts[path].is_out_of_date:
                    stack += [used for used in self._lookup.imports_of(path) if used not in opened]
                continue
            if path not in self._hashes:
                self._hashes[path] = self._future_hash(path)
            stack.pop()

    def _future_hash(self, source: str) -> str:
        verdict = self._checker.verdicts[source]
        if not verdict.is_out_of_date:
            return "" if verdict.state == State.HELD else self._checker.hash_of(source)
        entry = self._lookup.find(source, lambda used: self._hashes.get(used, ""))
        if not entry:
            return ""
        self.hits.add(source)
        return entry.compiled_hash
