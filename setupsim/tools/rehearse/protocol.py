"""What passes between setupsim and the processes in a view. It goes through open files that have no name."""

import json
import os
import pickle
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

LEFT_FAKEROOT = "SETUPSIM_LEFT_FAKEROOT"  # this variable is set in a view that was asked for under fakeroot
_HOME = "/dev/.setupsim"  # /dev is the one place in which a folder can be made without making a real one
REAL = _HOME + "/real"  # inside a view, the disk as it really is
WORKSPACE = _HOME + "/layers"  # inside a view of overlays, the folder that holds their layers


class Inside(NamedTuple):
    """The description of a view that a call inside it receives."""

    layers: tuple[tuple[str, str], ...]  # each real folder, with the one that holds what has been written below it
    read_only: frozenset[str]  # the entries of those that only lead to the real disk
    is_copy: bool  # the layers are copies, and not overlays
    knows_all_users: bool
    log: int  # the handle of the events' file
    unmonitored: str = ""  # why there are no events, if there are none


class Call(NamedTuple):
    """A function to call inside the view. It is given what the call before it returned."""

    function: Callable[[Inside, Any], object]
    has_network: bool = False


class Request(NamedTuple):
    inside: Inside | None  # None for a call outside any view
    has_network: bool
    call: bytes  # the function and its argument, pickled apart, since the monitor is not to load their modules


class Reply(NamedTuple):
    state: Literal["started", "returned", "raised"]
    value: Any = None


class Handles(NamedTuple):
    """The open files that a view's first process is given."""

    messages: int  # it holds the Request, and then the Reply
    errors: int  # the user's standard error
    lifeline: int  # a pipe that closes when setupsim ends


class Event(NamedTuple):
    """Something that a process in the view was about to do."""

    kind: Literal["write", "refused", "network"]
    target: str  # a path, or an address
    time: int  # of the monotonic clock, in nanoseconds
    thread: int
    lineage: list[int]  # its process, that one's parent, and so on as far as they are in the view


def send(handle: int, message: Request | Reply) -> None:
    with open(handle, "wb", closefd=False) as stream:
        stream.seek(0)
        stream.truncate()
        pickle.dump(message, stream)


def receive(handle: int) -> Request | Reply:
    try:
        message: Request | Reply = pickle.loads(read_from(handle))
    except (pickle.UnpicklingError, EOFError):  # its writer was killed
        return Reply("started")
    return message


def read_from(handle: int, offset: int = 0) -> bytes:
    return os.pread(handle, max(os.fstat(handle).st_size - offset, 0), offset)


def log_event(handle: int, event: Event) -> None:
    os.write(handle, json.dumps(event).encode() + b"\n")


class EventReader:
    def __init__(self, handle: int) -> None:
        self._handle = handle
        self._offset = 0

    def new_events(self) -> list[Event]:
        whole_lines, newline, _ = read_from(self._handle, self._offset).rpartition(b"\n")
        self._offset += len(whole_lines) + len(newline)
        return [Event(*json.loads(line)) for line in whole_lines.splitlines()]
