"""Runs wait for what they share, and for nothing else."""

import os

import pytest

from tests.support.command import cli, needs_unix
from tests.support.mistakes import logging_to, waiting_for
from tests.support.modules import FLAGS, MODULE
from tests.support.trees import make, package
from tests.support.watching import Watching, eventually

# What NFS does, simulated: a folder cannot be locked.
NO_FOLDER_LOCKS = """import errno, fcntl, os, stat
real = fcntl.flock
def flock(handle, how):
    if stat.S_ISDIR(os.fstat(handle).st_mode):
        raise OSError(errno.EBADF, "Bad file descriptor")
    real(handle, how)
fcntl.flock = flock
"""


@pytest.fixture
def slow(tmp_path):
    return MODULE + logging_to(tmp_path / "log", "slow") + waiting_for(tmp_path / "go")


def test_make_does_not_wait_for_another_projects_install(small, slow, tmp_path):
    small.link(package(tmp_path / "p", "", {"m.rkt": slow}))
    with Watching("run", *small.where, *FLAGS) as install:
        eventually((tmp_path / "log").exists)
        assert cli("make", *small.where, make(tmp_path / "other", {"m.rkt": MODULE})) == (0, "", "")
        (tmp_path / "go").touch()
        assert install.finish()[0] == 0


@needs_unix("flock")
@pytest.mark.parametrize("is_nfs", [False, True])
def test_two_hosts_take_turns_at_an_import_that_neither_plan_knew(small, slow, tmp_path, is_nfs):
    hidden = MODULE + '(define-syntax-rule (r m) (require m)) (r "../shared/m.rkt")'
    make(tmp_path, {"shared/m.rkt": slow, "a/m.rkt": hidden, "b/m.rkt": hidden})
    make(tmp_path, {"site/sitecustomize.py": NO_FOLDER_LOCKS * is_nfs})
    path = os.pathsep.join(filter(None, [str(tmp_path / "site"), os.environ.get("PYTHONPATH")]))

    def on_host(name):
        environment = os.environ | {"PYTHONPATH": path, "XDG_CACHE_HOME": str(tmp_path / f"cache-{name}")}
        return Watching("make", *small.where, name, env=environment)

    with on_host("a") as first:
        eventually((tmp_path / "log").exists)
        with on_host("b") as second:
            assert "shared/compiled" in second.until("waiting for another setupsim run")
            (tmp_path / "go").touch()
            assert first.finish() == second.finish() == (0, "")
