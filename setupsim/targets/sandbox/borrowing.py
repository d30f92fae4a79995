"""What a sandbox takes from the layer below.

It uses the packages of the user's own scope where they are. What Racket looks for in one place only is copied in.
"""

import json
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from setupsim.core.diagnostics import SetupError
from setupsim.core.graphs import reachable
from setupsim.core.paths import child
from setupsim.model.info import fields, metadata
from setupsim.model.info.known_fields import COPYING
from setupsim.model.installation import Installation
from setupsim.model.layout import INDEX_NAME
from setupsim.model.packages import Package, read_packages
from setupsim.model.sources import Source

# Racket's headers and object files, by their directory, which may be one that other programs share.
_FOR_C = {
    "include": re.compile(r"(e?scheme|chezscheme|racket|sch|mzconfig|[su]config|stypes)\w*\.(h|inc)|\w+\.exp"),
    "lib": re.compile(r"mzdyn\w*\.o|msvc|gcc"),
}


class BorrowedIndex(NamedTuple):
    """The installation's index of manuals. A sandbox's own starts as a copy, and starts again when that changes."""

    source: str
    target: str
    needs_writing: bool
    record_file: str
    record: bytes


def borrowed_packages(lower: Installation, sources: list[Source]) -> list[Package]:
    disk = lower.disk
    given = {source.name for source in sources}
    pending = [name for source in sources for name in _needs(lower, source.directory) if name not in given]
    if not pending or not (lower.racket and lower.racket.user_paths):
        return []
    # One that is linked to a source is already in the sandbox, under its folder's name.
    copied = {disk.real(source.directory) for source in sources}
    installed = (package for package in read_packages(disk, lower.user.pkgs) if package.name not in given)
    available = {p.name: p for p in installed if disk.is_dir(p.directory) and disk.real(p.directory) not in copied}
    names = reachable(filter(available.get, pending), lambda n: _needs(lower, available[n].directory), available.get)
    return sorted(available[name] for name in names)


def _needs(lower: Installation, directory: str) -> Iterator[str]:
    info = lower.info(directory)
    for dependency in metadata.all_dependencies(info):
        with suppress(SetupError):
            if fields.platform_matches(info, "deps", dependency.platform, lower.platform):
                yield dependency.name


def installed_files(lower: Installation, packages: Iterable[Package]) -> dict[str, set[str]]:
    """Name the packages' foreign libraries and shared files, by the directory that the user's scope has them in."""
    found: dict[str, set[str]] = {}
    names = {package.name for package in packages}
    if not names:
        return found
    for collection in lower.collections:
        package = lower.package_of(collection.directory)
        if not package or package.name not in names:
            continue
        for field in COPYING:
            role = "lib" if field.endswith("libs") else "share"
            with suppress(SetupError):
                for path in fields.relative_paths(collection.info, field):
                    name = os.path.basename(os.path.normpath(path))
                    if lower.disk.exists(child(lower.user.destinations[role], name)):
                        found.setdefault(role, set()).add(name)
    return found


def files_for_c(lower: Installation, role: str) -> tuple[str, set[str]]:
    """Name the `include` or `lib` directory, and the files that an extension is built with from there."""
    directory = lower.layout.include if role == "include" else lower.main.lib
    return directory, set(filter(_FOR_C[role].fullmatch, lower.disk.entries(directory)))


def borrowed_index(lower: Installation, doc: str, record_file: str) -> BorrowedIndex | None:
    disk = lower.disk
    indexes = (child(place, INDEX_NAME) for place in lower.layout.search("doc-search-dirs", lower.main.doc))
    source = next(filter(disk.is_file, indexes), None)
    if not source:
        return None
    target = child(doc, INDEX_NAME)
    record = (json.dumps({INDEX_NAME: disk.digest(source)}) + "\n").encode()
    is_outdated = disk.exists(record_file) and not disk.has_content(record_file, record)
    return BorrowedIndex(source, target, is_outdated or not disk.is_file(target), record_file, record)
