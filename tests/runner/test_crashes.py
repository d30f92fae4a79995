"""Stopping a run at every step of its writing."""

import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys

import pytest

from tests.conftest import Sandbox
from tests.support.command import FOR_LINUX, needs_unix
from tests.support.trees import contents, make, package

OPERATIONS = "replace", "rename", "unlink", "rmdir", "mkdir", "symlink", "fsync", "chmod", "utime"
FLAGS = "-niIK", "--avoid-main"
PRECIOUS = b"only copy 1", b"only copy 2", b"only copy 3", b"only copy 4"


class Scene:
    """A scope that was set up once, and whose package has since changed in every way that makes setup write."""

    def __init__(self, target, world, source):
        self.target, self.world = target, world
        fields = """(define copy-shared-files '("tree" {})) (define racket-launcher-names '({}))
                    (define racket-launcher-flags '(("-l" "{}")))"""
        package(source, fields.format('"old"', '"old"', "old"), {"tree/a": "a1", "tree/b": "b1", "old/x": "x"})
        target.run(*FLAGS)
        shutil.rmtree(source / "old")
        more = """(define move-foreign-libs '("moved.so" "bundle")) (define scribblings '(("m.scrbl" (user-doc))))"""
        moved = dict(zip(["moved.so", "bundle/x", "bundle/y", "doc/m/index.html"], PRECIOUS, strict=True))
        package(source, fields.format("", '"new"', "new") + more, {"tree/a": "a2", "tree/b": "b2", **moved})
        (source / "bundle/link").symlink_to("x")
        self.saved = shutil.copytree(world, world.with_name("saved"), symlinks=True)
        self.before = contents(world)
        target.run(*FLAGS)
        self.after = contents(world)

    def reset(self):
        shutil.rmtree(self.world)
        shutil.copytree(self.saved, self.world, symlinks=True)

    def check_and_finish(self):
        now = contents(self.world)
        named = {name: content for name, content in now.items() if ".setupsim-tmp-" not in name}
        for name, content in named.items():
            if not name.endswith(".rktd") and "pkgs/p/doc" not in name:
                assert content in (self.before.get(name), self.after.get(name)), f"{name} is partial"
        for tree in "share/tree/", "share/old/", "/bundle/":
            for top in {name.partition(tree)[0] + tree for name in named if tree in name}:
                found, *versions = (
                    {n: c for n, c in state.items() if n.startswith(top)} for state in (named, self.before, self.after)
                )
                assert found in versions, f"{top} is partial"
        assert set(PRECIOUS) <= {content[0] for content in named.values()}, "an only copy is lost"
        assert "damaged" not in self.target.run(*FLAGS).err
        assert contents(self.world) == self.after


@pytest.fixture(params=["installation", "sandbox"])
def scene(request, tmp_path, monkeypatch):
    world = tmp_path / "world"
    if request.param == "sandbox":
        target = Sandbox(world, "--no-racket", *FOR_LINUX)
        return Scene(target, world, target.sources / "p")
    small = request.getfixturevalue("small")
    target = type(small)(small.root, world / "home")
    monkeypatch.setenv("PLTADDONDIR", str(target.home / "addon"))
    target.link(package(world / "p"))
    return Scene(target, world, world / "p")


def interrupt_at(step, stop, patch):
    """Calls `stop` in place of the file operation numbered `step`. The result says whether that came."""
    counter, reached = itertools.count(), []

    def wrap(real):
        def operation(*arguments, **options):
            if next(counter) == step:
                reached.append(True)
                stop()
            return real(*arguments, **options)

        return operation

    for name in OPERATIONS:
        patch.setattr(os, name, wrap(getattr(os, name)))
    return reached


def full_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def control_c():
    raise KeyboardInterrupt


@pytest.mark.parametrize("stop", [full_disk, control_c])
def test_a_failure_at_every_operation(scene, stop, monkeypatch):
    for step in itertools.count():
        scene.reset()
        with monkeypatch.context() as patch:
            reached = interrupt_at(step, stop, patch)
            outcome = scene.target.attempt(*FLAGS)
        if not reached:
            break
        assert "Traceback" not in outcome.err
        scene.check_and_finish()
    assert step > 50


@needs_unix("fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_real_sigkill_at_every_operation(scene, monkeypatch):
    for step in itertools.count():
        scene.reset()
        child = os.fork()
        if not child:
            try:
                interrupt_at(step, lambda: os.kill(os.getpid(), signal.SIGKILL), monkeypatch)
                scene.target.attempt(*FLAGS)
            finally:
                os._exit(0)
        if os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) != -signal.SIGKILL:
            break
        scene.check_and_finish()
    assert step > 50


@needs_unix("a limit on the size of files")
def test_a_file_too_large_for_the_disk(sandbox):
    source = package(sandbox.sources / "p", """(define copy-shared-files '("big"))""", {"big": "small"})
    sandbox.run()
    make(source, {"big": "x" * 300_000})
    limited = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (99_999,) * 2); import setupsim.__main__"
    done = subprocess.run([sys.executable, "-c", limited, "run", *sandbox.where], capture_output=True, text=True)
    assert done.returncode == 1 and "File too large" in done.stderr
    assert (sandbox.user / "share/big").read_text() == "small" and not list(sandbox.prefix.rglob(".setupsim-tmp-*"))


def test_a_source_that_changes_during_a_move_is_kept(small, tmp_path, monkeypatch):
    source = package(tmp_path / "p", """(define move-shared-files '("d"))""", {"d/a": "1"})
    small.link(source)
    replace = os.replace

    def replace_then_edit(old, new):
        replace(old, new)
        if new == str(small.user / "share/d"):
            make(source, {"d/late": "2"})

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_then_edit)
        assert "changed during the run" in small.fail(*FLAGS)
    small.run(*FLAGS)
    assert (small.user / "share/d/late").exists()


def test_the_compilers_own_temporary_files_are_swept(small, tmp_path):
    small.link(package(tmp_path / "p", "", {"compiled/.keep": ""}))
    small.run_racket("-e", f'(call-with-atomic-output-file "{tmp_path}/p/compiled/a.zo" (lambda (out path) (exit)))')
    assert len(os.listdir(tmp_path / "p/compiled")) == 2
    small.run("-DK", "--avoid-main", "p")
    assert sorted(os.listdir(tmp_path / "p/compiled")) == [".keep", "info_rkt.dep", "info_rkt.zo"]
