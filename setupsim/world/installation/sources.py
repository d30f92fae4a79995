"""The packages that `--from` and `--from-main` name."""

import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from setupsim.values import limits
from setupsim.values.diagnostics import Place, SetupError
from setupsim.values.options import Options
from setupsim.values.paths import child
from setupsim.world.disk.observations import FOLDER
from setupsim.world.disk.view import Disk
from setupsim.world.info.file import INFO_NAMES

SANDBOX_HEADER = b";; A setupsim sandbox, format 1\n"
_NEVER_COPIED = {".git", ".hg", ".svn", "__pycache__"}
_PACKAGE_FIELD = re.compile(rb"define\s+(collection|deps)\s")
_TOOL_MARKERS = "pyvenv.cfg", "CACHEDIR.TAG"


class Source(NamedTuple):
    directory: str
    is_user: bool
    origin: str  # the option's argument, to which `--exclude` patterns are relative

    @property
    def name(self) -> str:
        return os.path.basename(self.directory)


class Sources:
    def __init__(self, disk: Disk, options: Options) -> None:
        self._disk, self._options = disk, options
        self._ours = {disk.real(path) for path in (options.prefix, options.destdir) if path}
        self._patterns = None
        if options.exclude:
            from pathspec import GitIgnoreSpec

            self._patterns = GitIgnoreSpec.from_lines(options.exclude)

    def packages(self) -> list[Source]:
        found: dict[str, Source] = {}
        for is_user, origins in (False, self._options.main_sources), (True, self._options.sources):
            for origin in origins:
                directories = list(self._packages_in(origin, origin, frozenset()))
                if not directories and not self._patterns:
                    advice = "a package is a directory with an info.rkt, or with modules of its own"
                    raise SetupError(Place(origin).error("no-package", "there is no package here", advice))
                for directory in directories:
                    source = Source(directory, is_user, origin)
                    first = found.setdefault(source.name, source)
                    if self._disk.real(first.directory) != self._disk.real(directory):
                        message = f"two packages are named {source.name}: this one and {first.directory}"
                        raise SetupError(Place(directory).error("name-clash", message, "rename or --exclude one"))
        return sorted(found.values(), key=lambda source: source.name)

    def _packages_in(self, directory: str, origin: str, above: frozenset[str]) -> Iterator[str]:
        entries = self._disk.entries(directory)
        if self._is_package(directory):
            yield directory
            return
        above |= {self._disk.real(directory)}
        for name, kind in entries.items():
            path = child(directory, name)
            searched = kind == FOLDER and name[0] != "." and not self.skips(origin, path, True)
            if searched and self._disk.real(path) not in above:
                yield from self._packages_in(path, origin, above)

    def _is_package(self, directory: str) -> bool:
        entries = self._disk.entries(directory)
        files = [name.lower() for name, kind in entries.items() if kind != FOLDER]
        if any(name in INFO_NAMES for name in files):
            return True
        # Without an info file, modules make a package, unless they stand beside packages.
        infos = (os.path.join(directory, name, "info.rkt") for name, kind in entries.items() if kind == FOLDER)
        small = (info for info in infos if self._disk.is_file(info) and self._disk.size(info) <= limits.INFO_BYTES)
        has_modules = any(name.endswith((".rkt", ".ss", ".scrbl")) for name in files)
        return has_modules and not any(_PACKAGE_FIELD.search(self._disk.read(info)) for info in small)

    def skips(self, origin: str, path: str, is_dir: bool) -> bool:
        if os.path.basename(path) in _NEVER_COPIED:
            return True
        if self._patterns and self._patterns.match_file(os.path.relpath(path, origin) + "/" * is_dir):
            return True
        if not is_dir:
            return False
        if self._disk.real(path) in self._ours:
            return True
        entries = self._disk.entries(path)
        if any(marker in entries for marker in _TOOL_MARKERS) or ("etc" in entries and is_sandbox(self._disk, path)):
            return True
        # A manual that setup rendered in place belongs to the installation that it was rendered for.
        return "synced.rktd" in entries and os.path.basename(os.path.dirname(path)) == "doc"


def is_sandbox(disk: Disk, directory: str) -> bool:
    config = os.path.join(directory, "etc", "config.rktd")
    return disk.is_file(config) and disk.read(config).startswith(SANDBOX_HEADER)
