"""A disk that ignores letter case and Unicode form, as a Mac's does. It needs FUSE, and the right to mount.

As a program, this runs the tests of file steps and of sandboxes with their temporary folders on such a disk.
"""

import os
import subprocess
import sys
import tempfile
import time
import unicodedata
from contextlib import contextmanager, suppress
from pathlib import Path

TESTS = (
    *(
        "tests/steps/files",
        "tests/steps/clean/test_clean.py",
        "tests/steps/launchers/test_launchers.py",
        "tests/targets/test_staging.py",
    ),
    *("tests/targets/test_sandbox.py", "tests/fs/test_spelling.py", "tests/against_raco/histories/test_sandbox.py"),
)
_STATUS = "mode", "ino", "nlink", "uid", "gid", "size"


def is_caseless(directory):
    with tempfile.NamedTemporaryFile(prefix="Probe", dir=directory) as probe:
        return (directory / Path(probe.name).name.swapcase()).exists()


@contextmanager
def mounted(directory):
    """Yield a folder in `directory` that is such a disk, or None if none can be mounted."""
    store, place = directory / "store", directory / "disk"
    store.mkdir(), place.mkdir()
    with subprocess.Popen([sys.executable, __file__, "--serve", store, place], stderr=subprocess.DEVNULL) as server:
        while server.poll() is None and not os.path.ismount(place):
            time.sleep(0.02)
        try:
            yield place if server.poll() is None else None
        finally:
            server.terminate()


def _serve(store, place):
    import mfusepy  # noqa: PLC0415 (importing it loads libfuse)

    def key(name):
        return unicodedata.normalize("NFD", name).casefold()

    def stored(path):
        if os.path.lexists(store + path):
            return store + path
        above, name = os.path.split(path)
        directory = stored(above)
        with suppress(OSError):
            name = {key(each): each for each in os.listdir(directory)}.get(key(name), name)
        return os.path.join(directory, name)

    def getattr_(path, handle=None):
        status = os.lstat(stored(path))
        times = {f"st_{kind}time": getattr(status, f"st_{kind}time_ns") for kind in "amc"}
        return times | {f"st_{name}": getattr(status, f"st_{name}") for name in _STATUS}

    def rename(old, new):
        # Replacing a file keeps the spelling that it had.
        is_respelling = stored(old) == stored(new)
        target = os.path.join(stored(os.path.dirname(new)), os.path.basename(new)) if is_respelling else stored(new)
        os.rename(stored(old), target)

    def on_stored(function):
        return lambda path, *arguments: function(stored(path), *arguments)

    operations = {
        name: on_stored(getattr(os, name)) for name in ("chmod", "mkdir", "rmdir", "unlink", "readlink", "open")
    }
    operations |= {
        "getattr": getattr_,
        "rename": rename,
        "chown": on_stored(os.lchown),
        "readdir": lambda path, handle: [
            (name, getattr_(os.path.join(path, name)), 0) for name in os.listdir(stored(path))
        ],
        "create": lambda path, mode, *more: os.open(stored(path), os.O_CREAT | os.O_RDWR, mode),
        "symlink": lambda path, target: os.symlink(target, stored(path)),
        "link": lambda path, other: os.link(stored(other), stored(path)),
        "truncate": lambda path, size, handle=None: os.truncate(stored(path), size),
        "utimens": lambda path, times=None: os.utime(stored(path), ns=times, follow_symlinks=False),
        "read": lambda path, size, offset, handle: os.pread(handle, size, offset),
        "write": lambda path, data, offset, handle: os.pwrite(handle, data, offset),
        "release": lambda path, handle: os.close(handle),
    }
    members = {name: staticmethod(function) for name, function in operations.items()}
    disk = type("Caseless", (mfusepy.Operations,), {"use_ns": True, **members})()
    uncached = {"attr_timeout": 0, "entry_timeout": 0, "negative_timeout": 0}
    mfusepy.FUSE(disk, place, foreground=True, nothreads=True, use_ino=True, allow_other=os.geteuid() == 0, **uncached)


def _run_tests(arguments):
    with tempfile.TemporaryDirectory(prefix="setupsim-caseless-") as directory, mounted(Path(directory)) as disk:
        os.chmod(directory, 0o755)
        if not disk:
            return "No disk could be mounted. That needs libfuse, and the right to use /dev/fuse."
        # Racket's own thousands of files stay on the fast disk.
        environment = os.environ | {"SETUPSIM_TEST_INSTALLATIONS": directory}
        command = [sys.executable, "-m", "pytest", "--numprocesses", "auto", f"--basetemp={disk}/tests"]
        chosen = arguments or (*TESTS, "-k", "not full_distribution")  # copying that through FUSE takes minutes
        return subprocess.call([*command, *chosen], env=environment)


if __name__ == "__main__":
    sys.exit(_serve(*sys.argv[2:]) if sys.argv[1:2] == ["--serve"] else _run_tests(sys.argv[1:]))
