"""`plan --rehearse` and `pkg --rehearse`."""

import json
from functools import reduce
from pathlib import Path

import setupsim
from setupsim.core.actions import Observed
from tests.support.command import Planned, cli
from tests.support.installers import installer, shell
from tests.support.modules import MODULE
from tests.support.trees import make, package, stamps
from tests.support.views import difference, everything_in, needs_view

pytestmark = needs_view
FLAGS = "-DK", "--avoid-main", "-j1"


def net(plan):
    observed = (Observed(**action["observed"]) for action in plan.actions if "observed" in action)
    return {name: list(paths) for name, paths in reduce(Observed.then, observed, Observed())._asdict().items()}


def test_each_action_gets_what_it_did_and_nothing_real_changes(small, tmp_path):
    generate = '(display-to-file "#lang racket/base" (build-path dir "made.rkt") #:exists (quote truncate))'
    p = installer(tmp_path / "p", generate, kind="pre-install")
    rename = '(rename-file-or-directory (build-path dir "old") (build-path dir "new"))'
    q = installer(
        tmp_path / "q", f"{rename} {shell('echo more >> ~/rc; rm gone; echo hello; cp same same.; mv same. same')}"
    )
    make(tmp_path, {"q/old/f": "", "q/gone": "", "q/same": "", "home/rc": ""})
    small.link(p, q, package(tmp_path / "r", files={"bad.rkt": MODULE + "(oops)"}))
    untouched, before = stamps(tmp_path), everything_in(tmp_path)
    plan = small.plan("--rehearse", *FLAGS)
    assert stamps(tmp_path) == untouched and not (small.home / ".cache").exists()
    assert f"{p}/made.rkt" in plan["pre-install:p"]["observed"]["created"]
    assert f"{p}/compiled/made_rkt.zo" in plan["compile:p"]["observed"]["created"]
    assert all(path.startswith(f"{q}/") for path in plan["compile:q"]["observed"]["created"])
    assert plan["install:q"]["observed"] == {
        "created": [f"{q}/new", f"{q}/new/f"],
        "modified": [f"{small.home}/rc"],
        "deleted": [f"{q}/gone", f"{q}/old", f"{q}/old/f"],
    }
    assert plan["install:q"]["notes"] == ["printed: hello"] and plan.codes == ["compile-error"]
    small.fail(*FLAGS)
    assert net(plan) == difference(before, everything_in(tmp_path))


def test_text_page_and_python(small, tmp_path):
    small.link(installer(tmp_path / "p", shell("echo > '<b>x'; rm gone; echo >> kept")))
    make(tmp_path, {"p/gone": "", "p/kept": ""})
    plain = cli("plan", *small.where, *FLAGS).out
    assert "--rehearse shows" in plain and "<b>x" not in plain
    shown = cli("plan", *small.where, "--rehearse", *FLAGS)
    assert "+ p/<b>x\n          ~ modify p/kept\n          - delete p/gone\n" in shown.out and shown.status == 0
    assert "--rehearse shows" not in shown.out
    assert cli("plan", *small.where, "--rehearse", *FLAGS, "--html", "page.html", "--check").status == 1
    assert "p/&lt;b&gt;x" in (tmp_path / "page.html").read_text()
    (action,) = (a for a in setupsim.make_plan("--rehearse", *small.where, *FLAGS).actions if a.id == "install:p")
    assert action.observed.deleted == (f"{tmp_path}/p/gone",)


def test_package_commands(small, tmp_path):
    source = installer(tmp_path / "p", shell("echo > made"), fields="""(define copy-shared-files '("d"))""")
    make(source, {"d/x": ""})
    for command in ["install", "--copy", source], ["update", "--copy", source], ["remove", "p"]:
        make(source, {"d/x": command[0]})
        command[1:1] = "-D", "--batch", "-j", "1"
        before = everything_in(tmp_path)
        plan = Planned(json.loads(cli("pkg", *small.where, "--rehearse", "--json", *command).out))
        # What the installer has made in the package is kept.
        assert everything_in(tmp_path) == before and plan.codes == ([] if "install" in command else ["kept-file"])
        assert cli("pkg", *small.where, *command).status == 0
        # The trash names its folders by the time.
        real, rehearsed = (
            {name: [path for path in paths if ".trash/" not in path] for name, paths in each.items()}
            for each in (difference(before, everything_in(tmp_path)), net(plan))
        )
        # Setup makes some files again as they were, after raco pkg has deleted them.
        assert set(rehearsed.pop("modified")) >= set(real.pop("modified")) and rehearsed == real
    failed = cli("pkg", *small.where, "--rehearse", "remove", "p")
    assert failed.status == 1 and "pkg-failed" in failed.err
    assert cli("pkg", *small.where, "--rehearse", "show").status == cli("pkg", "--json", "show").status == 2


def test_the_text_of_a_rehearsal(small, tmp_path):
    small.link(installer(tmp_path / "tables", shell(f"echo > {small.user}/share/tables.rktd; echo >> ~/.profile")))
    make(small.home, {".profile": ""})
    small.run("-DK", "--avoid-main", "tables")
    (small.user / "share/tables.rktd").unlink()
    assert cli("plan", "--rehearse", "-DK", "--avoid-main", "tables", *small.where).out.splitlines() == [
        "Installers",
        "  run     tables: installers are called on every run",
        "          + <user-share>/tables.rktd",
        "          ~ modify home/.profile",
        "Rehearsed: 1 action, 1 created, 1 modified; nothing real was changed",
    ]


def test_what_is_kept_of_a_real_run_gives_way_to_what_the_view_has(small, tmp_path):
    change = shell("test -e go || exit 0; echo 2 >> edited.rkt; rm gone.rkt; cp same.rkt new.rkt")
    source = installer(tmp_path / "p", change, kind="pre-install")
    make(source, dict.fromkeys(["edited.rkt", "gone.rkt", "same.rkt"], MODULE))
    (tmp_path / "other-name").symlink_to(source)
    small.link(tmp_path / "other-name")
    for _ in range(2):
        small.run(*FLAGS)
    make(source, {"go": ""})
    observed = small.plan("--rehearse", *FLAGS)["compile:other-name"]["observed"]
    compiled = {name: [Path(path).name for path in paths if path.endswith(".zo")] for name, paths in observed.items()}
    assert compiled == {"created": ["new_rkt.zo"], "modified": ["edited_rkt.zo"], "deleted": ["gone_rkt.zo"]}
