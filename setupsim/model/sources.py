"""The packages that `--from` and `--from-main` name."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from setupsim.core import limits
from setupsim.core.diagnostics import Diagnostic, Place, SetupError
from setupsim.core.notation.values import Symbol
from setupsim.core.notation.writer import brief
from setupsim.core.options import Options
from setupsim.core.paths import child
from setupsim.core.platforms import Platform
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FOLDER
from setupsim.model.archives import is_archive, unpacked
from setupsim.model.info import fields, metadata
from setupsim.model.info.file import INFO_NAMES, Info
from setupsim.model.releases import Release

SANDBOX_HEADER = b";; A setupsim sandbox, format 1\n"
_NEVER_COPIED = {".git", ".hg", ".svn", "__pycache__"}
_PACKAGE_FIELD = re.compile(rb"define\s+(collection|deps)\s")
_TOOL_MARKERS = "pyvenv.cfg", "CACHEDIR.TAG"


class Source(NamedTuple):
    """A package's folder, as an option named it."""

    name: str
    directory: str
    is_user: bool
    origin: str  # the option's argument, to which `--exclude` patterns are relative
    is_named: bool  # by the user, and not after its folder
    archive: str | None = None  # if it was given as one; the directory is then a temporary one

    @property
    def given(self) -> str:
        """Say where the user knows the package to be."""
        return self.archive or self.directory


class Sources:
    """Finds the packages in the folders that the options name."""

    def __init__(self, disk: Disk, options: Options, load: Callable[[str], Info], release: Release) -> None:
        self._disk = disk
        self._release = release
        self._options = options
        self._load = load
        self._ours = {disk.real(path) for path in (options.prefix, options.destdir, options.bytecode_cache) if path}
        self.skipped: dict[str, str] = {}  # each directory with the reason
        self.diagnostics: list[Diagnostic] = []
        self.namesakes: list[Source] = []  # left out, since an earlier one has the name
        self._patterns = None
        if options.exclude:
            from pathspec import GitIgnoreSpec

            self._patterns = GitIgnoreSpec.from_lines(options.exclude)

    def packages(self) -> list[Source]:
        """Find the packages, for all platforms."""
        real = self._disk.real
        found = dict[str, Source]()
        names = {real(self._only_package(directory, name)): name for directory, name in self._options.names}
        for is_user, origins in (False, self._options.main_sources), (True, self._options.sources):
            for origin in origins:
                archive = origin if is_archive(self._disk, origin) else None
                for directory in self._packages_of(origin):
                    name = names.get(real(directory))
                    base = directory if archive else origin
                    source = Source(name or os.path.basename(directory), directory, is_user, base, bool(name), archive)
                    first = found.setdefault(source.name, source)
                    if real(first.directory) != real(directory):
                        self._report_namesake(source, first)
        for source in found.values():
            self.skipped.pop(source.directory, None)
        return sorted(found.values(), key=lambda source: source.name)

    def _report_namesake(self, source: Source, first: Source) -> None:
        self.namesakes.append(source)
        message = f"two packages are named {source.name}: this one and {first.given}"
        advice = "leave one out with --exclude, or give it another name with --from NAME=DIR"
        self.diagnostics.append(Place(source.given).error("name-clash", message, advice))
        if not self._options.for_check:  # a run must not guess which was meant
            raise SetupError(self.diagnostics[-1])

    def _only_package(self, origin: str, name: str) -> str:
        found = self._packages_of(origin)
        if len(found) != 1:
            message = f"the name {name} is for one package, but there are {len(found)} here"
            raise SetupError(
                Place(origin).error("no-package", message, f"write {name}= before the package's own folder")
            )
        return found[0]

    def _packages_of(self, origin: str) -> list[str]:
        if is_archive(self._disk, origin):
            return [unpacked(self._disk, origin, self._release)]
        found = list(self._packages_in(origin, origin, frozenset()))
        if not found and not self._patterns:
            advice = "a package is a directory with an info.rkt, or with modules of its own"
            raise SetupError(Place(origin).error("no-package", "there is no package here", advice))
        real = [directory for directory in found if self._load(directory).file]
        wanted = {
            dependency.name for directory in real for dependency in metadata.all_dependencies(self._load(directory))
        }
        strays = [path for path in found if real and path not in real and os.path.basename(path) not in wanted]
        self.skipped |= dict.fromkeys(strays, "it has no info file, and is next to packages")
        return [directory for directory in found if directory not in strays]

    def _packages_in(self, directory: str, origin: str, above: frozenset[str]) -> Iterator[str]:
        entries = self._disk.entries(directory)
        mark = self._load(directory).fields.get("dirs-catalog")
        if mark is Symbol("ignore") and directory != origin:
            self.skipped[directory] = "its dirs-catalog is 'ignore"
            return
        if mark is not Symbol("subdirs") and self._is_package(directory):
            yield directory
            return
        above |= {self._disk.real(directory)}
        for name, kind in entries.items():
            path = child(directory, name)
            if kind != FOLDER or name[0] == "." or self._disk.real(path) in above:
                continue
            if self.skips(origin, path, is_dir=True):
                self.skipped[path] = "it is excluded, or a tool's own"
            else:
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

    def for_platform(self, sources: list[Source], platform: Platform) -> list[Source]:
        """Leave out the packages that the others depend on only with a `#:platform` that is another one."""
        requirements: list[tuple[str, str, str]] = []  # who wants which, and the platform if it is not this one
        for source in sources:
            info = self._load(source.directory)
            for name, _, spec, _ in metadata.all_dependencies(info):
                with suppress(SetupError):  # which the dependency check reports
                    is_known = fields.example_platform(info, "deps", spec)
                    is_other = is_known and not fields.platform_matches(info, "deps", spec, platform)
                    requirements.append((source.name, name, brief(spec) if is_other else ""))
        others = {name: spec for _, name, spec in requirements if spec}
        for _ in others.copy():  # what one that is wanted depends on is wanted too
            wanted = {name for user, name, spec in requirements if not spec and user not in others} & others.keys()
            if not wanted:
                break
            others = {name: spec for name, spec in others.items() if name not in wanted}
        for source in (source for source in sources if source.name in others):
            self.skipped[source.given] = f"it is a dependency only for #:platform {others[source.name]}"
        return [source for source in sources if source.name not in others]

    def skips(self, origin: str, path: str, is_dir: bool) -> bool:
        if is_never_copied(os.path.basename(path)):
            return True
        ending = "/" if is_dir else ""
        if self._patterns and self._patterns.match_file(os.path.relpath(path, origin) + ending):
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


def is_never_copied(name: str) -> bool:
    """Recognize version control's and Python's folders, and doit's database, which changes with every build."""
    return name in _NEVER_COPIED or name.startswith(".doit.db")


def is_sandbox(disk: Disk, directory: str) -> bool:
    """Recognize a sandbox by its header, or by its records of copies if an installer rewrote the configuration."""
    config = os.path.join(directory, "etc", "config.rktd")
    if not disk.is_file(config):
        return False
    records = (os.path.join(directory, "etc", "copied", scope) for scope in ("user", "main"))
    return disk.read(config).startswith(SANDBOX_HEADER) or any(map(disk.is_dir, records))
