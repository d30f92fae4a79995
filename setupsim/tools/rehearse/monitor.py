"""Seeing each write in a view, and each use of the network, whatever program makes it and whether or not it fails.

With overlays, the monitor only logs, and Linux does the refusing. proot refuses nothing, so there the monitor does.
"""

import ctypes
import errno
import ipaddress
import os
import socket
import stat
import sys
import time
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple

from setupsim.core.paths import is_within, is_within_any, upwards
from setupsim.tools.rehearse.mounts import linux_version
from setupsim.tools.rehearse.protocol import REAL, Event, Inside, log_event
from setupsim.tools.rehearse.seccomp import Filter, Notification, Unavailable, read_memory

_AT_FDCWD = -100
_LONGEST_PATH = 4096
_NAME_SERVICE_PORT = 53
_LISTENING = "0A"  # in /proc/net/tcp


class _Effect(Enum):
    """What a call does to a path."""

    CREATE = auto()  # it must not exist
    DELETE = auto()
    REPLACE = auto()
    CHANGE = auto()  # what a link leads to
    CHANGE_LINK = auto()  # a link itself
    OPEN = auto()  # it is changed, or else created


class _Operand(NamedTuple):
    """Which of a call's arguments name a path."""

    effect: _Effect
    path: int
    folder: int | None = None


_OPENS = {"open": 1, "openat": 2}  # the argument with the flags
_WRITES = {
    name: operands
    for names, operands in (
        ("open creat", [_Operand(_Effect.OPEN, 0)]),
        ("openat", [_Operand(_Effect.OPEN, 1, 0)]),
        ("mkdir mknod", [_Operand(_Effect.CREATE, 0)]),
        ("mkdirat mknodat", [_Operand(_Effect.CREATE, 1, 0)]),
        ("symlink link", [_Operand(_Effect.CREATE, 1)]),
        ("symlinkat", [_Operand(_Effect.CREATE, 2, 1)]),
        ("linkat", [_Operand(_Effect.CREATE, 3, 2)]),
        ("unlink rmdir", [_Operand(_Effect.DELETE, 0)]),
        ("unlinkat", [_Operand(_Effect.DELETE, 1, 0)]),
        ("rename", [_Operand(_Effect.DELETE, 0), _Operand(_Effect.REPLACE, 1)]),
        ("renameat renameat2", [_Operand(_Effect.DELETE, 1, 0), _Operand(_Effect.REPLACE, 3, 2)]),
        ("chmod chown truncate utime utimes setxattr removexattr", [_Operand(_Effect.CHANGE, 0)]),
        ("fchmodat futimesat", [_Operand(_Effect.CHANGE, 1, 0)]),
        ("lchown lsetxattr lremovexattr", [_Operand(_Effect.CHANGE_LINK, 0)]),
        ("fchownat utimensat", [_Operand(_Effect.CHANGE_LINK, 1, 0)]),
    )
    for name in names.split()
}
_LINKED_TO = {"link": _Operand(_Effect.CHANGE, 0), "linkat": _Operand(_Effect.CHANGE, 1, 0)}
# These ask whether a path may be written. The flags are in the argument after it.
_QUESTIONS = {
    "access": _Operand(_Effect.CHANGE, 0),
    "faccessat": _Operand(_Effect.CHANGE, 1, 0),
    "faccessat2": _Operand(_Effect.CHANGE, 1, 0),
}
# Programs do without these where a kernel lacks them. The monitor does not follow the first, nor an old proot any.
_HIDDEN = "openat2", "fchmodat2", "io_uring_setup"
_HIDDEN_FROM_PROOT = "faccessat2", "statx", "renameat2", "clone3"


class Monitor:
    def __init__(self, inside: Inside, *, has_network: bool) -> None:
        """Raises Unavailable."""
        if linux_version() < (5, 5):
            raise Unavailable("that needs Linux 5.5")
        self._inside = inside
        self._lineages: dict[int, list[int]] = {}
        self.filter = Filter()
        for name in _HIDDEN + (_HIDDEN_FROM_PROOT if inside.is_copy else ()):
            self.filter.hide(name)
        for name in _WRITES.keys() - _OPENS.keys() - set(_HIDDEN_FROM_PROOT if inside.is_copy else ()):
            self.filter.hold(name)
        for name, argument in _OPENS.items():
            for flag in os.O_WRONLY, os.O_RDWR, os.O_CREAT, os.O_TRUNC:
                self.filter.hold_with_flag(name, argument, flag)
        if not inside.is_copy:  # proot gives the real answer
            for name, operand in _QUESTIONS.items():
                self.filter.hold_with_flag(name, operand.path + 1, os.W_OK)
        if not has_network:
            self.filter.hold("connect")
            self.filter.hold_unless_null("sendto", 4)

    def serve(self, handle: int) -> None:
        for call in self.filter.notifications(handle):
            error = 0
            with suppress(OSError, ValueError, OverflowError):  # the caller has ended, or its call is about to fail
                if call.name in _QUESTIONS:
                    self._check_question(call)
                else:
                    error = self._check_write(call) if call.name in _WRITES else self._check_connection(call)
            self.filter.answer(handle, call, error if self._inside.is_copy else 0)

    def _check_question(self, call: Notification) -> None:
        """A program that finds a folder read-only may not try the write that it would really make."""
        if call.thread == os.getpid():  # setupsim's own planning
            return
        path = os.path.realpath(_path_argument(call, _QUESTIONS[call.name]) or "/dev")
        if not _is_no_file(path) and os.path.isdir(path) and _is_only_mounted_read_only(path):
            self._log(Event("refused", path.removeprefix(REAL) or os.sep, *self._caller(call)))

    def _check_write(self, call: Notification) -> int:
        if self._inside.is_copy and call.name in _LINKED_TO:
            original = _path_argument(call, _LINKED_TO[call.name])
            if original and not _is_no_file(original) and not self._in_copy(original)[1]:
                return errno.EXDEV  # as with overlays; a write through the new name would change the real file
        error = 0
        for operand in _WRITES[call.name]:
            given = _path_argument(call, operand)
            if not given or _is_no_file(given):
                continue
            path, is_writable = self._in_copy(given) if self._inside.is_copy else self._in_overlay(given, operand)
            if _is_no_file(path):
                continue
            if not _would_change(path, operand.effect, call):
                return error  # the call fails, or opens a device
            if not is_writable:
                error = errno.EROFS
            self._log(Event("write" if is_writable else "refused", path, *self._caller(call)))
        return error

    def _in_copy(self, path: str) -> tuple[str, bool]:
        """Turn back a path that proot has rewritten, and say whether it is in a copy."""
        path = os.path.normpath(path)
        for top, copy in self._inside.layers:
            if is_within(path, copy):
                return top + path.removeprefix(copy), True
        return path, False

    def _in_overlay(self, given: str, operand: _Operand) -> tuple[str, bool]:
        folder, name = os.path.split(given.rstrip(os.sep) or os.sep)
        is_in_place = operand.effect in (_Effect.CHANGE, _Effect.OPEN)
        path = (
            os.path.realpath(given) if is_in_place else os.path.normpath(os.path.join(os.path.realpath(folder), name))
        )
        changes_itself = is_in_place or (operand.effect is _Effect.CHANGE_LINK and not os.path.islink(path))
        changed = path if changes_itself and os.path.exists(path) else os.path.dirname(path)
        is_read_only = os.statvfs(changed).f_flag & os.ST_RDONLY
        return path.removeprefix(REAL), not is_read_only and not self._is_of_unknown_user(changed)

    def _is_of_unknown_user(self, path: str) -> bool:
        """An overlay cannot take over what belongs to a user or group that its namespace does not know."""
        if self._inside.knows_all_users or not os.access(path, os.W_OK):
            return False
        tops = [top for top, _ in self._inside.layers]
        statuses = (os.lstat(each) for each in upwards(path) if is_within_any(each, tops))
        return any((status.st_uid, status.st_gid) != (os.geteuid(), os.getegid()) for status in statuses)

    def _check_connection(self, call: Notification) -> int:
        pointer, size = call.arguments[1:3] if call.name == "connect" else call.arguments[4:6]
        data = read_memory(call.thread, pointer, min(size & 0xFFFFFFFF, 128))
        family, port = int.from_bytes(data[:2], sys.byteorder), int.from_bytes(data[2:4], "big")
        if family not in (socket.AF_INET, socket.AF_INET6):
            return 0
        address = ipaddress.ip_address(data[4:8] if family == socket.AF_INET else data[8:24])
        address = getattr(address, "ipv4_mapped", None) or address
        if port != _NAME_SERVICE_PORT and (address.is_loopback or address.is_unspecified):
            protocol = os.getxattr(f"/proc/{call.thread}/fd/{call.arguments[0]}", "system.sockprotoname")
            # The C library connects datagram sockets merely to sort addresses.
            if (call.name == "connect" and protocol.startswith(b"UDP")) or _has_server(port):
                return 0
        target = "a name server" if port == _NAME_SERVICE_PORT else f"{address}, port {port}"
        self._log(Event("network", target, *self._caller(call)))
        return errno.ENETUNREACH

    def _caller(self, call: Notification) -> tuple[int, int, list[int]]:
        if call.thread not in self._lineages:
            self._lineages[call.thread] = _lineage(call.thread)
        return time.monotonic_ns(), call.thread, self._lineages[call.thread]

    def _log(self, event: Event) -> None:
        log_event(self._inside.log, event)


def _path_argument(call: Notification, operand: _Operand) -> str:
    """Return an absolute path, or none if the call is about a file that is already open."""
    pointer = call.arguments[operand.path]
    path = os.fsdecode(read_memory(call.thread, pointer, _LONGEST_PATH).partition(b"\0")[0]) if pointer else ""
    if not path or os.path.isabs(path):
        return path
    folder = _AT_FDCWD if operand.folder is None else ctypes.c_int(call.arguments[operand.folder]).value
    base = "cwd" if folder == _AT_FDCWD else f"fd/{folder}"
    return os.path.join(os.readlink(f"/proc/{call.thread}/{base}"), path)


def _is_no_file(path: str) -> bool:
    return is_within_any(path, ("/dev", "/proc")) and not is_within_any(path, ("/dev/shm", REAL))


def _is_only_mounted_read_only(folder: str) -> bool:
    status = os.stat(folder)
    is_owner = status.st_uid == os.geteuid() and status.st_mode & stat.S_IWUSR
    is_member = status.st_gid == os.getegid() and status.st_mode & stat.S_IWGRP
    is_allowed = os.geteuid() == 0 or is_owner or is_member or status.st_mode & stat.S_IWOTH
    return bool(is_allowed and os.statvfs(folder).f_flag & os.ST_RDONLY)


def _would_change(path: str, effect: _Effect, call: Notification) -> bool:
    """Leave out what changes nothing on a writable disk either, such as `mkdir -p` of a folder that is there."""
    if os.path.lexists(path):
        return os.path.isfile(path) if effect is _Effect.OPEN else effect is not _Effect.CREATE
    creates = effect in (_Effect.CREATE, _Effect.REPLACE)
    if effect is _Effect.OPEN:
        creates = call.name not in _OPENS or bool(call.arguments[_OPENS[call.name]] & os.O_CREAT)
    return creates and os.path.isdir(os.path.dirname(path))


def _has_server(port: int) -> bool:
    """Return whether a process in the view has a socket that listens on a port."""
    inodes = set()
    for table in "tcp", "tcp6", "udp", "udp6":
        with suppress(OSError), open(f"/proc/net/{table}", encoding="ascii") as stream:
            for _, local, _, state, _, _, _, _, _, inode, *_ in map(str.split, list(stream)[1:]):
                if local.endswith(f":{port:04X}") and (state == _LISTENING or table.startswith("udp")):
                    inodes.add(f"socket:[{inode}]")
    if not inodes:
        return False
    for process in descendants():
        for handle in _listing(f"/proc/{process}/fd"):
            with suppress(OSError):
                if os.readlink(f"/proc/{process}/fd/{handle}") in inodes:
                    return True
    return False


def _listing(folder: str) -> list[str]:
    with suppress(OSError):
        return os.listdir(folder)
    return []


def all_processes() -> list[int]:
    return [int(name) for name in _listing("/proc") if name.isdecimal()]


def descendants() -> list[int]:
    """List the processes in the view. This one inherits their orphans."""
    return [process for process in all_processes() if _lineage(process)]


def _lineage(thread: int) -> list[int]:
    """List a thread's process and its ancestors below this process. There are none if it is not below."""
    found: list[int] = []
    with suppress(OSError):
        while thread != os.getpid():
            with open(f"/proc/{thread}/status", "rb") as stream:
                fields = {name: value for name, _, value in (line.partition(b":") for line in stream)}
            found.append(int(fields[b"Tgid"]))
            thread = int(fields[b"PPid"])
        return found
    return []
