"""Makes a view's mounts where bubblewrap cannot, and starts a command in it. `unshare` runs this as a script.

It reads the operations that bubblewrap would be given. They are system calls here, since `mount` would take a
process for each, and cannot name a layer whose path has a comma or a colon.
"""

import ctypes
import errno
import marshal
import os
import re
import signal
import struct
import sys

_MS_RDONLY, _MS_NOSUID, _MS_NODEV, _MS_NOEXEC = 1, 2, 4, 8
_MS_REMOUNT, _MS_BIND, _MS_REC = 32, 4096, 16384
_MNT_DETACH = 2
_CLONE_NEWUSER = 0x10000000
_PR_CAPBSET_DROP, _PR_SET_NO_NEW_PRIVS = 24, 38
_SIOCSIFFLAGS, _IFF_UP = 0x8914, 1
_AF_INET, _SOCK_DGRAM = 2, 2
# A user namespace may not clear these, so a remount must repeat them.
_LOCKED_FLAGS = {b"nosuid": _MS_NOSUID, b"nodev": _MS_NODEV, b"noexec": _MS_NOEXEC}
_DEVICES = "null", "zero", "full", "random", "urandom", "tty"
_DEVICE_LINKS = {
    "fd": "/proc/self/fd",
    "stdin": "/proc/self/fd/0",
    "stdout": "/proc/self/fd/1",
    "stderr": "/proc/self/fd/2",
    "ptmx": "pts/ptmx",
}


class _Mounter:
    def __init__(self, root: str) -> None:
        self.libc = ctypes.CDLL(None, use_errno=True)
        self._root = root
        self._writable: set[str] = set()

    def check(self, result: int, what: str) -> None:
        if result < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), what)

    def _mount(self, source: str, target: str, kind: str = "", flags: int = 0, options: str = "") -> None:
        words = os.fsencode(source), os.fsencode(target), kind.encode(), ctypes.c_ulong(flags), options.encode()
        self.check(self.libc.mount(*words), f"mount {kind or 'bind'} on {target.removeprefix(self._root) or '/'}")

    def _mount_new(self, kind: str, path: str, flags: int, options: str = "") -> None:
        os.makedirs(self._root + path, exist_ok=True)
        self._mount(kind, self._root + path, kind, flags, options)
        self._writable.add(path)

    def _bind(self, source: str, path: str) -> None:
        target = self._root + path
        if os.path.isdir(source):
            os.makedirs(target, exist_ok=True)
        elif not os.path.lexists(target):
            open(target, "xb").close()
        self._mount(source, target, flags=_MS_BIND | _MS_REC)

    def perform(self, operation: list[str]) -> None:
        match operation:
            case ["--ro-bind" | "--ro-bind-try" as flag, source, path]:
                if flag == "--ro-bind" or os.path.lexists(source):
                    self._bind(source, path)
            case ["--proc", path]:
                self._mount_new("proc", path, _MS_NOSUID | _MS_NODEV | _MS_NOEXEC)
            case ["--dev", path]:
                self._make_devices(path)
            case ["--overlay-src", lower, "--overlay", upper, work, path]:
                handles = [os.open(folder, os.O_PATH) for folder in (lower, upper, work)]
                options = "lowerdir={},upperdir={},workdir={}".format(*(f"/proc/self/fd/{each}" for each in handles))
                self._mount_new("overlay", path, _MS_NOSUID | _MS_NODEV, f"{options},userxattr")
                for handle in handles:
                    os.close(handle)
            case _:
                raise ValueError(operation)

    def _make_devices(self, path: str) -> None:
        self._mount_new("tmpfs", path, _MS_NOSUID, "mode=0755")
        for name in _DEVICES:
            if os.path.exists(f"/dev/{name}"):
                self._bind(f"/dev/{name}", f"{path}/{name}")
        self._mount_new("devpts", f"{path}/pts", _MS_NOSUID | _MS_NOEXEC, "newinstance,ptmxmode=0666,mode=620")
        os.mkdir(f"{self._root}{path}/shm")
        for name, target in _DEVICE_LINKS.items():
            os.symlink(target, f"{self._root}{path}/{name}")

    def enter(self) -> None:
        """Make the new root the only one, and all in it read-only but the layers."""
        os.chdir(self._root)
        self.check(self.libc.pivot_root(b".", b"."), "pivot_root")
        self.check(self.libc.umount2(b".", _MNT_DETACH), "umount")
        os.chdir("/")
        self._root = ""
        with open("/proc/self/mountinfo", "rb") as stream:
            # Of several mounts on one path, the last is the one that shows.
            table = {fields[4]: fields[5].split(b",") for fields in map(bytes.split, stream)}
        for escaped, options in table.items():
            path = os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda code: bytes([int(code[1], 8)]), escaped))
            if path not in self._writable and b"ro" not in options:
                self._make_read_only(path, sum(_LOCKED_FLAGS.get(option, 0) for option in options))

    def _make_read_only(self, path: str, flags: int) -> None:
        try:
            self._mount("", path, flags=_MS_REMOUNT | _MS_BIND | _MS_RDONLY | flags)
        except OSError as error:
            # Another mount hides it, or its server is gone. Then no program can write there either.
            out_of_reach = errno.ENOENT, errno.ENOTDIR, errno.EINVAL, errno.EACCES, errno.ENOTCONN, errno.ESTALE
            if path == "/" or error.errno not in out_of_reach:
                raise

    def start_loopback(self) -> None:
        handle = self.libc.socket(_AF_INET, _SOCK_DGRAM, 0)
        self.libc.ioctl(handle, ctypes.c_ulong(_SIOCSIFFLAGS), struct.pack("16sH22x", b"lo", _IFF_UP))
        self.libc.close(handle)

    def become(self, user: int, group: int) -> None:
        """Be the real user again, and so without the rights of the namespace's root."""
        own_user, own_group = os.geteuid(), os.getegid()
        self.check(self.libc.unshare(_CLONE_NEWUSER), "unshare")
        maps = {"setgroups": "deny", "uid_map": f"{user} {own_user} 1", "gid_map": f"{group} {own_group} 1"}
        for name, text in maps.items():
            with open(f"/proc/self/{name}", "w") as stream:
                stream.write(text)

    def prctl(self, option: int, value: int) -> None:
        self.check(self.libc.prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0))), "prctl")


def main(orders_file: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # and so no traceback
    with open(orders_file, "rb") as stream:
        orders = marshal.load(stream)
    mounter = _Mounter(orders["root"])
    try:
        for operation in orders["operations"]:
            mounter.perform(operation)
        mounter.enter()
        if not orders["has_network"]:
            mounter.start_loopback()
        if (orders["user"], orders["group"]) != (os.geteuid(), os.getegid()):
            mounter.become(orders["user"], orders["group"])
        for capability in orders["dropped"]:
            mounter.prctl(_PR_CAPBSET_DROP, capability)
        mounter.prctl(_PR_SET_NO_NEW_PRIVS, 1)
        os.chdir(orders["directory"])
        os.execv(orders["command"][0], orders["command"])
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}")


if __name__ == "__main__":
    main(sys.argv[1])
