"""Testing what needs a private view of the disk: as another user, and where there is none."""

import hashlib
import os
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pytest

from setupsim.tools.rehearse.layers import Writable
from setupsim.tools.rehearse.no_view import NoViewError
from setupsim.tools.rehearse.protocol import Call
from setupsim.tools.rehearse.view import in_view
from tests.support.command import CHECKOUT, COMMAND, Outcome
from tests.support.trees import make

NOBODY = 65534
BUBBLEWRAP = shutil.which("bwrap")  # before any test hides it
Words = tuple[str | Path, ...]


@cache
def _why_no_view() -> str:
    try:
        in_view(lambda: Writable(homes=(os.getcwd(),)), Call(slice))  # any function of two arguments will do
    except NoViewError as error:
        return error.reason
    return ""


@pytest.fixture
def view() -> None:
    if reason := _why_no_view():
        pytest.skip(f"needs a private view of the disk, and {reason}")


# A container may forbid what a view needs, whatever is installed in it.
needs_view = [pytest.mark.usefixtures("view"), pytest.mark.host_dependent]


@pytest.fixture
def server_port() -> Iterator[int]:
    """Has a server of the test's own listen outside the view, and fails if anything has reached it."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield server.getsockname()[1]
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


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


def unprivileged(*arguments: str | Path, reaching: Path, under: Words = (), first: Words = ()) -> Outcome:
    """Run setupsim without root. For that user, the folders above Python and `reaching` hold nothing else.

    `first` is a command that has root's rights, and then runs the rest.
    """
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
        command = [str(BUBBLEWRAP), "--dev-bind", "/", "/", *mounts, *first, *change, *command]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    return Outcome(done.returncode, done.stdout, done.stderr)


class User(NamedTuple):
    """Who runs setupsim: the user of the tests, or an ordinary one who is given the test's folder."""

    is_other: bool
    folder: Path
    reaching: Path

    def cli(self, *arguments: str | Path, under: Words = (), first: Words = ()) -> Outcome:
        if self.is_other:
            give_away(self.folder)
            return unprivileged(*arguments, reaching=self.reaching, under=under, first=first)
        done = subprocess.run([*first, *under, *COMMAND, *arguments], capture_output=True, text=True)
        return Outcome(done.returncode, done.stdout, done.stderr)

    def succeeds(self, *arguments: str | Path, under: Words = (), first: Words = ()) -> Outcome:
        outcome = self.cli(*arguments, under=under, first=first)
        assert outcome.status == 0, outcome.out + outcome.err
        return outcome


_OTHER_USER = pytest.param("ordinary", marks=pytest.mark.host_dependent)


@pytest.fixture(params=["root", _OTHER_USER] if os.name != "nt" and not os.geteuid() else ["own"])
def user(request: pytest.FixtureRequest, tmp_path: Path, tmp_path_factory: pytest.TempPathFactory) -> User:
    """Has a test run both as root and not, if the tests are run by root."""
    is_other = request.param == "ordinary"
    if is_other:
        request.getfixturevalue("view")  # since `unprivileged` needs bubblewrap
    return User(is_other, tmp_path, tmp_path_factory.getbasetemp())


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
