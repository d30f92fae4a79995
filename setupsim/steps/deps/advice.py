"""Advice for dependency errors. In a sandbox, a package may be there under its folder's name, not its own."""

import re

from setupsim.core.paths import is_within_any, nearby
from setupsim.core.quoting import quoted
from setupsim.fs.observations import FOLDER
from setupsim.model.info import metadata
from setupsim.model.sources import Source
from setupsim.steps.common.setup import Setup

# What a repository's name, or an archive's, has around that of its package.
_DECORATION = re.compile(r"^(racket|rkt)[-_.]|([-_.](racket|rkt|git|master|main|v?[0-9][0-9.]*))+$")
_PART = re.compile(r"-(lib|doc|test)$")


class Advice:
    """Suggests a fix for each error in a package's dependencies."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._installation = setup.installation
        self._sources = setup.sandbox.sources if setup.sandbox else {}
        packages = setup.installation.packages
        installed = [source for source in self._sources.values() if source.name in packages]
        infos = (setup.installation.info(packages[source.name].directory) for source in installed)
        declared = {dependency.name for info in infos for dependency in metadata.all_dependencies(info)}
        self._unconfirmed = [source for source in installed if not source.is_named and source.name not in declared]

    def _collections(self, source: Source) -> list[str]:
        package = self._installation.packages[source.name]
        entries = self._setup.disk.entries(package.directory)
        return [package.collection] if package.collection else [name for name in entries if entries[name] == FOLDER]

    def _is_only_a_folders_name(self, source: Source) -> bool:
        is_usual = _PART.sub("", source.name) in self._collections(source)
        return source in self._unconfirmed and (not is_usual or bool(_DECORATION.search(source.name)))

    def likely_meant(self, wanted: str, user: str) -> Source | None:
        """Find the package that was probably meant by a name that no package has."""
        for source in (source for source in self._unconfirmed if source.name != user):
            stated = self._installation.info(self._installation.packages[source.name].directory).fields.get("pkg-name")
            if wanted in (stated, _DECORATION.sub("", source.name.lower())):
                return source
            has_collection = not {wanted, wanted.removesuffix("-lib")}.isdisjoint(self._collections(source))
            if has_collection and self._is_only_a_folders_name(source):
                return source
        return None

    def for_missing(self, wanted: str, user: str) -> str:
        if source := self.likely_meant(wanted, user):
            return f"{source.name} looks like it, under its folder's name: pass {_option(wanted, source)}"
        advice = f"raco pkg install {wanted}"
        return f"{advice}, or add its source with --from {wanted}=DIR" if self._setup.sandbox else advice

    def for_too_old(self, wanted: str) -> str:
        package = self._installation.packages.get(wanted)
        lower = ", or ask for an older version"
        if wanted in self._sources:
            return f"bring {nearby(self._sources[wanted].given)} up to date{lower}"
        if not package or wanted == "base":
            return f"use a newer Racket{lower}"
        advice = f"raco pkg update {wanted}"
        main_directories = self._installation.layout.search("pkgs-search-dirs", self._installation.main.pkgs)
        if is_within_any(package.directory, main_directories):
            advice = f"use a newer Racket if it came with this one; or else {advice}"
        return f"{advice}, or add a newer source with --from {wanted}=DIR" if self._setup.sandbox else advice

    def for_undeclared(self, provider: str, field: str, *, has_field: bool) -> str:
        source = self._sources.get(provider)
        if source and self._is_only_a_folders_name(source):
            return f"{provider} is only a folder's name: pass {_option('NAME', source)}, and add that NAME to {field}"
        return f'add to {field}: "{provider}"' if has_field else f'add the line: (define {field} \'("{provider}"))'


def _option(name: str, source: Source) -> str:
    flag = "--from" if source.is_user else "--from-main"
    return f"{flag} {quoted(f'{name}={nearby(source.given)}')}"
