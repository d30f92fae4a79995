"""What is wrong with the machine gives no traceback. The run goes on where it can."""

import os
import subprocess
import sys

import pytest

from tests.support.command import COMMAND, process
from tests.support.modules import FLAGS, MODULE
from tests.support.trees import make, package

NO_ENTRY = "import pwd; pwd.getpwuid = {}.__getitem__; import setupsim.__main__"


@pytest.fixture
def linked(small, tmp_path):
    small.link(package(tmp_path / "p", "", {"m.rkt": MODULE}))
    return *small.where, *FLAGS


def is_built(tmp_path):
    return (tmp_path / "p/compiled/m_rkt.zo").exists()


def test_no_home(linked, tmp_path, monkeypatch):
    """As in a container whose user has no entry in the password file."""
    monkeypatch.delenv("HOME")
    done = subprocess.run([sys.executable, "-c", NO_ENTRY, "run", *linked], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "") and is_built(tmp_path) and not (tmp_path / "~").exists()


def test_a_cache_folder_that_cannot_be_made(linked, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(make(tmp_path, {"file": ""}) / "file"))
    assert process("run", *linked)[::2] == (0, "") and is_built(tmp_path)
    assert "nothing to do" in process("run", *linked).out


def test_a_home_that_cannot_be_made(full, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(make(tmp_path, {"file": ""}) / "file/home"))
    monkeypatch.setenv("TMPDIR", str(temporary := tmp_path / "temporary"))
    temporary.mkdir()
    source = package(tmp_path / "p", "", {"m.rkt": MODULE})
    assert process("make", *full.where, source).status == 0
    outcome = process("test", *full.where, source)
    assert outcome.status == 1 and "set HOME to a folder that exists" in outcome.err
    assert list(temporary.iterdir()) == []


def test_cleaning_a_sandbox_that_is_not_there(tmp_path):
    outcome = process("run", "--no-racket", "--clean", "--prefix", "typo")
    assert outcome.status == 0 and "there is no sandbox here" in outcome.err and not (tmp_path / "typo/etc").exists()


def test_a_log_on_a_full_disk(linked, tmp_path):
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, "run", *linked], stdout=full, stderr=subprocess.PIPE, text=True)
        assert done.stderr == "setupsim: its output cannot be written: No space left on device\n" and is_built(tmp_path)
        assert subprocess.run([*COMMAND, "plan", "--json", *linked], stdout=full, stderr=full).returncode == 1


def test_a_reader_that_has_gone_does_not_stop_a_run(sandbox):
    package(sandbox.sources / "p", """(define copy-shared-files '("data"))""", {"data": ""})
    for command in "plan", "run":
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen([*COMMAND, command, "-v", *sandbox.where], **streams) as child:
            child.stdout.close()
            assert child.stderr.read() == b"" and child.wait() == 0
    assert (sandbox.user / "share/data").exists()


def test_files_that_cannot_be_written_are_named(sandbox, tmp_path):
    package(sandbox.sources / "p", "(define deps 1)")
    blocked = os.path.join(make(tmp_path, {"file": ""}), "file", "x")
    for arguments in ("run", "--error-out"), ("run", "--manifest"), ("plan", "--html"), ("run", "--destdir"):
        outcome = process(*arguments, blocked, *sandbox.where)
        assert outcome.status == 1 and "Traceback" not in outcome.err and "cannot be" in outcome.err, arguments
