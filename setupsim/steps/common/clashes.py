"""Name clashes between packages. Each pair of packages gets one diagnostic, however many names clash."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from setupsim.core.diagnostics import Diagnostic, counted
from setupsim.core.native.formats import examine
from setupsim.core.native.library import FORMATS, LibraryError
from setupsim.model.collections import Collection
from setupsim.steps.common.setup import Setup

_SHOWN = 5
# What the words of a package's name say of its system and processor.
_SYSTEMS = {
    "windows": "win|win32|win64|windows|mingw",
    "macosx": "mac|macos|macosx|osx|darwin",
    "unix": "linux|unix|natipkg|freebsd|openbsd|netbsd",
}
_CPUS = {
    "x86_64": "x86[-_]64|amd64|x64|win64",
    "i386": "i[36]86|x86(?![-_]64)|ia32",
    "aarch64": "aarch64|arm64",
    "arm": "arm|arm32|armhf|armv[67]l?",
    "ppc": "ppc",
}


class Clash(NamedTuple):
    """Two declarations that want the same name."""

    diagnostic: Diagnostic
    claimants: frozenset[str]
    name: str  # the name that both want

    @property
    def key(self) -> tuple[frozenset[str], str, str]:
        return self.claimants, self.diagnostic.code, self.diagnostic.severity


Finding = Diagnostic | Clash


class BuiltFor(NamedTuple):
    """The platform that a package or a file is for, as far as that is known."""

    system: str = ""
    cpus: frozenset[str] = frozenset()

    def excludes(self, other: "BuiltFor") -> bool:
        if self.system and other.system and self.system != other.system:
            return True
        return bool(self.cpus and other.cpus) and self.cpus.isdisjoint(other.cpus)


def claimant(setup: Setup, collection: Collection) -> str:
    package = setup.installation.package_of(collection.directory)
    return package.name if package else collection.name


def platform_in_name(name: str) -> BuiltFor:
    def matching(words: dict[str, str]) -> list[str]:
        return [
            meaning for meaning, word in words.items() if re.search(f"(?<![a-z0-9])({word})(?![a-z0-9])", name.lower())
        ]

    return BuiltFor(min(matching(_SYSTEMS), default=""), frozenset(matching(_CPUS)))


def platform_of(setup: Setup, collection: Collection, source: str | None) -> BuiltFor:
    """Find what platform a file is for: from the binary if it is one, or else from the package's name."""
    disk = setup.disk
    with suppress(LibraryError, OSError):
        if source and disk.is_file(source) and (library := disk.derive("library", disk.locate(source), examine)):
            return BuiltFor(
                next(system for system in FORMATS if FORMATS[system] == library.format), frozenset(library.cpus)
            )
    return platform_in_name(claimant(setup, collection))


def fold_clashes(findings: Iterable[Finding]) -> Iterator[Diagnostic]:
    pairs: dict[tuple[object, ...], dict[str, Diagnostic]] = {}
    for finding in findings:
        if isinstance(finding, Clash):
            pairs.setdefault(finding.key, {}).setdefault(finding.name, finding.diagnostic)
        else:
            yield finding
    for contested in pairs.values():
        (_, first), *rest = sorted(contested.items())
        names = [name for name, _ in rest[:_SHOWN]]
        if len(rest) > _SHOWN:
            names.append(counted(len(rest) - _SHOWN, "other"))
        yield first._replace(message=f"{first.message}\nthe same goes for {', '.join(names)}") if rest else first
