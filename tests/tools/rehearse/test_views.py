"""Making a view on different hosts, with bubblewrap and with unshare, as root and not."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from setupsim.tools.rehearse import layers, workspace
from tests.support.command import COMMAND, Planned, needs
from tests.support.installers import installer, shell
from tests.support.trees import make, stamps
from tests.support.views import BUBBLEWRAP, give_away, needs_view, unprivileged, use_unshare

pytestmark = needs_view
FLAGS = "--rehearse", "--json", "-nDK", "--avoid-main", "-j1"
needs_root = pytest.mark.skipif(os.name == "nt" or os.geteuid() != 0, reason="needs root")


@pytest.fixture(params=["bwrap", "unshare"])
def tool(request, tmp_path, monkeypatch):
    if request.param == "unshare":
        use_unshare(monkeypatch, tmp_path / "old")
    return request.param


def rehearsed(small, *under):
    done = subprocess.run([*under, *COMMAND, "plan", *small.where, *FLAGS], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return Planned(json.loads(done.stdout))


def workspaces():
    return {path for folder in workspace._candidates() for path in Path(folder).glob(".setupsim-tmp-view-*")}


@needs("fakeroot")
@pytest.mark.parametrize("under", [(), ("fakeroot",)])
def test_without_root_it_has_the_users_own_rights(small, tool, under, tmp_path, tmp_path_factory):
    steps = "echo > made; rm -r old; mkdir old; echo > ../../../closed/made || echo refused; stat -c %u made"
    source = make(installer(tmp_path / "mine/p, q: r/p", shell(steps)), {"old/f": ""})
    small.link(source)
    give_away(small.home, tmp_path / "mine")
    (tmp_path / "closed").mkdir(0o555)
    tmp_path.chmod(0o755)
    before = stamps(tmp_path)
    outcome = unprivileged("plan", *small.where, *FLAGS, reaching=tmp_path_factory.getbasetemp(), under=under)
    action = Planned(json.loads(outcome.out))["install:p"]
    assert action["observed"] == {"created": [f"{source}/made"], "modified": [], "deleted": [f"{source}/old/f"]}
    assert action["notes"][-2:] == ["printed: refused", f"printed: {source.stat().st_uid}"]
    assert stamps(tmp_path) == before


@needs_root
def test_root_that_may_not_mount(small, tool, tmp_path):
    small.link(installer(tmp_path / "p", shell("echo > made")))
    plan = rehearsed(small, "setpriv", "--bounding-set=-sys_admin")
    assert plan["install:p"]["observed"]["created"] == [f"{tmp_path}/p/made"] and not (tmp_path / "p/made").exists()


def test_a_bubblewrap_whose_children_may_make_no_namespace(small, user, tmp_path, monkeypatch):
    scripts = {"bwrap": f'exec {BUBBLEWRAP} --unshare-user --disable-userns "$@"', "unshare": "exit 1"}
    for name, script in scripts.items():
        (make(tmp_path / "bin", {name: f"#!/bin/sh\n{script}\n"}) / name).chmod(0o755)
    make(tmp_path / "site", {"sitecustomize.py": "import os; vars(os).pop('memfd_create', None)"})
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    small.link(installer(tmp_path / "p", shell("echo > made")))
    plan = Planned(json.loads(user.succeeds("plan", *small.where, *FLAGS).out))
    assert plan["install:p"]["observed"]["created"] == [f"{tmp_path}/p/made"]


def test_a_home_with_a_mount_and_thousands_of_folders(small, tool, tmp_path):
    steps = "echo >> ~/rc; echo > ~/new; rm ~/.folder/f; echo > ~/z2999/late; ls ~/mounted"
    small.link(installer(tmp_path / "p", shell(steps)))
    make(small.home, {"rc": "", ".folder/f": "", "mounted/hidden": ""})
    make(tmp_path, {"other/shown": ""})
    for number in range(3000):
        (small.home / f"z{number}").mkdir()
    before = stamps(tmp_path)
    plan = rehearsed(small, BUBBLEWRAP, "--dev-bind", "/", "/", "--bind", tmp_path / "other", small.home / "mounted")
    expected = {"created": ["new", "z2999/late"], "modified": ["rc"], "deleted": [".folder/f"]}
    observed = plan["install:p"]["observed"]
    assert observed == {name: [f"{small.home}/{path}" for path in paths] for name, paths in expected.items()}
    assert plan["install:p"]["notes"] == ["printed: shown"] and plan.codes == [] and stamps(tmp_path) == before


def test_thousands_of_scattered_packages_share_layers(tmp_path):
    packages = [tmp_path / f"{number}/p" for number in range(2000)]
    for path in packages:
        path.mkdir(parents=True)
    arrangement = layers.arrange_overlays(layers.Writable(own=tuple(map(str, packages))), "/nowhere")
    assert [layer.top for layer in arrangement.layers] == [str(tmp_path)]


DEAD_MOUNT = """import ctypes, os, sys
options = b"fd=%d,rootmode=40000,user_id=0,group_id=0,allow_other" % os.open("/dev/fuse", os.O_RDWR)
for folder in "remote", "deep/remote":
    assert ctypes.CDLL(None).mount(b"dead", os.fsencode(f"{sys.argv[1]}/{folder}"), b"fuse", 0, options) == 0
os.execvp(sys.argv[2], sys.argv[2:])  # which closes the server's end
"""


@needs_root
@pytest.mark.skipif(not os.path.exists("/dev/fuse"), reason="needs FUSE")
def test_beside_a_dead_mount(small, tool, user, tmp_path):
    small.link(installer(tmp_path / "p", shell("echo > ~/made")))
    make(small.home, {"remote/f": "", "deep/remote/f": ""})
    mounting = "unshare", "--mount", sys.executable, "-c", DEAD_MOUNT, small.home
    plan = Planned(json.loads(user.succeeds("plan", *small.where, *FLAGS, first=mounting).out))
    assert plan["install:p"]["observed"]["created"] == [f"{small.home}/made"]


@pytest.mark.parametrize("linux", [(5, 11), (5, 13)])
def test_the_layers_go_on_disk_where_memory_cannot_hold_them(small, tmp_path, monkeypatch, linux):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setattr(layers, "linux_version", lambda: linux)
    monkeypatch.setattr(workspace, "_takes_attributes", lambda folder: folder == str(tmp_path / "tmp"))
    small.link(installer(tmp_path / "p", shell("echo > $TMPDIR/made")))
    action = small.plan("--rehearse", *FLAGS[2:])["install:p"]
    assert action["observed"]["created"] == [f"{tmp_path}/tmp/made"] and os.listdir(tmp_path / "tmp") == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_nothing_outlives_an_interruption(small, tool, tmp_path, number):
    small.link(installer(tmp_path / "p", shell("echo > made; setsid sleep 600")))
    before = stamps(tmp_path)
    command = [*COMMAND, "plan", *small.where, *FLAGS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        while not (sleepers := [each for each in descendants(process.pid) if name_of(each) == "sleep"]):
            assert process.poll() is None
            time.sleep(0.05)
        (own,) = workspaces() & {path.resolve() for path in Path(f"/proc/{process.pid}/fd").iterdir()}
        process.send_signal(number)
        _, errors = process.communicate()
    while name_of(sleepers[0]) == "sleep":
        time.sleep(0.05)
    if number == signal.SIGKILL:
        small.plan("--rehearse", "-nDKiI", "--avoid-main")
    assert stamps(tmp_path) == before and not own.exists() and b"Traceback" not in errors


def descendants(number):
    try:
        lists = Path(f"/proc/{number}/task").glob("*/children")
        children = [int(child) for file in lists for child in file.read_text().split()]
    except OSError:
        return []
    return [each for child in children for each in (child, *descendants(child))]


def name_of(number):
    try:
        return Path(f"/proc/{number}/cmdline").read_text().partition("\0")[0]
    except OSError:
        return ""
