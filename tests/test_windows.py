"""Windows as the host. `./do test-wine` runs these from Linux."""

import os
import subprocess
import sys
import threading
import time

import pytest

from setupsim.core.paths import long_form, reroot, share_more_than_root, unstaged
from setupsim.core.quoting import quoted
from setupsim.racket.process_trees import ProcessTree
from tests.conftest import Sandbox
from tests.support.trees import make, package
from tests.support.watching import eventually

pytestmark = [pytest.mark.host_dependent, pytest.mark.skipif(os.name != "nt", reason="needs Windows")]
COPYING = """(define copy-shared-files '("data"))"""


@pytest.fixture
def sandbox(tmp_path):
    return Sandbox(tmp_path, "--no-racket")


def test_an_edit_that_keeps_size_and_time_is_seen(sandbox):
    file = package(sandbox.sources / "p", COPYING, {"data": "1"}) / "data"
    for _ in range(3):
        time.sleep(0.05)  # so that the files are old enough for a plan to be kept
        sandbox.run()
    before = file.stat().st_mtime_ns
    file.write_text("2")
    os.utime(file, ns=(before, before))
    sandbox.run()
    assert (sandbox.user / "share/data").read_text() == "2"


def test_a_stage_has_a_folder_for_each_drive(sandbox, tmp_path):
    package(sandbox.sources / "p", COPYING, {"data": "1"})
    sandbox.run("--destdir", "stage", "--manifest", "list")
    listed = (tmp_path / "list").read_text().splitlines()
    assert str(sandbox.user / "share/data") in listed and not sandbox.prefix.exists()
    assert all(os.path.isfile(reroot(path, str(tmp_path / "stage"))) for path in listed)
    assert unstaged(reroot(r"\\host\share\x", r"D:\stage"), r"D:\stage") == r"\\host\share\x"


def test_one_drive_is_enough_for_a_relative_key_in_the_info_domain():
    assert share_more_than_root(r"C:\work\p", r"c:\Users\me") and not share_more_than_root(r"C:\a", r"D:\a")


def test_a_file_that_a_scanner_holds_for_a_moment_is_replaced(sandbox):
    source = package(sandbox.sources / "p", COPYING, {"data": "1"})
    sandbox.run()
    make(source, {"data": "2"})
    replace, holder = os.replace, (sandbox.user / "pkgs/p/data").open()

    def release_after_one_try(old, new):
        if new == holder.name and not holder.closed:
            threading.Timer(0.02, holder.close).start()
        replace(old, new)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", release_after_one_try)
        sandbox.run()
    assert holder.closed and (sandbox.user / "share/data").read_text() == "2"


def test_paths_past_260_characters(sandbox):
    deep = os.path.join(package(sandbox.sources / "p", COPYING), "data", *["long-name-" * 4] * 7)
    os.makedirs(long_form(deep))
    with open(long_form(os.path.join(deep, "file")), "w") as stream:
        stream.write("deep")
    sandbox.run()
    installed = deep.replace(str(sandbox.sources / "p"), str(sandbox.user / "share"))
    assert os.listdir(long_form(installed)) == ["file"] and sandbox.plan().pending == []
    package(sandbox.sources / "p")
    sandbox.run()
    assert not (sandbox.user / "share/data").exists()


def test_advice_is_quoted_for_cmd():
    word = r"name=C:\My Files\it's"
    echo = f'""{sys.executable}" -c "import sys; print(sys.argv[1])" {quoted(word)}"'
    assert subprocess.check_output(f"cmd /s /c {echo}", text=True).strip() == word


def test_a_workers_children_end_with_it(tmp_path):
    """The grandchild keeps a file open, which cannot be deleted until it has ended."""
    child = f"import time; held = open(r'{tmp_path / 'held'}', 'w'); time.sleep(600)"
    parent = f"import subprocess, sys; input(); subprocess.call([sys.executable, '-c', {child!r}])"
    tree = ProcessTree([sys._base_executable, "-c", parent], None)
    tree.root.stdin.write(b"\n"), tree.root.stdin.close()
    eventually((tmp_path / "held").exists)
    tree.close()
    tree.root.stdout.close()

    def is_deleted():
        try:
            (tmp_path / "held").unlink()
        except PermissionError:
            return False
        return True

    eventually(is_deleted)
