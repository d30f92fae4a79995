"""A private, copy-on-write view of the disk, at the real paths. It guards against accidents, not against hostile code.

`layers.py` chooses the folders that get a layer, and `workspace.py` prepares those in a temporary folder. One of
`backends.py` then lays them over the real folders, and starts `first_process.py`. That is redone for each call, since
only some may use the network. `monitor.py` logs what is written and what is refused.
"""

import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from setupsim.core.diagnostics import Place, SetupError, cannot_write, printable
from setupsim.core.paths import PACKAGE_FOLDER, is_within_any, upwards
from setupsim.report.streams import emit
from setupsim.tools.rehearse.backends import Backend, Copies, Launch, Overlays
from setupsim.tools.rehearse.layers import Arrangement, Writable
from setupsim.tools.rehearse.mounts import knows_all_users
from setupsim.tools.rehearse.no_view import NoViewError
from setupsim.tools.rehearse.protocol import (
    LEFT_FAKEROOT,
    Call,
    EventReader,
    Handles,
    Inside,
    Reply,
    Request,
    read_from,
    receive,
    send,
)
from setupsim.tools.rehearse.workspace import fill, workspace_in
from setupsim.tools.rehearse.writable_folders import is_housekeeping

_SOURCE_ROOT = os.path.dirname(PACKAGE_FOLDER)
_MAX_TRIES = 8
_EXIT_TIMEOUT = 5  # seconds


class _FolderGone(Exception):
    """Another program has deleted a temporary folder that was to get a layer."""


def in_view(places: Callable[[], Writable], *calls: Call, may_copy: bool = False) -> Any:
    """Make the calls in one view, discard it, and return what the last returned. Raises NoViewError.

    With `may_copy`, a copy of the installation will do where there are no overlays.
    """
    if sys.platform != "linux":
        raise NoViewError("only Linux has one", advice="use Linux, as in a virtual machine or WSL 2")
    if "FAKEROOTKEY" in os.environ:
        return _without_fakeroot(partial(in_view, places, *calls, may_copy=may_copy))
    writable = places()
    try:
        return _with_backend(Overlays(), writable, calls)
    except NoViewError as error:
        if not may_copy:
            raise
        no_overlays = error
    try:
        return _with_backend(Copies(), writable, calls)
    except NoViewError as error:
        raise NoViewError(f"{no_overlays.reason}\nand {error.reason}", error.advice) from None


def _with_backend(backend: Backend, places: Writable, calls: tuple[Call, ...]) -> Any:
    """Not every folder below a home can be made writable beforehand. If a call needs another, all starts again."""
    parent = backend.choose_folder(places)
    reply = None
    for _ in range(_MAX_TRIES):
        try:
            with workspace_in(parent) as workspace:
                reply, refused = _try_once(backend, places, workspace, calls)
        except _FolderGone:
            continue
        except NoViewError:
            if not reply:
                raise
            break  # that folder cannot have a layer, so the write stays refused
        except OSError as error:
            raise SetupError(cannot_write(error.filename or parent, error)) from None
        needed = sorted(_should_be_writable(refused - set(places.needed), places))
        if not needed:
            break
        emit([printable(f"setupsim: starting again, with a private copy of {needed[0]}")], sys.stderr)
        places = places._replace(needed=(*places.needed, *needed))
    if not reply:
        raise SetupError(Place().error("view-failed", "folders keep being deleted while the private view is made"))
    return _value_of(reply)


def _should_be_writable(refused: Iterable[str], places: Writable) -> Iterator[str]:
    folders = list(map(os.path.realpath, (*places.own, *places.homes, *places.others)))
    caches = list(map(os.path.realpath, places.caches))
    for path in refused:
        is_really_writable = os.access(next(filter(os.path.exists, upwards(path))), os.W_OK)
        if is_really_writable and is_within_any(path, folders) and not is_housekeeping(path, caches):
            yield path


def _try_once(backend: Backend, places: Writable, workspace: str, calls: tuple[Call, ...]) -> tuple[Reply, set[str]]:
    """Return the last reply, and the paths to which a write was refused."""
    arrangement = backend.arrange(places, workspace)
    fill(workspace, arrangement)
    layers = tuple((layer.top, backend.layer_path(workspace, index)) for index, layer in enumerate(arrangement.layers))
    with tempfile.TemporaryFile(dir=workspace) as log:
        read_only = frozenset([*arrangement.read_only, *arrangement.linked])
        inside = Inside(layers, read_only, backend.is_copy, knows_all_users(), log.fileno())
        reply = Reply("returned")
        for call in calls:
            request = Request(inside, call.has_network, pickle.dumps((call.function, reply.value)))
            launches = partial(backend.launches, workspace, arrangement, has_network=call.has_network)
            reply = _ask(request, launches, partial(_why_not, backend, arrangement))
            if reply.state == "raised":
                break
        return reply, {event.target for event in EventReader(log.fileno()).new_events() if event.kind == "refused"}


def _why_not(backend: Backend, arrangement: Arrangement, tool_errors: dict[str, str]) -> Exception:
    if all(os.path.isdir(layer.top) for layer in arrangement.layers):
        return backend.explain(tool_errors)
    return _FolderGone()


def _ask(
    request: Request,
    launches: Callable[[list[str]], Iterable[Launch]],
    why_not: Callable[[dict[str, str]], Exception],
) -> Reply:
    """Have a new process make a call. `launches` gives the ways to start it, which are tried until one does."""
    tool_errors = {}
    with ExitStack() as stack:
        messages = stack.enter_context(tempfile.TemporaryFile()).fileno()
        errors = _error_stream()
        stack.callback(os.close, errors)
        lifeline, held_end = os.pipe()
        stack.callback(os.close, lifeline)
        held = stack.enter_context(open(held_end, "wb"))
        handles = Handles(messages, errors, lifeline)
        inherited = [*handles, request.inside.log] if request.inside else list(handles)
        send(messages, request)
        for launch in launches(_first_process_command(handles)):
            status, tool_errors[launch.tool] = _wait_for(launch, inherited, held.close)
            reply = receive(messages)
            if isinstance(reply, Request):  # it never started
                continue
            if reply.state == "started":
                message = f"the private view ended early, with status {status}\n{tool_errors[launch.tool]}".strip()
                raise SetupError(Place().error("view-failed", message))
            return reply
    raise why_not(tool_errors)


def _wait_for(launch: Launch, handles: list[int], cut_lifeline: Callable[[], None]) -> tuple[int, str]:
    """Return a tool's exit status, and what it printed of its own."""
    environment = _real_environment() | launch.variables
    with tempfile.TemporaryFile() as tool_errors:
        try:
            process = subprocess.Popen(
                launch.words, pass_fds=handles, stderr=tool_errors, env=environment, cwd=launch.directory
            )
        except OSError as error:
            return 1, f"{launch.tool}: {error.strerror}"
        try:
            process.wait()
        except BaseException:
            cut_lifeline()  # all that is in the view ends, and only then can its layers be deleted
            with suppress(subprocess.TimeoutExpired):
                process.wait(_EXIT_TIMEOUT)
            process.kill()
            process.wait()
            raise
        return process.returncode, read_from(tool_errors.fileno()).decode(errors="replace").strip()


def _value_of(reply: Reply) -> Any:
    if reply.state == "raised":
        raise reply.value
    return reply.value


def _first_process_command(handles: Handles) -> list[str]:
    """Start this very setupsim, wherever it was imported from. Python's own bytecode would be a difference."""
    path = [_SOURCE_ROOT, *map(os.path.abspath, sys.path)]
    program = f"import sys; sys.path[:] = {path!a}; "
    program += f"from setupsim.tools.rehearse.first_process import main; main{tuple(handles)}"
    return [sys.executable, "-B", "-X", "utf8", "-c", program]


def _without_fakeroot(function: Callable[[], object]) -> Any:
    """Call a function in another process. fakeroot lies about users, owners and attributes, and a view needs them."""

    def why_not(tool_errors: dict[str, str]) -> Exception:
        return SetupError(
            Place().error("view-failed", f"Python does not start without fakeroot\n{tool_errors['python']}")
        )

    request = Request(inside=None, has_network=True, call=pickle.dumps((_call_plainly, function)))
    return _value_of(_ask(request, lambda command: [Launch("python", command, {LEFT_FAKEROOT: "1"})], why_not))


def _call_plainly(inside: None, function: Callable[[], object]) -> object:
    return function()


def _real_environment() -> dict[str, str]:
    variables = {name: value for name, value in os.environ.items() if not name.startswith(("FAKEROOT", "FAKED_"))}
    preloaded = re.split("[: ]", variables.pop("LD_PRELOAD", ""))
    if others := [name for name in preloaded if name and "libfakeroot" not in name]:
        variables["LD_PRELOAD"] = ":".join(others)
    return variables


def _error_stream() -> int:
    with suppress(OSError):  # it is closed
        return os.dup(2)
    return os.open(os.devnull, os.O_WRONLY)
