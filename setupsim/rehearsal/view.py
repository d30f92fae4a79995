"""A private, copy-on-write view of the disk, at the real paths. It guards against accidents, not against hostile code.

Two bubblewraps make it. The outer one has a tmpfs for the layers, which `keeper.py` fills; it ends with its processes,
so nothing is left to clear away after a kill. The inner one lays those over the real folders, makes the rest
read-only, and starts `visitor.py`. There is an inner one for each visit, since only some may use the network.

Requests and answers go through a file in memory, the letter.
"""

import marshal
import os
import pickle
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

from setupsim.rehearsal.layers import SHARED_MEMORY, Arrangement, Writable, arrange
from setupsim.values.diagnostics import Place, SetupError
from setupsim.values.paths import current_directory

_HOME = "/dev/.setupsim"  # /dev is the one place in which a folder can be made without making a real one
REAL = _HOME + "/real"  # inside a view, the disk as it really is
_LAYERS = _HOME + "/layers"
_EMPTY = _LAYERS + "/empty"
_KEEPER = os.path.join(os.path.dirname(os.path.abspath(__file__)), "keeper.py")
_OUTER = (
    *("--die-with-parent", "--unshare-pid", "--as-pid-1", "--bind", "/", "/", "--proc", "/proc"),
    *("--dev", "/dev", "--bind-try", SHARED_MEMORY, SHARED_MEMORY, "--tmpfs", _LAYERS),
)
_OLDEST = 0, 11
# With these, root's accidents would reach beyond the disk.
_DROPPED = "SYS_ADMIN", "SYS_BOOT", "SYS_MODULE", "SYS_RAWIO", "SYS_TIME", "MKNOD", "NET_ADMIN"


class NoViewError(SetupError):
    """This machine gives no view, and nothing has been run. Only a rehearsal cannot do without one."""

    def __init__(self, reason: str, advice: str) -> None:
        super().__init__(Place().error("no-view", f"--rehearse needs a private view of the disk, and {reason}", advice))
        self.reason = reason
        self.advice = advice


class _EndedEarlyError(SetupError):
    pass


class Inside(NamedTuple):
    """What a visit is told of its view."""

    layers: tuple[tuple[str, str], ...]  # each real folder, with the one that holds what has been written below it


class Visit(NamedTuple):
    """A function to call inside the view. It is given what the visit before it returned."""

    call: Callable[[Inside, Any], object]
    has_network: bool = False


class Letter(NamedTuple):
    inside: Inside
    visits: tuple[Visit, ...]  # those still to be made
    value: object = None
    was_opened: bool = False
    error: BaseException | None = None


def read_letter(handle: int) -> Letter:
    letter: Letter = pickle.loads(_read(handle))
    return letter


def write_letter(handle: int, letter: Letter) -> None:
    _write(handle, pickle.dumps(letter))


def in_view(places: Callable[[], Writable], *visits: Visit) -> Any:
    """Make the visits in one view, discard it, and return what the last returned. Raises NoViewError."""
    bubblewrap = _bubblewrap()
    while True:
        arrangement = arrange(places())
        try:
            return _visit(bubblewrap, arrangement, visits)
        except (NoViewError, _EndedEarlyError):
            # Another program may have deleted a temporary folder that was to get a layer.
            if all(map(os.path.lexists, (*arrangement.folders, *arrangement.copies))):
                raise


def _visit(bubblewrap: str, arrangement: Arrangement, visits: tuple[Visit, ...]) -> Any:
    inside = Inside(tuple((layer.top, _upper(index)) for index, layer in enumerate(arrangement.layers)))
    with ExitStack() as stack:
        handles = letter, orders, complaints, errors = *(os.memfd_create("setupsim") for _ in range(3)), _error_stream()
        for handle in handles:
            stack.callback(os.close, handle)
        write_letter(letter, Letter(inside, visits))
        commands = [[bubblewrap, *_inner(arrangement, visit), *_visitor(letter, errors)] for visit in visits]
        _write(orders, marshal.dumps((_LAYERS, *_contents(arrangement), commands)))
        keeper = sys.executable, "-I", "-S", "-X", "utf8", _KEEPER, str(orders)
        status = _wait_for([bubblewrap, *_OUTER, "--", *keeper], handles, complaints)
        complaint = _read(complaints).decode(errors="replace").strip()
        try:
            answer = read_letter(letter)
        except (pickle.UnpicklingError, EOFError):  # it was killed as it wrote
            answer = Letter(inside, visits, was_opened=True)
    if answer.error:
        raise answer.error
    if not answer.was_opened:
        raise _why_not(bubblewrap, complaint)
    if answer.visits:
        message = f"the private view ended early, with status {status}\n{complaint}".strip()
        raise _EndedEarlyError(Place().error("view-failed", message))
    return answer.value


def _bubblewrap() -> str:
    if sys.platform != "linux":
        raise NoViewError("only Linux has one", advice="use Linux, as in a virtual machine or WSL 2")
    found = shutil.which("bwrap")
    if not found:
        raise NoViewError("bwrap is not on PATH", advice="install bubblewrap 0.11 or later")
    return os.path.abspath(found)


def _why_not(bubblewrap: str, complaint: str) -> NoViewError:
    printed = subprocess.run([bubblewrap, "--version"], capture_output=True, text=True).stdout
    version = re.search(r"(\d+)\.(\d+)", printed)
    if version and tuple(map(int, version.groups())) < _OLDEST:
        return NoViewError(f"bubblewrap {version[0]} has no overlays", advice="install bubblewrap 0.11 or later")
    advice = "a view needs Linux 6.6, and the right to make user namespaces and mounts: --privileged, in a container"
    return NoViewError(f"bubblewrap could not make one: {complaint or 'it gave no reason'}", advice)


def _upper(index: int) -> str:
    return f"{_LAYERS}/{index}/upper"


def _contents(arrangement: Arrangement) -> tuple[list[tuple[str, int]], list[tuple[str, str, int]]]:
    """List the folders and the copies that the keeper is to make."""

    def in_layer(path: str) -> str:
        index = arrangement.layer_of(path)
        assert index is not None
        return _upper(index) + path.removeprefix(arrangement.layers[index].top)

    folders = [(_EMPTY, 0o755), *((f"{_LAYERS}/{index}/work", 0o755) for index in range(len(arrangement.layers)))]
    folders += ((in_layer(path), mode) for path, mode in arrangement.folders.items())
    return folders, [(path, in_layer(path), mode) for path, mode in arrangement.copies.items()]


def _inner(arrangement: Arrangement, visit: Visit) -> list[str]:
    words = ["--die-with-parent", "--unshare-pid", "--unshare-ipc", "--unshare-uts"]
    words += [] if visit.has_network else ["--unshare-net"]
    words += [word for name in _DROPPED if not os.geteuid() for word in ("--cap-drop", f"CAP_{name}")]
    words += "--ro-bind", "/", "/", "--dev", "/dev", "--proc", "/proc"
    for index, (top, is_stand_in) in enumerate(arrangement.layers):
        words += "--overlay-src", _EMPTY if is_stand_in else top
        words += "--overlay", _upper(index), f"{_LAYERS}/{index}/work", top
    for path in arrangement.read_only:
        words += "--ro-bind-try", path, path
    words += "--ro-bind", "/", REAL, "--ro-bind", _LAYERS, _LAYERS
    return [*words, "--chdir", current_directory() or os.sep, "--setenv", "SETUPSIM_IN_VIEW", "1", "--"]


def _visitor(letter: int, errors: int) -> list[str]:
    """Start this very setupsim, wherever it was imported from. Python's own bytecode would be a difference."""
    path = [os.path.dirname(os.path.dirname(os.path.dirname(_KEEPER))), *map(os.path.abspath, sys.path)]
    program = (
        f"import sys; sys.path[:] = {path!a}; from setupsim.rehearsal.visitor import main; main({letter}, {errors})"
    )
    return [sys.executable, "-B", "-X", "utf8", "-c", program]


def _wait_for(command: list[str], handles: tuple[int, ...], complaints: int) -> int:
    with subprocess.Popen(command, pass_fds=handles, stderr=complaints) as process:
        try:
            return process.wait()
        finally:
            process.kill()  # and all that is in the view goes with it


def _error_stream() -> int:
    with suppress(OSError):  # it is closed
        return os.dup(2)
    return os.open(os.devnull, os.O_WRONLY)


def _read(handle: int) -> bytes:
    with open(handle, "rb", closefd=False) as stream:
        stream.seek(0)
        return stream.read()


def _write(handle: int, data: bytes) -> None:
    with open(handle, "wb", closefd=False) as stream:
        stream.seek(0)
        stream.truncate()
        stream.write(data)
