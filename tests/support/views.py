"""Testing what needs a private view of the disk: as another user, and where there is none."""

import hashlib
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

from setupsim.rehearsal.causes import NoViewError
from setupsim.rehearsal.layers import Writable
from setupsim.rehearsal.protocol import Call
from setupsim.rehearsal.view import in_view
from tests.support.command import CHECKOUT, COMMAND, Outcome
from tests.support.trees import make

NOBODY = 65534
BUBBLEWRAP = shutil.which("bwrap")  # before any test hides it


@cache
def _why_no_view() -> str:
    try:
        in_view(Writable, Call(slice))  # any function of two arguments will do
    except NoViewError as error:
        return error.reason
    return ""


@pytest.fixture
def view() -> None:
    if reason := _why_no_view():
        pytest.skip(f"needs a private view of the disk, and {reason}")


# A container may forbid what a view needs, whatever is installed in it.
needs_view = [pytest.mark.usefixtures("view"), pytest.mark.host_dependent]


def break_tools(monkeypatch: pytest.MonkeyPatch, folder: Path, **complaints: str) -> None:
    """Put first on PATH some programs that only fail."""
    for name, complaint in complaints.items():
        (make(folder, {name: f"#!/bin/sh\necho '{name}: {complaint}' >&2\nexit 1\n"}) / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")


def use_unshare(monkeypatch: pytest.MonkeyPatch, folder: Path) -> None:
    """Have a bubblewrap that is too old for overlays."""
    break_tools(monkeypatch, folder, bwrap="Unknown option --overlay-src")


def use_proot(monkeypatch: pytest.MonkeyPatch, folder: Path) -> None:
    """Fail as in a container without user namespaces."""
    break_tools(monkeypatch, folder, bwrap="No permissions", unshare="unshare failed: Operation not permitted")


def take_view_away(monkeypatch: pytest.MonkeyPatch, folder: Path) -> None:
    use_proot(monkeypatch, folder)
    break_tools(monkeypatch, folder, proot="ptrace(TRACEME): Operation not permitted")


def give_away(*folders: Path) -> None:
    """Make folders those of the user that `unprivileged` runs as."""
    for folder in folders:
        folder.mkdir(parents=True, exist_ok=True)
        if not os.geteuid():
            subprocess.run(["chown", "-R", f"{NOBODY}:{NOBODY}", folder], check=True)


def unprivileged(*arguments: str | Path, reaching: Path, under: tuple[str, ...] = ()) -> Outcome:
    """Run setupsim without root. For that user, the folders above Python and `reaching` hold nothing else."""
    command: list[str | Path] = [*under, *COMMAND, *arguments]
    if not os.geteuid():
        reaching.chmod(0o755)
        needed = sorted({Path(sys.base_prefix), Path(sys.prefix), CHECKOUT, reaching})
        mounts: list[str | Path] = []
        closed: list[Path] = []
        for path in needed:
            if above := [folder for folder in path.parents if not folder.stat().st_mode & 1]:
                mounts += [] if above[-1] in closed else ["--tmpfs", above[-1]]
                mounts += "--perms", "0755", "--dir", path.parent, "--bind", path, path
                closed.append(above[-1])
        change = "setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"
        command = [str(BUBBLEWRAP), "--dev-bind", "/", "/", *mounts, *change, *command]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    return Outcome(done.returncode, done.stdout, done.stderr)


def everything_in(*roots: Path) -> dict[str, object]:
    """Describe files and folders by content and mode, but for setupsim's cache."""
    found: dict[str, object] = {}
    for root in roots:
        for folder, folders, files in os.walk(root):
            folders[:] = [name for name in folders if name != ".cache"]
            for path in (Path(folder, name) for name in folders + files):
                if path.is_symlink():
                    found[str(path)] = os.readlink(path)
                else:
                    found[str(path)] = path.stat().st_mode, path.is_file() and hashlib.sha1(path.read_bytes()).digest()
    return found


def difference(before: dict[str, object], after: dict[str, object]) -> dict[str, list[str]]:
    return {
        "created": sorted(after.keys() - before.keys()),
        "modified": sorted(path for path in before.keys() & after.keys() if before[path] != after[path]),
        "deleted": sorted(before.keys() - after.keys()),
    }
