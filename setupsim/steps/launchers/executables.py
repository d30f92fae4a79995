"""The launchers that only Racket's own library can make: Windows executables and macOS applications."""

import os
import struct
from typing import NamedTuple

from setupsim.core.effects import MakeLauncher, Remember
from setupsim.steps.common import simulation
from setupsim.steps.common.setup import Setup
from setupsim.steps.launchers.content import LauncherRequest, flags_of, is_relative
from setupsim.steps.launchers.declarations import INITIAL_FLAGS
from setupsim.steps.launchers.sites import Site

_COMPANIONS = ".icns", ".ico", ".lch", ".creator", ".filetypes", ".utiexports", ".extreg", ".startmenu"
_MISSING = "does not exist yet"
_NOT_OURS = "another tool made it, and it differs from what it should be"
_UNFINISHED_MARK = b"[Replace me for EXE hack"  # the library overwrites it when the command line is in place
_SECTION = struct.Struct("<16xII16x")  # of a PE file's table of sections: the size and the position of one


class Executable(NamedTuple):
    job: MakeLauncher
    reason: str  # why it is to be made; empty if it is right
    remember: list[Remember]


def check_executable(setup: Setup, request: LauncherRequest, site: Site) -> Executable:
    disk = setup.disk
    launcher = request.launcher
    flags = flags_of(setup, launcher, site)
    job = MakeLauncher(
        path=site.path,
        family=launcher.family,
        name=launcher.name,
        flags=flags[len(INITIAL_FLAGS.get(launcher.family, ())) :],  # Racket adds those
        companions=launcher.companions,
        mode=site.mode,
        relative=is_relative(setup, site),
        variant=request.variant.name,
    )
    companions = [launcher.companions + suffix for suffix in _COMPANIONS if disk.is_file(launcher.companions + suffix)]
    inputs = {launcher.name: repr((job, setup.racket))}
    inputs.update((os.path.basename(path), disk.digest(path)) for path in companions)
    changes = simulation.changes(setup, ("launcher", site.path), inputs)
    remember = changes.remember
    reasons = list(changes.reasons.values())
    if changes.is_new:
        reasons = [_NOT_OURS if setup.racket else _MISSING]
    if setup.racket and not disk.exists(site.path):
        reasons = [_MISSING]
    elif setup.racket and setup.platform.system == "windows":
        if not (disk.is_file(site.path) and disk.derive("whole", site.path, lambda path: _is_whole(disk.read(path)))):
            reasons = ["it is damaged"]
        elif changes.is_new and _matches_rackets_output(setup, request, site, companions):
            reasons = []
    return Executable(job, reasons[0] if reasons else "", remember)


def _is_whole(image: bytes) -> bool:
    """Say whether an executable has its command line, and all the sections that its header lists."""
    try:
        (header,) = struct.unpack_from("<I", image, 0x3C)
        magic, count, optional_size = struct.unpack_from("<4s2xH12xH2x", image, header)
        table = header + 24 + optional_size
        ends = [sum(_SECTION.unpack_from(image, table + index * _SECTION.size)) for index in range(count)]
    except struct.error:
        return False
    return magic == b"PE\0\0" and max(ends, default=0) <= len(image) and _UNFINISHED_MARK not in image


def _matches_rackets_output(setup: Setup, request: LauncherRequest, site: Site, companions: list[str]) -> bool:
    """Check a launcher that we have no record of: it holds the right command line, and is newer than its parts."""
    disk = setup.disk
    executable = request.variant.executable
    if any(disk.modified(part) > disk.modified(site.path) for part in (executable, *companions) if disk.is_file(part)):
        return False
    flags = [flag.encode() + b"\0" for flag in flags_of(setup, request.launcher, site)]
    program = os.path.basename(executable) if is_relative(setup, site) else executable
    # Each word has its length before it, and a length of 0 ends them.
    command = program.encode() + b"\0" + b"".join(len(flag).to_bytes(4, "little") + flag for flag in flags) + bytes(4)
    return disk.derive(("command line", command), site.path, lambda path: command in disk.read(path))
