"""The variants of Racket that an installation has, and the suffixes that distinguish their executables."""

import mmap
import re
from functools import cached_property
from typing import NamedTuple

from setupsim.core.notation.values import Symbol
from setupsim.core.paths import child
from setupsim.model.installation import Installation
from setupsim.model.probe import Racket

SUFFIXES = {"cs": "CS", "3m": "BC", "cgc": "CGC"}
_MARKER = b"bINARy tYPe:"


class Variant(NamedTuple):
    name: str
    suffix: str  # in the case that Windows and macOS applications keep
    executable: str


class Variants:
    """Which builds of Racket an installation has, and the suffixes of their executables."""

    def __init__(self, installation: Installation, racket: Racket | None) -> None:
        """`racket` is the one that can work for the installation's platform."""
        self._installation = installation
        self._racket = racket
        self._disk = installation.disk
        self._system = installation.platform.system
        self._running = installation.platform.variant

    def suffix(self, variant: str) -> str:
        configured = self._installation.layout.config.get(Symbol(f"{variant}-suffix"))
        if isinstance(configured, str):
            return configured
        return "" if variant == self._plain else SUFFIXES[variant]

    def available(self, *, graphical: bool) -> list[Variant]:
        """List the variants that get a launcher, the running one first."""
        role = "lib" if graphical else "bin"
        if not self._racket:
            directory = self._installation.main.destinations[role]
            suffix = self.suffix(self._running)
            return [Variant(self._running, suffix, child(directory, self._file(suffix, graphical=graphical)))]
        found = [
            Variant(name, self.suffix(name), executable)
            for name in sorted(SUFFIXES, key=lambda name: name != self._running)
            if (executable := self._find(role, self._file(self.suffix(name), graphical=graphical)))
        ]
        # As in Racket, an installation without GRacket gets no graphical launchers.
        return found if found or graphical else [Variant(self._running, "", self._racket.executable)]

    def _file(self, suffix: str, *, graphical: bool) -> str:
        if self._system == "windows":
            return f"GRacket{suffix}.exe" if graphical else f"Racket{suffix}.exe"
        if self._system == "macosx" and graphical:
            return f"GRacket{suffix}.app"
        return ("gracket" if graphical else "racket") + suffix.lower()

    def _find(self, role: str, name: str) -> str | None:
        directories = self._installation.main.destinations[role], *self._installation.layout.below(role)
        return next(filter(self._disk.exists, (child(directory, name) for directory in directories)), None)

    @cached_property
    def _plain(self) -> str | None:
        """Name the variant of the executable that has no suffix."""
        if not self._racket:
            return self._running
        path = self._find("bin", self._file("", graphical=False))
        if not path or not self._disk.is_file(path):
            return None if self._find("bin", self._file(SUFFIXES[self._running], graphical=False)) else self._running
        if self._disk.real(path) == self._racket.executable:
            return self._running
        return self._disk.derive("variant", path, _marked_variant) if self._disk.size(path) else "3m"


def _marked_variant(executable: str) -> str:
    with open(executable, "rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as image:
        start = image.find(_MARKER)
        found = re.match(rb"e?..(.)", image[start + len(_MARKER) : start + len(_MARKER) + 4], re.DOTALL)
    return {b"c": "cgc", b"s": "cs"}.get(found[1], "3m") if found and start >= 0 else "3m"
