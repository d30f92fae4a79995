"""Having Linux hold some system calls until another process has answered them, through libseccomp."""

import ctypes
import errno
import os
import struct
from collections.abc import Iterator
from typing import NamedTuple

_ALLOW, _NOTIFY, _FAIL = 0x7FFF0000, 0x7FC00000, 0x00050000
_ATTRIBUTE_OTHER_ARCHITECTURE, _ATTRIBUTE_NO_SLOWDOWN = 2, 7
_NOT_EQUAL, _MASKED_EQUAL = 1, 7
_API_WITH_NOTIFICATIONS = 5
_CONTINUE = 1
_NOTIFICATION = struct.Struct("QIIiIQ6Q")
_RESPONSE = struct.Struct("QqiI")
_CONDITION = struct.Struct("IIQQ")


class Unavailable(Exception):
    """System calls cannot be held here. The message says why."""


class Notification(NamedTuple):
    """A system call that waits for an answer."""

    id: int
    thread: int
    name: str
    arguments: tuple[int, ...]


class Filter:
    """Add rules, and fork. The child loads the filter, and its parent answers."""

    def __init__(self) -> None:
        try:
            self._library = library = ctypes.CDLL("libseccomp.so.2", use_errno=True)
            library.seccomp_notify_fd  # noqa: B018
        except (OSError, AttributeError):
            raise Unavailable("libseccomp 2.5 is not installed") from None
        if library.seccomp_api_get() < _API_WITH_NOTIFICATIONS:
            raise Unavailable("this kernel cannot pass system calls to a monitor")
        library.seccomp_init.restype = ctypes.c_void_p
        self._context = ctypes.c_void_p(library.seccomp_init(_ALLOW))
        library.seccomp_attr_set(self._context, _ATTRIBUTE_OTHER_ARCHITECTURE, _ALLOW)
        library.seccomp_attr_set(self._context, _ATTRIBUTE_NO_SLOWDOWN, 1)
        self._names: dict[int, str] = {}

    def hold(self, name: str) -> None:
        self._add(name, _NOTIFY)

    def hold_with_flag(self, name: str, argument: int, flag: int) -> None:
        self._add(name, _NOTIFY, _CONDITION.pack(argument, _MASKED_EQUAL, flag, flag))

    def hold_unless_null(self, name: str, argument: int) -> None:
        self._add(name, _NOTIFY, _CONDITION.pack(argument, _NOT_EQUAL, 0, 0))

    def hide(self, name: str) -> None:
        """Make a call fail as on a kernel that lacks it."""
        self._add(name, _FAIL | errno.ENOSYS)

    def _add(self, name: str, action: int, condition: bytes | None = None) -> None:
        number = self._library.seccomp_syscall_resolve_name(name.encode())
        if number >= 0:  # or else this architecture has no such call
            self._names[number] = name
            self._library.seccomp_rule_add_array(self._context, action, number, 1 if condition else 0, condition)

    def load(self) -> int:
        """Apply the rules to this process and all that it starts. Return the handle on which their calls arrive."""
        if self._library.seccomp_load(self._context):
            raise Unavailable("a seccomp filter was refused, as it is where another monitor is at work")
        handle: int = self._library.seccomp_notify_fd(self._context)
        return handle

    def notifications(self, handle: int) -> Iterator[Notification]:
        """Yield each held call, until no process is left."""
        while True:
            buffer = ctypes.create_string_buffer(4 * _NOTIFICATION.size)  # a later kernel's may be larger
            if self._library.seccomp_notify_receive(handle, buffer) == 0:
                identifier, thread, _, number, _, _, *arguments = _NOTIFICATION.unpack_from(buffer)
                yield Notification(identifier, thread, self._names[number], tuple(arguments))
            elif ctypes.get_errno() not in (errno.EINTR, errno.ENOENT):  # the latter if the caller has just ended
                return

    def answer(self, handle: int, notification: Notification, error: int) -> None:
        """Let a call go on, or with an `error` make it fail."""
        response = _RESPONSE.pack(notification.id, 0, -error, 0 if error else _CONTINUE)
        self._library.seccomp_notify_respond(handle, ctypes.create_string_buffer(response, 4 * _RESPONSE.size))


def read_memory(thread: int, address: int, size: int) -> bytes:
    handle = os.open(f"/proc/{thread}/mem", os.O_RDONLY)
    try:
        return os.pread(handle, size, address)
    finally:
        os.close(handle)
