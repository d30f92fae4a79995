"""When a file last changed, on Windows. NTFS keeps that time, but `os.stat` gives the time of creation in its place."""

import ctypes
import sys
import time
from ctypes import wintypes

assert sys.platform == "win32"

_READ_ATTRIBUTES = 0x80
_SHARE_ALL = 0x7
_OPEN_EXISTING = 3
_DIRECTORIES_TOO = 0x02000000  # FILE_FLAG_BACKUP_SEMANTICS
_BASIC_INFORMATION = 0
_NO_HANDLE = wintypes.HANDLE(-1).value
_UNIX_EPOCH = 116_444_736_000_000_000  # in Windows' units of 100 ns, which begin in 1601


class _Times(ctypes.Structure):
    """This is FILE_BASIC_INFO."""

    _fields_ = (
        ("created", ctypes.c_int64),
        ("accessed", ctypes.c_int64),
        ("written", ctypes.c_int64),
        ("changed", ctypes.c_int64),
        ("attributes", wintypes.DWORD),
    )


_kernel = ctypes.WinDLL("kernel32")
_kernel.CreateFileW.restype = wintypes.HANDLE


def changed_ns(path: str) -> int:
    """Return a file's change time. A disk that keeps none, such as FAT, gives the present, so nothing is trusted."""
    times = _Times()
    handle = _kernel.CreateFileW(path, _READ_ATTRIBUTES, _SHARE_ALL, None, _OPEN_EXISTING, _DIRECTORIES_TOO, None)
    if handle != _NO_HANDLE:
        handle = wintypes.HANDLE(handle)
        _kernel.GetFileInformationByHandleEx(handle, _BASIC_INFORMATION, ctypes.byref(times), ctypes.sizeof(times))
        _kernel.CloseHandle(handle)
    return int(times.changed - _UNIX_EPOCH) * 100 if times.changed else time.time_ns()
