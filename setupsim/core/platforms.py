"""The platform that is being set up for."""

import os
import re
import sys
from typing import NamedTuple

_UNIX_SYSTEMS = ("linux", "freebsd", "openbsd", "netbsd", "dragonfly", "solaris", "darwin", "cygwin", "gnu", "hurd")
KNOWN_SUBPATHS = (
    *("x86_64-linux", "aarch64-macosx", "win32\\x86_64", "x86_64-macosx", "i386-macosx", "ppc-macosx"),
    *("win32\\i386", "win32\\arm64", "x86_64-linux-natipkg", "aarch64-linux-natipkg", "i386-linux-natipkg"),
    *(f"{cpu}-{system}" for system in _UNIX_SYSTEMS for cpu in ("x86_64", "i386", "aarch64", "arm")),
    *(f"{cpu}-linux" for cpu in ("ppc", "ppc64", "ppc64le", "riscv64", "s390x", "loongarch64")),
)
_CPU_ALIASES = {"arm64": "aarch64", "amd64": "x86_64", "i686": "i386", "x86": "i386", "ppc64le": "ppc64"}


class Platform(NamedTuple):
    """A target, named by Racket's library subpath."""

    subpath: str  # (system-library-subpath #f)
    variant: str = "cs"

    @property
    def system(self) -> str:
        """Name the system as Racket's `system-type` does."""
        if self.subpath.startswith("win32"):
            return "windows"
        return "macosx" if "macosx" in self.subpath else "unix"

    @property
    def cpu(self) -> str:
        name = self.subpath.rpartition("\\")[2].partition("-")[0]
        return "arm" if name.startswith("armv") else _CPU_ALIASES.get(name, name)

    @property
    def separator(self) -> str:
        return "\\" if self.system == "windows" else "/"

    @property
    def ignores_case(self) -> bool:
        return self.system != "unix"

    def subpath_for(self, variant: str | None) -> str:
        return self.subpath if variant in (None, "cgc") else f"{self.subpath}{self.separator}{variant}"

    def runs_on(self, other: "Platform") -> bool:
        return self.subpath.removesuffix("-natipkg") == other.subpath.removesuffix("-natipkg")


def parse_subpath(text: str) -> str | None:
    """Spell a subpath as Racket does, or return None if `text` is not one."""
    if found := re.fullmatch(r"win32[\\/]+(\w+)", text):
        return f"win32\\{found[1]}"
    return text if re.fullmatch(rf"\w+-(macosx|{'|'.join(_UNIX_SYSTEMS)})(-\w+)*", text) else None


def host_platform() -> Platform:
    """Guess what a Racket on this machine would say, for when there is none to ask."""
    machine = os.uname().machine if hasattr(os, "uname") else os.environ.get("PROCESSOR_ARCHITECTURE", "AMD64")
    cpu = _CPU_ALIASES.get(machine.lower(), machine.lower())
    if sys.platform == "win32":
        return Platform("win32\\" + ("arm64" if cpu == "aarch64" else cpu))
    return Platform(f"{cpu}-{'macosx' if sys.platform == 'darwin' else sys.platform.rstrip('0123456789')}")
