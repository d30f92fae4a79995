"""Which of the modules that are due the bytecode cache has, compiled from just what they would be compiled from."""

from collections.abc import Callable

from setupsim.freshness.judging import FreshnessJudge, State
from setupsim.freshness.readers import newer_reader
from setupsim.freshness.relocation import misdirected_import
from setupsim.world.bytecode.depfile import imports_hash
from setupsim.world.bytecode.store import Entry, Store
from setupsim.world.disk.view import Disk


class Matcher:
    def __init__(self, store: Store, staleness: FreshnessJudge, disk: Disk, judge: Callable[[str], object]) -> None:
        """`judge` has `staleness` reach a verdict on a module."""
        self._store, self._staleness, self._disk, self._judge = store, staleness, disk, judge
        self.hits: dict[str, Entry] = {}  # imports first
        self._hashes: dict[str, str | None] = {}  # what each module's will be, if that is known

    def look_for(self, source: str) -> None:
        """And for all that it imports, since a module matches only once their bytecode is known."""
        stack, waiting = [source], dict[str, list[tuple[Entry, list[str]]]]()
        while stack:
            path = stack[-1]
            if path in waiting and path not in self._hashes:
                found = next((entry for entry, imports in waiting[path] if self._matches(path, entry, imports)), None)
                self._hashes[path] = found.compiled_hash if found else None
                self.hits |= {path: found} if found else {}
            elif path not in self._hashes:
                waiting[path] = self._open(path)
                imported = (
                    pair for entry, imports in waiting[path] for pair in zip(imports, entry.record.imports, strict=True)
                )
                stack += [
                    used for used, how in imported if not (how.external or used in waiting or used in self._hashes)
                ]
                continue
            stack.pop()

    def _open(self, source: str) -> list[tuple[Entry, list[str]]]:
        self._judge(source)
        verdict, locations = self._staleness.verdicts[source], self._staleness.locations
        if verdict.is_due:
            return [
                (entry, list(map(locations.source_of, entry.record.imports))) for entry in self._store.entries(source)
            ]
        self._hashes[source] = None if verdict.state == State.HELD else locations.compiled_hash(verdict.stem)
        return []

    def _matches(self, source: str, entry: Entry, imports: list[str]) -> bool:
        disk, hashes = self._disk, []
        for used, how in zip(imports, entry.record.imports, strict=True):
            digest = disk.is_file(used) and disk.digest(used) if how.external else self._hashes.get(used)
            if not digest:
                return False
            hashes.append((digest, how))
        return (
            imports_hash(hashes) == entry.record.imports_hash
            and not misdirected_import(disk, source, imports, entry.record.imports)
            and not newer_reader(disk, self._staleness.locations, source, imports, entry.record.imports)
        )
