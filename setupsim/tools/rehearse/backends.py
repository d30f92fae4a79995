"""The two ways to make a view: overlays in a namespace, and a copy that proot shows at the real paths."""

import marshal
import os
import shutil
import sys
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from setupsim.core.paths import child, current_directory
from setupsim.tools.rehearse.layers import Arrangement, Base, Writable, arrange_copies, arrange_overlays
from setupsim.tools.rehearse.mounts import may_mount
from setupsim.tools.rehearse.no_view import NoViewError, no_room_for_layers, why_no_overlays
from setupsim.tools.rehearse.protocol import REAL, WORKSPACE
from setupsim.tools.rehearse.workspace import folder_for_copies, folder_for_overlays, upper_folder

_MOUNT_HELPER = os.path.join(os.path.dirname(os.path.abspath(__file__)), "mount_helper.py")
_PROCESSES = "/proc/self"
# With these capabilities, root's accidents would reach beyond the disk.
_DROPPED = {"NET_ADMIN": 12, "SYS_MODULE": 16, "SYS_RAWIO": 17, "SYS_ADMIN": 21, "SYS_BOOT": 22, "SYS_TIME": 25}
_DROPPED |= {"MKNOD": 27}
_PROOT_VARIABLES = {
    # With proot's own seccomp filter, the calls that the monitor's filter takes would not be rewritten.
    "PROOT_NO_SECCOMP": "1",
    # Under proot 5.1, a process may crash if it resizes its heap after posix_spawn. So each reserves one at its start.
    "MALLOC_TOP_PAD_": str(2**28),
    "MALLOC_TRIM_THRESHOLD_": str(2**30),
}


class Launch(NamedTuple):
    """How to run a command in a view."""

    tool: str
    words: list[str]
    variables: dict[str, str]
    directory: str | None = None


class Backend(Protocol):
    is_copy: bool

    def choose_folder(self, places: Writable) -> str:
        """Return where the workspace is to be. Raises NoViewError if this backend plainly cannot work."""

    def arrange(self, places: Writable, workspace: str) -> Arrangement: ...

    def layer_path(self, workspace: str, index: int) -> str:
        """Return how a layer's own folder is known inside the view."""

    def launches(
        self, workspace: str, arrangement: Arrangement, command: list[str], *, has_network: bool
    ) -> Iterator[Launch]:
        """Yield the ways to run `command` in the view, the best first."""

    def explain(self, tool_errors: dict[str, str]) -> NoViewError:
        """Return why no launch has worked, given what each tool printed."""


class Overlays:
    """One bubblewrap, since newer Ubuntus let it make a namespace but not its children. Or else `unshare`."""

    is_copy = False

    def choose_folder(self, places: Writable) -> str:
        if not (shutil.which("bwrap") or shutil.which("unshare")):
            raise self.explain({})
        folder = folder_for_overlays()
        if not folder:
            raise no_room_for_layers()
        return folder

    def arrange(self, places: Writable, workspace: str) -> Arrangement:
        return arrange_overlays(places, workspace)

    def layer_path(self, workspace: str, index: int) -> str:
        return child(WORKSPACE, upper_folder(index))

    def launches(
        self, workspace: str, arrangement: Arrangement, command: list[str], *, has_network: bool
    ) -> Iterator[Launch]:
        operations = _operations(workspace, arrangement)
        directory = current_directory() or os.sep
        variables = {"SETUPSIM_IN_VIEW": "1"}  # for racket/drivers/renaming.rkt
        if bubblewrap := shutil.which("bwrap"):
            words = [os.path.abspath(bubblewrap), *_bubblewrap_flags(has_network=has_network)]
            words += (word for operation in operations for word in operation)
            yield Launch("bwrap", [*words, "--chdir", directory, "--", *command], variables)
        if unshare := shutil.which("unshare"):
            orders = {
                "root": _folder(workspace, "root"),
                "operations": operations,
                "has_network": has_network,
                "user": os.geteuid(),
                "group": os.getegid(),
                "dropped": list(_DROPPED.values()),
                "directory": directory,
                "command": command,
            }
            with open(child(workspace, "orders"), "wb") as stream:
                marshal.dump(orders, stream)
            helper = sys.executable, "-I", "-S", "-X", "utf8", _MOUNT_HELPER, stream.name
            yield Launch(
                "unshare", [os.path.abspath(unshare), *_unshare_flags(has_network=has_network), *helper], variables
            )

    def explain(self, tool_errors: dict[str, str]) -> NoViewError:
        return why_no_overlays(tool_errors)


def _operations(workspace: str, arrangement: Arrangement) -> list[list[str]]:
    """List a view's mounts, as bubblewrap's options."""
    operations = [["--ro-bind", "/", "/"], ["--dev", "/dev"], ["--proc", "/proc"]]
    operations += ["--ro-bind", "/", REAL], ["--ro-bind", workspace, WORKSPACE]
    for index, (top, base) in enumerate(arrangement.layers):
        lower = top if base is Base.REAL else _folder(workspace, "empty")
        upper, work = child(workspace, upper_folder(index)), _folder(workspace, f"{index}/work")
        operations.append(["--overlay-src", lower, "--overlay", upper, work, top])
    return operations + [["--ro-bind-try", path, path] for path in arrangement.read_only]


def _bubblewrap_flags(*, has_network: bool) -> list[str]:
    flags = ["--die-with-parent", "--unshare-pid", "--as-pid-1", "--unshare-ipc", "--unshare-uts"]
    if not has_network:
        flags.append("--unshare-net")
    if os.geteuid() == 0:
        flags += (word for name in _DROPPED for word in ("--cap-drop", f"CAP_{name}"))
        if not may_mount():  # bubblewrap takes it that root may
            flags.append("--unshare-user")
    return flags


def _unshare_flags(*, has_network: bool) -> list[str]:
    flags = ["--mount", "--pid", "--fork", "--kill-child", "--ipc", "--uts"]
    if not has_network:
        flags.append("--net")
    if not may_mount():
        flags += "--user", "--map-root-user"
    return flags


def _folder(workspace: str, name: str) -> str:
    os.makedirs(child(workspace, name), exist_ok=True)
    return child(workspace, name)


class Copies:
    """proot needs no namespace: it traces each process, and rewrites the paths in its system calls."""

    is_copy = True

    def choose_folder(self, places: Writable) -> str:
        if not shutil.which("proot"):
            raise NoViewError(
                "proot is not on PATH", advice="install proot, with which a package build needs no namespace"
            )
        folder = folder_for_copies(next(iter(places.opened), os.sep))
        if not folder:
            raise no_room_for_layers()
        return folder

    def arrange(self, places: Writable, workspace: str) -> Arrangement:
        return arrange_copies(places, workspace)

    def layer_path(self, workspace: str, index: int) -> str:
        return child(workspace, upper_folder(index))

    def launches(
        self, workspace: str, arrangement: Arrangement, command: list[str], *, has_network: bool
    ) -> Iterator[Launch]:
        words = [os.path.abspath(shutil.which("proot") or "proot"), "-v", "-1", "-w", current_directory() or os.sep]
        tops = [layer.top for layer in arrangement.layers]
        bindings = [(top, REAL + top) for top in tops if os.path.dirname(top) not in tops]
        bindings += ((self.layer_path(workspace, index), top) for index, top in enumerate(tops))
        bindings += ((path, path) for path in arrangement.read_only)
        # proot ends a source at the first colon, so each gets a plain name.
        names = _folder(workspace, "sources")
        for number, (source, path) in enumerate(bindings):
            if not os.path.islink(link := child(names, str(number))):
                os.symlink(source, link)
            words += "-b", f"{number}:{path}"
        variables = _PROOT_VARIABLES | {"PROOT_TMP_DIR": _folder(workspace, "proot")}
        yield Launch("proot", [*words, *command], variables, names)

    def explain(self, tool_errors: dict[str, str]) -> NoViewError:
        if not os.path.exists(_PROCESSES):
            return NoViewError("proot needs /proc", advice="mount /proc in the chroot")
        reason = f"proot failed: {tool_errors['proot'] or 'it gave no reason'}"
        return NoViewError(reason, advice="proot needs ptrace: allow that, as with docker run --cap-add SYS_PTRACE")
