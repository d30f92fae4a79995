"""What a rehearsal reports besides the changed paths: what it refused, diffs, and who wrote each file."""

import json
import os
import socket
from pathlib import Path

import pytest

from setupsim.tools.rehearse.text_diffs import hunks
from tests.support.command import Planned, cli
from tests.support.installers import connecting_quietly, installer, shell
from tests.support.modules import MODULE
from tests.support.trees import make, package
from tests.support.views import give_away, needs_view, unprivileged

pytestmark = needs_view
FLAGS = "-DK", "--avoid-main"
# A view keeps /usr read-only, so these are only attempts.
ABSENT = "/usr/setupsim-test-absent"
CAUGHT = f'(with-handlers ([exn:fail? void]) (display-to-file 1 "{ABSENT}-racket"))'
SILENCED = shell(
    f"(cd /usr; echo > {Path(ABSENT).name}-shell; mkdir {ABSENT}-folder) 2>/dev/null;"
    f"mkdir -p /usr/bin; rm -f {ABSENT}; echo > /dev/null; echo Read-only file system"
)
REFUSED = [f"{ABSENT}-{name}" for name in ("racket", "shell", "folder")]


def lines_of(diagnostic):
    return diagnostic["message"].split("\n")[1:]


def test_refused_writes_are_reported_though_the_installer_hides_them(small, tmp_path, tmp_path_factory):
    small.link(installer(tmp_path / "p", CAUGHT + SILENCED))
    give_away(small.home, tmp_path / "p")
    tmp_path.chmod(0o755)
    arguments = "plan", *small.where, "--rehearse", "--json", "--deny-warnings", *FLAGS
    outcome = unprivileged(*arguments, reaching=tmp_path_factory.getbasetemp())
    plan = Planned(json.loads(outcome.out))
    assert plan.codes == ["writes-outside", "denied-warnings"] and lines_of(plan.diagnostics[0]) == REFUSED


@pytest.mark.parametrize("asking", ['(file-or-directory-permissions "{}")', shell("[ -w {} ]")])
def test_a_folder_that_only_the_view_makes_read_only_is_reported_when_asked_about(small, tmp_path, asking):
    small.link(installer(tmp_path / "p", asking.format("/usr/lib")))
    plan = Planned(json.loads(cli("plan", *small.where, "--rehearse", "--json", *FLAGS).out))
    assert list(map(lines_of, plan.diagnostics)) == ([["/usr/lib"]] if os.access("/usr/lib", os.W_OK) else [])


def test_the_network(small, user, tmp_path):
    def connecting(port):
        return f'(let () (local-require racket/tcp) (tcp-connect "127.0.0.1" {port}))'

    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        own_server = f"(let () (local-require racket/tcp) (tcp-listen {port + 1} 4 #t)) {connecting(port + 1)}"
        small.link(
            installer(tmp_path / "fails", connecting(port)),
            installer(tmp_path / "hides", f"(with-handlers ([exn:fail? void]) {connecting(port)})"),
            installer(tmp_path / "local", own_server),
        )
        plan = Planned(json.loads(user.cli("plan", *small.where, "--rehearse", "--json", "-n", *FLAGS).out))
    assert plan.codes == ["installer-error", "uses-network", "uses-network"]
    error, _, warning = plan.diagnostics
    assert lines_of(error)[-1] == "a private view has no network; a real run may not meet this error"
    assert "installer of hides" in warning["message"] and lines_of(warning) == [f"127.0.0.1, port {port}"]


def test_the_lifecycle_check_warns_of_both(small, server_port, tmp_path):
    installer(tmp_path / "p", CAUGHT + connecting_quietly(server_port))
    found = json.loads(cli("check", "--lifecycle", *small.where, "--json", "p").out)["diagnostics"]
    assert [(each["code"], *lines_of(each)) for each in found] == [
        ("writes-outside", f"{REFUSED[0]} (refused here)"),
        ("uses-network", f"127.0.0.1, port {server_port}"),
    ]


def test_without_a_monitor_it_says_so(small, tmp_path, monkeypatch):
    monkeypatch.setenv("LD_LIBRARY_PATH", str(make(tmp_path / "lib", {"libseccomp.so.2": ""})), prepend=os.pathsep)
    small.link(installer(tmp_path / "p", CAUGHT + shell("echo > made")))
    plan = small.plan("--rehearse", "-n", *FLAGS)
    assert plan.codes == ["no-monitor"] and plan["install:p"]["observed"]["created"] == [f"{tmp_path}/p/made"]


def test_modified_text_is_shown_as_a_diff(small, tmp_path):
    first = installer(tmp_path / "p", shell("echo '<b>' >> ~/rc; echo >> ~/binary; echo >> ~/large"))
    small.link(first, installer(tmp_path / "q", shell(r"printf 'two\033' >> ~/rc"), kind="post-install"))
    make(small.home, {"rc": "old\n", "binary": "\0", "large": "x" * 10**5})
    arguments = "plan", *small.where, "--rehearse", "-n", *FLAGS
    shown = [line.strip() for line in cli(*arguments, "-v").out.splitlines()]
    starts = [index for index, line in enumerate(shown) if line.startswith("--- ")]
    assert [shown[start : start + 5] for start in starts] == [
        ["--- home/rc", "+++ home/rc", "@@ -1 +1,2 @@", "old", "+<b>"],
        ["--- home/rc", "+++ home/rc", "@@ -1,2 +1,3 @@", "old", "<b>"],
    ]
    assert "+two\\x1b" in shown and "@@" not in cli(*arguments).out
    cli(*arguments, "--html", "page.html")
    assert " old\n+&lt;b&gt;</pre>" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        ("a\n", "a\n", ()),
        ("a", "a\n", ("@@ -1 +1 @@", "-a", "\\ No newline at end of file", "+a")),
        ("a\r\n", "a\n", ("@@ -1 +1 @@", "-a\r", "+a")),
    ],
)
def test_line_ends_show_in_a_diff(before, after, expected):
    assert hunks(before, after) == expected


def test_each_file_is_credited_to_the_action_that_wrote_it(small, tmp_path):
    def macro_writing(path):
        write = f'(with-output-to-file "{path}" void #:exists \'truncate) (sleep 0.2)'
        return {"main.rkt": MODULE + f"(require (for-syntax racket/base)) (begin-for-syntax {write})"}

    home = small.home
    unflushed = f'(display "late" (open-output-file "{home}/buffered"))'
    background = shell("(until test -e ~/go; do sleep 0.05; done; touch ~/background) >/dev/null 2>&1 &")
    small.link(
        package(tmp_path / "a", files=macro_writing(tmp_path / "b/from-a")),
        package(tmp_path / "b", files=macro_writing(tmp_path / "a/from-b")),
        package(tmp_path / "c", files=macro_writing(home / "from-c")),
        installer(tmp_path / "d", unflushed + background),
        installer(tmp_path / "e", shell("touch ~/go; until test -e ~/background; do sleep 0.05; done")),
    )
    plan = small.plan("--rehearse", "-j2", *FLAGS)
    credited = {
        (action["id"], Path(path).name)
        for action in plan.actions
        for paths in action.get("observed", {}).values()
        for path in paths
        if "compiled" not in path and "addon" not in path
    }
    compiling = {(f"compile:{name}", f"from-{name}") for name in "abc"}
    assert credited == {*compiling, ("install:d", "buffered"), ("install:d", "background"), ("install:e", "go")}
