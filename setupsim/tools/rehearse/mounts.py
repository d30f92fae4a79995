"""Linux's table of mounts, and what this process may do with mounts."""

import os
import re
from contextlib import suppress

from setupsim.core.paths import upwards

_CAP_SYS_ADMIN = 21
_REMOTE = "fuse", "nfs", "cifs", "smb", "9p", "virtiofs", "ceph", "afs", "autofs", "vboxsf"


def mount_types() -> dict[str, str]:
    """Return each mount point with the type of its file system. A chroot may have no table."""
    found = {}
    with suppress(OSError), open("/proc/self/mountinfo", "rb") as stream:
        for line in stream:
            fields = line.split(b" ")
            point = re.sub(rb"\\([0-7]{3})", lambda code: bytes([int(code[1], 8)]), fields[4])
            found[os.fsdecode(point)] = os.fsdecode(fields[fields.index(b"-") + 1])
    return found


def type_at(path: str, mounts: dict[str, str]) -> str:
    return next((mounts[folder] for folder in upwards(path) if folder in mounts), "")


def is_remote(mount_type: str) -> bool:
    """Recognize a file system that depends on a server, which may have stopped answering."""
    return mount_type.startswith(_REMOTE)


def may_mount() -> bool:
    """Return whether this process can mount without a user namespace of its own."""
    with suppress(OSError), open("/proc/self/status", "rb") as stream:
        found = re.search(rb"^CapEff:\s*(\w+)", stream.read(), re.MULTILINE)
        return os.geteuid() == 0 and found is not None and bool(int(found[1], 16) >> _CAP_SYS_ADMIN & 1)
    return False


def knows_all_users() -> bool:
    """Return whether a view will know every user. A user namespace knows only the one who made it."""
    with suppress(OSError), open("/proc/self/uid_map", "rb") as stream:
        return may_mount() and stream.read().split() == [b"0", b"0", b"4294967295"]
    return False


def linux_version() -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
