"""Explaining why a private view cannot be made on this machine, and how to fix that."""

import os
from contextlib import suppress

from setupsim.core.diagnostics import Place, SetupError
from setupsim.tools.rehearse.mounts import linux_version, may_mount, mount_types

_CONTAINER_MARKS = "/.dockerenv", "/run/.containerenv"
# Each setting of the kernel's, with the value that refuses user namespaces and one that allows them.
_SETTINGS = (
    ("user.max_user_namespaces", "0", "15000"),
    ("kernel.unprivileged_userns_clone", "0", "1"),
    ("kernel.apparmor_restrict_unprivileged_userns", "1", "0"),
)


class NoViewError(SetupError):
    """No private view can be made, and nothing has been run. Only a rehearsal has no fallback."""

    def __init__(self, reason: str, advice: str) -> None:
        super().__init__(Place().error("no-view", f"--rehearse needs a private view of the disk, and {reason}", advice))
        self.reason = reason
        self.advice = advice

    def __reduce__(self) -> tuple[type["NoViewError"], tuple[str, str]]:
        return NoViewError, (self.reason, self.advice)


def no_room_for_layers() -> NoViewError:
    reason = "no temporary folder is on a file system that can hold its layers"
    return NoViewError(reason, advice="set TMPDIR to a folder on a local disk, such as a container's volume")


def why_no_overlays(tool_errors: dict[str, str]) -> NoViewError:
    """`tool_errors` has what each tool that was tried has printed."""
    if "Unknown option" in tool_errors.get("bwrap", ""):  # before 0.11, it had no overlays
        tool_errors = {tool: text for tool, text in tool_errors.items() if tool != "bwrap"}
    cause, advice = _cause(" ".join(tool_errors.values()), is_tried=bool(tool_errors))
    printed = "; ".join(" ".join(text.split()) for text in tool_errors.values() if text)
    return NoViewError(f"{cause} ({printed})" if printed else cause, advice)


def _cause(printed: str, *, is_tried: bool) -> tuple[str, str]:
    is_container = any(map(os.path.exists, _CONTAINER_MARKS)) or "container" in os.environ
    if linux_version() < (5, 11) and not may_mount():
        advice = "use Linux 5.11 or later"
        return f"Linux {os.uname().release} lets no ordinary user mount an overlay", advice
    if _is_chroot():
        advice = "run it outside the chroot"
        return "Linux allows no new namespace in a chroot", advice
    if not is_tried:
        advice = "install util-linux, or bubblewrap 0.11 or later"
        return "neither unshare nor a bubblewrap with overlays is on PATH", advice
    if "overlay" in printed.lower():
        if "No such device" in printed:
            advice = "load it with: sudo modprobe overlay"
            return "this kernel has no overlay file system", advice
        advice = "keep the installation and the home folder on a local disk, or run it on the machine that has them"
        return "Linux refused an overlay", advice
    if "No space left" in printed or "ENOSPC" in printed:
        if _setting("user.max_user_namespaces") != "0" or is_container:
            advice = "run it outside the sandbox or container that sets that limit"
            return "the limit on user namespaces allows no more here", advice
    elif is_container:
        advice = "start the container with --privileged"
        return "this container refuses user namespaces or mounts", advice
    for name, refusing, allowing in _SETTINGS:
        if _setting(name) == refusing:
            advice = f"allow them with: sudo sysctl {name}={allowing}"
            return f"this system refuses user namespaces, since {name} is {refusing}", advice
    advice = "run it outside the sandbox, or the security policy, that refuses them"
    return "user namespaces or mounts are refused here", advice


def _setting(name: str) -> str:
    with suppress(OSError), open("/proc/sys/" + name.replace(".", "/"), encoding="ascii") as stream:
        return stream.read().strip()
    return ""


def _is_chroot() -> bool:
    """A chroot's root is no mount point, or else is not that of the first process in the same namespace."""
    if os.sep not in mount_types():
        return True
    with suppress(OSError), open("/proc/1/mountinfo", "rb") as first, open("/proc/self/mountinfo", "rb") as own:
        points = {fields[0]: fields[4] for fields in map(bytes.split, first)}
        roots = (fields[0] for fields in map(bytes.split, own) if fields[4] == b"/")
        return any(points.get(number, b"/") != b"/" for number in roots)
    return False
