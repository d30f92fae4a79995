"""What goes into a stage, on each kind of build host."""

import json
import os
import shutil
import subprocess
import time
from stat import S_IMODE

import pytest

from setupsim.steps.files.installed_digests import decode_contents
from setupsim.tools.package.ignored import ignored_among
from tests.support.command import cli, needs
from tests.support.installers import connecting_quietly, installer, shell
from tests.support.modules import MODULE
from tests.support.trees import contents, make, package, stamps
from tests.support.views import BUBBLEWRAP, needs_view, take_view_away, use_proot
from tests.tools.package.test_packages import hen, manifest, staging, succeeds, unpack  # noqa: F401

pytestmark = needs_view


@needs("proot", "fakeroot")
def test_every_host_gives_the_same_stage(core, hen, user, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setenv("SOURCE_DATE_EPOCH", str(int(time.time()) - 1))
    before = stamps(core.root), stamps(hen)
    no_namespaces = BUBBLEWRAP, "--unshare-user", "--disable-userns", "--cap-drop", "ALL", "--dev-bind", "/", "/"
    for name, under in ("overlays", ("fakeroot",)), ("copy", no_namespaces):
        assert user.succeeds(*staging(core, tmp_path / "out" / name, hen), under=under).err == ""
    assert contents(tmp_path / "out/copy") == contents(tmp_path / "out/overlays")
    assert core.root / "bin/hen" in manifest(tmp_path / "out/copy") and (stamps(core.root), stamps(hen)) == before


@needs("proot")
def test_a_build_on_a_copy_changes_nothing_real(core, server_port, tmp_path, monkeypatch):
    use_proot(monkeypatch, tmp_path / "tools")
    make(core.root, {"share/theirs": "old", "share/folder/f": "old"})
    make(tmp_path, {"elsewhere/file": "old"})
    steps = f"echo > ~/.rc; cd {core.root}/share; echo >> theirs; mv folder moved; echo > {tmp_path}/elsewhere/file"
    source = installer(tmp_path / "p", shell(steps) + connecting_quietly(server_port))
    before = stamps(tmp_path)
    outcome = cli("pkg", *core.where, "--deny-warnings", "--destdir", "stage", "install", "-D", source)
    assert outcome.status == 1 and stamps(tmp_path) == before
    for named in core.home / ".rc", "share/theirs", "share/folder/f", "elsewhere/file", "[uses-network]":
        assert str(named) in outcome.err
    assert "[no-view]" in cli("plan", *core.where, "--rehearse").err


def test_denied_warnings_stop_a_stage_of_sources_only(core, user, tmp_path, monkeypatch):
    take_view_away(monkeypatch, tmp_path / "tools")
    outcome = user.cli("pkg", *core.where, "--deny-warnings", "--destdir", "stage", "install", package(tmp_path / "p"))
    assert outcome.status == 1 and "[not-staged]" in outcome.err and not (tmp_path / "stage").exists()


def test_what_a_stage_leaves_out_and_keeps(core, user, tmp_path):
    tools = {".venv/pyvenv.cfg": "", ".doit.db.dat": "", "__pycache__/x": "", "notes/a.tmp": ""}
    source = package(tmp_path / "p", files=tools | dict.fromkeys(["edited", "dropped", "dropped-edited"], "old"))
    command = "pkg", *core.where, "--exclude", "*.tmp", "--destdir", "stage", "--manifest", "m", "install", source
    user.succeeds(*command)
    staged = tmp_path / "stage" / core.root.relative_to("/") / "share/pkgs/p"
    plain = {name for name in contents(staged) if "compiled" not in name}
    assert plain == {".setupsim-package.json", "info.rkt", "edited", "dropped", "dropped-edited"}
    mine = {name: f"my {name}" for name in ("edited", "dropped-edited", "in-the-way", "added")}
    make(staged, mine)
    make(source, {"in-the-way": "new"})
    for name in "dropped", "dropped-edited":
        (source / name).unlink()
    assert user.succeeds(*command).err.count("[kept-file]") == 3 and not (staged / "dropped").exists()
    assert {text.encode() for text in mine.values()} <= {data for data, _ in contents(staged).values()}
    assert (staged / "edited").read_text() == "old" and "kept" not in (tmp_path / "m").read_text()


@needs("proot")
def test_a_build_on_a_copy_makes_no_hard_link_to_a_real_file(core, tmp_path, monkeypatch):
    use_proot(monkeypatch, tmp_path / "tools")
    real, link = make(tmp_path, {"vendor/table": "old"}) / "vendor/table", core.root / "share/table"
    source = installer(tmp_path / "p", shell(f"ln {real} {link} || cp {real} {link}; echo new >> {link}"))
    succeeds("pkg", *core.where, "--destdir", "stage", "install", "-D", source)
    assert real.read_text() == "old" and (tmp_path / "stage" / link.relative_to("/")).read_text() == "oldnew\n"


def test_an_installers_folders_and_modes_reach_the_target_by_the_manifest(core, tmp_path):
    top = core.root / "share/p"
    steps = f"mkdir -p {top}; cd {top}; mkdir empty private spool; touch private/key spool/x"
    source = installer(tmp_path / "p", shell(f"{steps}; chmod 700 private; chmod 1777 spool; chmod 664 spool/x"))
    for stage in "p/out/first", "p/out/second":
        command = "pkg", *core.where, "--deny-warnings", "--destdir", stage, "--manifest", "m", "install", "-D", source
        succeeds(*command)
    staged = tmp_path / stage / top.relative_to("/")
    expected = {"empty": 0o755, "private": 0o700, "spool": 0o1777, "spool/x": 0o664}
    assert {name: S_IMODE((staged / name).stat().st_mode) for name in expected} == expected
    files = (tmp_path / "m").read_text().splitlines()
    assert not any("first" in file for file in files)
    for file in files:
        os.makedirs(os.path.dirname(file), exist_ok=True)
        shutil.copy2(f"{stage}{file}", file)
    succeeds("pkg", *core.where, "register", "p")
    assert {name: S_IMODE((top / name).stat().st_mode) for name in expected} == expected


def test_what_an_installer_does_that_cannot_be_staged_is_named(core, tmp_path):
    etc = make(core.root / "etc", {"rewritten": "1", "probed": "1", "read": "1"})
    body = f"""(display-to-file 1 "{etc}/rewritten" #:exists 'truncate)
        (unless (file-exists? "{etc}/probed") (display-to-file 1 "{etc}/probed"))
        (when (file-exists? "{etc}/read") (file->string "{etc}/read"))
        ((dynamic-require 'setup/link 'links) "{core.root}/lib" #:user? #f)"""
    source = installer(tmp_path / "p", body + shell(f"mkfifo {core.root}/share/fifo"))
    outcome = cli("pkg", *core.where, "--deny-warnings", "--destdir", "stage", "install", "-D", source)
    assert outcome.status == 1 and outcome.err.count("[not-staged]") == 4 and "etc/read" not in outcome.err
    assert all(name in outcome.err for name in ("etc/rewritten", "etc/probed", "links.rktd", "share/fifo"))


@needs("fakeroot")
def test_an_installer_that_fails_under_fakeroot_is_told_that_it_ran_without(core, user, tmp_path):
    source = installer(tmp_path / "p", '(error "chown failed")')
    outcome = user.cli("pkg", *core.where, "--destdir", "stage", "install", "-D", source, under=("fakeroot",))
    assert outcome.status == 1 and "installers run without fakeroot" in outcome.err


def test_building_again_in_a_stage_that_has_no_digests(core, tmp_path):
    """As the first releases made them."""
    source = package(tmp_path / "p", files={"main.rkt": MODULE, "dropped.rkt": MODULE})
    command = "pkg", *core.where, "--destdir", "stage", "install", "-D", source
    succeeds(*command)
    staged = tmp_path / "stage" / core.root.relative_to("/") / "share/pkgs/p"
    record = json.loads((staged / ".setupsim-package.json").read_text())
    del record["digests"]
    make(staged, {".setupsim-package.json": json.dumps(record), "compiled/main_rkt.zo": "old"})
    (source / "dropped.rkt").unlink()
    assert succeeds(*command).err.count("[kept-file]") == 1
    assert [name for name in contents(staged) if "dropped" in name or "kept" in name] == ["dropped.rkt"]
    make(source, {"dropped.rkt/notes": "a folder in its place"})
    assert "dropped.rkt.kept-" in succeeds(*command).err and (staged / "dropped.rkt/notes").exists()


def test_receipts_keep_each_packages_digests(core, tmp_path):
    """Without them, a later setup cannot tell an installed file from one that was edited."""

    def noted():
        return set(decode_contents((core.root / "share/shares.rktd").read_bytes()))

    def sharing(name):
        return package(tmp_path / name, f'(define copy-shared-files \'("{name}.txt"))', {f"{name}.txt": name})

    core.link(sharing("theirs"), main=True)
    core.run("-nDK", "theirs")
    succeeds(*staging(core, tmp_path / "stage", "-D", sharing("p")))
    unpack(tmp_path / "stage")
    succeeds("pkg", *core.where, "register", "p")
    assert noted() == {'#"theirs.txt"', '#"p.txt"'}
    succeeds("pkg", *core.where, "unregister", "p")
    assert noted() == {'#"theirs.txt"'}


@needs("git")
def test_what_git_ignores(tmp_path):
    files = [".env", "build/x", "docs/keep.log", "docs/other.log", "forced.log", "main.rkt", "z.c"]
    rules = {".gitignore": "\ufeff.env\r\nbuild/\n*.log\n*.c", "docs/.gitignore": "!keep.log"}
    top = make(tmp_path / "outer/p", dict.fromkeys(files, "") | rules)
    by_patterns = [".env", "build/x", "docs/other.log", "forced.log"]
    assert ignored_among(str(top), files) == by_patterns
    subprocess.run(["git", "init", "-q", make(top.parent, {".gitignore": "*"})], check=True)
    assert ignored_among(str(top), files) == by_patterns
    subprocess.run("git init -q && git add -f forced.log", shell=True, cwd=top, check=True)
    assert ignored_among(str(top), files) == [*by_patterns[:-1], "z.c"]


@pytest.mark.parametrize("has_view", [True, False])
def test_building_on_packages_that_are_only_in_the_stage(core, user, tmp_path, monkeypatch, has_view):
    if not has_view:
        take_view_away(monkeypatch, tmp_path / "tools")
    package(tmp_path / "lib", files={"main.rkt": MODULE + "(provide v) (define-syntax-rule (v) 7)"})
    package(tmp_path / "all", """(define deps '("lib")) (define implies '("lib"))""")
    package(tmp_path / "app", """(define deps '("all"))""", {"main.rkt": MODULE + "(require lib) (display (v))"})
    before = stamps(core.root)
    for name in "lib", "all", "app", "lib":
        outcome = user.succeeds(
            "pkg", *core.where, "--destdir", "stage", "--manifest", "m", "install", "-D", f"./{name}"
        )
        listed = (tmp_path / "m").read_text().splitlines()
        assert all(path.startswith(f"{core.root}/share/pkgs/{name}/") for path in listed)
        assert (outcome.err == "") == has_view == any(path.endswith(".zo") for path in listed)
    assert stamps(core.root) == before
    subprocess.run(["cp", "-a", f"{tmp_path}/stage{core.root}/.", core.root], check=True)
    user.succeeds("pkg", *core.where, "register", "lib", "all", "app")
    assert core.run_racket("-l", "app").stdout == "7"


def test_register_leaves_a_manual_that_lists_all_others(full, user, tmp_path):
    fields = """(define scribblings '(("kite.scrbl") ("all.scrbl" (depends-all) (omit) "kite-all")))"""
    files = {f"{name}.scrbl": f"#lang scribble/manual\n@title{{{name}}}" for name in ("kite", "all")}
    user.succeeds(*staging(full, tmp_path / "stage", "-u", package(tmp_path / "kite", fields, files)))
    unpack(tmp_path / "stage")
    shipped = {path: path.read_bytes() for path in manifest(tmp_path / "stage")}
    user.succeeds("pkg", *full.where, "register", "kite")
    assert any("kite-all/index.html" in str(path) for path in shipped)
    assert [path for path, data in shipped.items() if path.read_bytes() != data] == []
    assert "kite" in (full.user / "doc/index.html").read_text()
