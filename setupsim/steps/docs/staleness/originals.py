"""Where the images, style sheets and scripts in a rendered manual may have been copied from."""

import os
import re
from collections.abc import Iterable, Iterator
from functools import cache

from setupsim.core.graphs import reachable
from setupsim.core.paths import MODULE_SUFFIXES, is_within, resolve
from setupsim.fs.observations import FILE
from setupsim.fs.trees import walk
from setupsim.model.bytecode.locations import Locations
from setupsim.model.bytecode.mentions import assets, mentioned_files
from setupsim.model.installation import Installation

_NUMBER = re.compile(r"_\d+(?=\.[^.]*$)")  # the builder numbers the copies of files that have one name


def originals(
    installation: Installation, bytecode: Locations, source: str, directory: str, copies: Iterable[str]
) -> dict[str, list[str]]:
    """Find for each copy the files of its name, in the manual's collection or named by one of its modules."""
    wanted = {copy: {copy, _NUMBER.sub("", copy)} for copy in copies}
    if not wanted:
        return {}
    names = set[str]().union(*wanted.values())
    disk = installation.disk
    # A string is relative to the manual's source, and a runtime path to its own module.
    named = (
        resolve(os.path.dirname(base), name)
        for module in _modules(installation, bytecode, source)
        for name in assets(disk, module)
        if os.path.basename(name) in names
        for base in (module, source)
    )

    def is_skipped(path: str, is_dir: bool) -> bool:
        name = os.path.basename(path)
        return is_dir and (name in ("doc", "compiled") or name[0] == "." or bool(disk.link_target(path)))

    below = walk(disk, directory, keep_links=False, skip=is_skipped)
    near = sorted(path for path, kind in below if kind == FILE and os.path.basename(path) in names)
    found = dict.fromkeys([*near, *filter(disk.is_file, named)])
    return {copy: [path for path in found if os.path.basename(path) in alike] for copy, alike in wanted.items()}


def _modules(installation: Installation, bytecode: Locations, source: str) -> Iterator[str]:
    """Yield all modules that a manual uses, directly or not, except the core collections."""
    disk = installation.disk
    source_of = cache(bytecode.source_of)
    modules = reachable(
        mentioned_files(disk, source) if disk.is_file(source) else [source],
        lambda module: map(source_of, bytecode.imports_of(module)),
        lambda used: not is_within(used, installation.main.collects),
    )
    return (module for module in modules if module.endswith(MODULE_SUFFIXES) and disk.has_file(module))
