"""Building on packages that are only in the stage. In the view, those that are needed are unpacked and registered."""

import os
import shutil
from collections.abc import Iterable
from functools import partial
from glob import escape, iglob

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.graphs import reachable
from setupsim.core.options import Options
from setupsim.core.paths import child, reroot
from setupsim.fs.writing import Files
from setupsim.model.info.file import INFO_NAMES
from setupsim.model.info.metadata import all_dependencies
from setupsim.model.installation import installation_of
from setupsim.model.scopes import Scope
from setupsim.tools.package import tables
from setupsim.tools.package.record import Unpacked, make_folders, read_record, record_file


def packages_in_stage(stage: str, scopes: Iterable[Scope]) -> dict[str, Unpacked]:
    found = {}
    for scope in scopes:
        for file in sorted(iglob(record_file(escape(reroot(scope.pkgs, stage)), "*"))):
            name = os.path.basename(os.path.dirname(file))
            if record := read_record(file):
                found[name] = Unpacked(name, scope, record)
    return found


def offer(stage: str, packages: Iterable[Unpacked], into: Scope | None = None) -> None:
    """Enter just enough for raco pkg to take dependencies as met. Which are needed is known only once it has run."""
    for name, own_scope, record in packages:
        scope = into or own_scope
        os.makedirs(child(scope.pkgs, name), exist_ok=True)
        for file in INFO_NAMES:
            if os.path.isfile(staged := reroot(os.path.join(own_scope.pkgs, name, file), stage)):
                _copy(staged, os.path.join(scope.pkgs, name, file))
        tables.set_package(scope, name, tables.entry_of(record))


def unpack_needed(options: Options, stage: str, offered: dict[str, Unpacked], names: Iterable[str]) -> list[Unpacked]:
    """Put in place the offered packages that some depend on, and withdraw the rest, so that they make no difference."""
    installation = installation_of(options)

    def dependencies(name: str) -> list[str]:
        package = installation.packages.get(name)
        return [each.name for each in all_dependencies(installation.info(package.directory))] if package else []

    needed = set(reachable(names, dependencies))
    for name, scope, record in offered.values():
        if name in needed:
            for path in _still_staged(stage, name, record.files):
                _copy(reroot(path, stage), path)
            make_folders(record)
            tables.enter(scope, name, record)
        else:
            tables.set_package(scope, name, None)
    return [package for name, package in offered.items() if name in needed]


def _still_staged(stage: str, name: str, files: list[str]) -> list[str]:
    """A packager may have moved manuals and man pages out, or compressed them. Modules must be there."""
    for path in files:
        if path.endswith((".rkt", ".zo")) and not os.path.lexists(reroot(path, stage)):
            message = f"this file of {name} is no longer in the stage, so nothing can be built on that package"
            raise SetupError(Place(reroot(path, stage)).error("not-found", message))
    return [path for path in files if os.path.lexists(reroot(path, stage))]


def _copy(staged: str, path: str) -> None:
    copy = partial(shutil.copy2, staged, follow_symlinks=False)
    Files.within(os.path.dirname(path)).put(path, copy)
