"""Checking that bytecode is still in the place that it was compiled for. The bytecode cache uses the same check.

Most bytecode works anywhere. Some contains an absolute path or a package's name, and its `.dep` file then gets a mark:
a hash of those. Guessing is needed only for a record without a mark, which another tool may have written.
"""

import os
from typing import NamedTuple

from setupsim.core.paths import is_within_any
from setupsim.fs.cache import fingerprint
from setupsim.model.installation import Installation
from setupsim.steps.compile.staleness.embedded_paths import Embedded, embedded_in, may_hold_paths
from setupsim.steps.compile.staleness.relocation import (
    files_beside_a_link,
    imports_now_outside_their_collection,
    misdirected_import,
    unexplained_import,
)
from setupsim.steps.compile.staleness.verdicts import Recorded

_PATHS = "paths"  # a mark of this kind also covers the packages' names
_PACKAGES = "packages"
_EMBEDDED = "embedded"


class Move(NamedTuple):
    reason: str
    culprit: str = ""
    is_certain: bool = False  # that the record names a wrong file; any other move is ignored if nothing can be done


class PlaceMarks:
    """Makes the mark of a module's place, and compares it with where the module now is."""

    def __init__(self, installation: Installation) -> None:
        self._installation = installation
        self._disk = installation.disk

    def move_of(self, source: str, module: Recorded, bytecode: bytes | None = None) -> Move | None:
        """Return why a module seems to have been compiled elsewhere. Pass `bytecode` if it is not on disk."""
        mark = module.record.place
        kind = mark.partition(" ")[0]
        if kind == _PATHS and mark == self._mark(kind, source, module):
            return None
        if meant := misdirected_import(self._disk, source, module):
            return Move("compiled elsewhere, without {}", meant, is_certain=True)
        if kind == _PATHS:
            return Move("it was compiled for another place, and holds paths from there")
        if outside := imports_now_outside_their_collection(self._disk, source, module):
            return Move("it was compiled for another path to {}", outside[0])
        if mark and mark != self._mark(kind, source, module):
            return Move("it holds the name of a package that has changed")
        if used := unexplained_import(self._disk, source, module):
            return Move("it uses {} by a path that may be from another place", used)
        # Bytecode that setupsim recorded was searched then. Reading all of a distribution would take too long.
        if mark or module.record.bytecode or self._installation.is_in_main_scope(source):
            return None
        if bytecode is not None:
            return self._embedded_move(source, embedded_in(bytecode, source))
        file = module.stem + ".zo"
        embedded = self._disk.derive(_EMBEDDED, file, lambda _: embedded_in(self._disk.read(file), source))
        return self._embedded_move(source, embedded)

    def mark_for(self, source: str, module: Recorded, bytecode: bytes) -> str:
        """Make the mark for a module that has just been compiled. It is empty if the bytecode works anywhere."""
        installation = self._installation
        directory = os.path.dirname(source)
        scopes = installation.main.collects, installation.user.collects
        nearby = {directory, self._disk.real(directory), os.path.expanduser("~"), *scopes}
        nearby.update(map(os.path.dirname, module.imports))
        # Nothing says where an undeclared path would lead from another place.
        has_own_paths = module.record.inputs or not all(load.collection for load in module.record.loads)
        if has_own_paths or may_hold_paths(bytecode, nearby) or self.move_of(source, module, bytecode):
            return self._mark(_PATHS, source, module)
        return self._mark(_PACKAGES, source, module) if embedded_in(bytecode, source).packages else ""

    def _mark(self, kind: str, source: str, module: Recorded) -> str:
        files = source, *module.imports
        terms: list[object] = [self._package_of(file) for file in files]
        if kind == _PATHS:
            terms += map(self._disk.real, files)
            terms += files_beside_a_link(self._disk, source)
            terms += imports_now_outside_their_collection(self._disk, source, module)
        if kind == _PATHS and module.record.inputs:
            terms += self._installation.found_by_search(module.record.inputs)
        return f"{kind} {fingerprint(terms)}"

    def _package_of(self, file: str) -> str | None:
        self._disk.memo.depend_on(self._installation.known_packages.version)
        package = self._installation.package_of(os.path.dirname(file))
        return package.name if package else None

    def _embedded_move(self, source: str, embedded: Embedded) -> Move | None:
        directory = os.path.dirname(source)
        for path in embedded.own_paths:
            is_here = is_within_any(os.path.normpath(path), (directory, self._disk.real(directory)))
            if not is_here and os.fsencode(path) not in self._disk.read(source):
                return Move("it holds the path {}", path)
        if embedded.own_packages and self._package_of(source) not in embedded.own_packages:
            return Move("it holds the name of a package that has changed")
        return None


def is_tied_to_paths(module: Recorded) -> bool:
    """Return whether a module's bytecode and record are of use only where they were made."""
    record = module.record
    return record.place.startswith(_PATHS) or not all(entry.collection for entry in record.imports)
