"""Choosing what to record of all that was seen while a module was compiled: that which Racket's own record lacks."""

import os
from collections.abc import Iterable

from setupsim.engine.inputs import ABSENT, Inputs, content_of, is_content
from setupsim.freshness.modules.judging import FreshnessJudge
from setupsim.freshness.modules.verdicts import Recorded
from setupsim.values.graphs import reachable
from setupsim.values.paths import is_within, is_within_any
from setupsim.world.bytecode.depfile import Import
from setupsim.world.installation.info_caches import OVERLAYS, links_files, own_tables
from setupsim.world.installation.model import Installation


def undeclared_inputs(installation: Installation, declared: Iterable[str], read: Inputs) -> Inputs:
    """Leave out the `declared` files, and what Racket's libraries read in order to find things."""
    followed = set(map(os.path.realpath, declared))
    found = {path: state for path, state in read.items() if os.path.realpath(path) not in followed}
    found = {_behind_overlay(path): state for path, state in found.items() if not _is_of_building(path, state)}
    if not found:
        return found
    tables = own_tables(installation) | {os.path.join(installation.main.lib, "system.rktd")}
    roots = {root.directory for root in installation.roots if not root.name}
    in_vain = {
        path: state
        for path, state in found.items()
        if os.path.dirname(path) in roots and not installation.directories_of(os.path.basename(path))
    }
    if ABSENT in in_vain.values():  # a collection of that name may come by a link, too
        in_vain |= {file: content_of(installation.disk, file) for file in links_files(installation)}
    found = {
        path: state
        for path, state in found.items()
        if path not in tables and (is_content(state) or not _is_a_search(installation, roots, path))
    }
    return {path: state for path, state in sorted((found | in_vain).items()) if OVERLAYS not in path.split(os.sep)}


def _behind_overlay(path: str) -> str:
    return os.path.realpath(path) if OVERLAYS in path.split(os.sep) else path


def _is_of_building(path: str, state: str) -> bool:
    folder, name = os.path.split(path)
    is_data = is_content(state) and not name.endswith((".zo", ".dep"))
    return name == "compiled" or (os.path.basename(folder) == "compiled" and not is_data)


def _is_a_search(installation: Installation, roots: set[str], path: str) -> bool:
    """Recognize a look for a collection, or for one of the installation's own folders."""
    own = installation.layout.addon_dir, installation.layout.config_dir, *installation.main.destinations.values()
    is_package = installation.package_of(os.path.dirname(path)) is not None
    return path in roots or os.path.dirname(path) in roots or (is_within_any(path, own) and not is_package)


def undeclared_loads(judge: FreshnessJudge, source: str, module: Recorded, used: Iterable[str]) -> list[str]:
    """List the modules that were loaded, as by `dynamic-require`, and that no import leads to."""
    missing = set(used) - {source}
    for each in reachable(module.modules, judge.recorded_imports):
        missing.discard(each)
        if not missing:
            break
    return sorted(missing)


def as_import(installation: Installation, source: str) -> Import:
    """Name a module of the installation by its collection, so that the record is good in another copy of that."""
    directory, file = os.path.split(source)
    # Racket itself asks for a language's main module, which need not exist, in case it has a reader.
    is_library = installation.is_in_main_scope(source) or not installation.disk.is_file(source)
    for name, tops in installation.search_path.value.tops.items() if is_library else ():
        for top in (top for top in tops if is_within(directory, top)):
            return Import(name + directory[len(top) :].replace(os.sep, "/"), file)
    return Import("", source)
