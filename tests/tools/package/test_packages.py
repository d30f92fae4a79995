"""`pkg --destdir`, `pkg register` and `pkg unregister`."""

import json
import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest

from setupsim.fs.writing import Files
from tests.support.command import cli
from tests.support.installers import installer, shell
from tests.support.modules import MODULE
from tests.support.trees import contents, files_in, make, package, stamps
from tests.support.views import give_away, take_view_away, unprivileged

FIELDS = """(define racket-launcher-names '("hen")) (define racket-launcher-libraries '("main.rkt"))
            (define move-shared-files '("data")) (define copy-man-pages '("hen.1"))
            (define post-install-collection "post.rkt") (define compile-omit-paths '("post.rkt"))"""
MAKING = """(local-require setup/dirs)
            (display-to-file "#lang racket/base (display 42)" (build-path dir "table.rkt") #:exists 'truncate)
            (display-to-file "" (build-path (find-lib-dir) "libhen.so") #:exists 'truncate)"""
POST = """(require racket/file setup/dirs) (provide post-installer)
          (define (post-installer home)
            (display-to-file "" (build-path (find-share-dir) "posted") #:exists 'truncate))"""


@pytest.fixture
def hen(tmp_path):
    files = {"main.rkt": MODULE + '(require "table.rkt")', "data/x": "x", "hen.1": "", "post.rkt": MODULE + POST}
    return make(installer(tmp_path / "hen", MAKING, kind="pre-install", fields=FIELDS), files | {".git/HEAD": ""})


def staging(racket, stage, *arguments):
    return "pkg", *racket.where, "--destdir", stage, "--manifest", f"{stage}.txt", "install", "--batch", *arguments


def manifest(stage):
    listed = Path(f"{stage}.txt").read_text().splitlines()
    assert listed == sorted(f"/{name}" for name in contents(stage))
    return list(map(Path, listed))


def unpack(stage):
    for path in manifest(stage):
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(stage / path.relative_to("/"), path)


def succeeds(*arguments):
    outcome = cli(*arguments)
    assert outcome.status == 0, outcome.out + outcome.err
    return outcome


def mentions(racket, name):
    places = (racket.root / folder for folder in ("bin", "lib", "share", "man"))
    files = (path for place in places for path in files_in(place) if path.stat().st_size < 10**5)
    return [
        path for path in files if name in str(path.relative_to(racket.root)) or f'"{name}'.encode() in path.read_bytes()
    ]


@pytest.mark.host_dependent
def test_from_sources_to_removal(view, core, hen, tmp_path, tmp_path_factory, monkeypatch):
    root, out = core.root, tmp_path / "out"
    epoch = int(time.time()) - 1  # bytecode that is older than what it imports would be touched
    monkeypatch.setenv("SOURCE_DATE_EPOCH", str(epoch))
    give_away(out, core.home)
    tmp_path.chmod(0o755)
    before = stamps(root), stamps(hen)
    outcome = unprivileged(*staging(core, out / "hen", hen), reaching=tmp_path_factory.getbasetemp())
    assert (outcome.status, outcome.err) == (0, "") and (stamps(root), stamps(hen)) == before
    listed = manifest(out / "hen")
    own = root / "share/pkgs/hen"
    others = ["bin/hen", "lib/libhen.so", "man/man1/hen.1", "share/data/x"]
    assert [path for path in listed if not path.is_relative_to(own)] == [root / name for name in others]
    assert own / "compiled/table_rkt.zo" in listed and own / ".git/HEAD" not in listed

    # From another folder, with other modes, and into a stage that is in the source and has been used.
    elsewhere = shutil.copytree(hen, tmp_path / "elsewhere/hen")
    (elsewhere / "main.rkt").chmod(0o664)
    for extra in {"dropped.rkt": MODULE}, {}:
        (elsewhere / "dropped.rkt").unlink(missing_ok=True)
        succeeds(*staging(core, elsewhere / "stage", make(elsewhere, extra)))
    assert contents(elsewhere / "stage") == contents(out / "hen")
    assert {path.lstat().st_mtime for path in (elsewhere / "stage").rglob("*")} == {epoch}

    unpack(out / "hen")
    unpacked = {path: stamps(path.parent)[path] for path in listed}
    for _ in range(2):
        succeeds("pkg", *core.where, "register", "hen")
    assert (
        subprocess.check_output([root / "bin/hen"], env=core.environment) == b"42" and (root / "share/posted").exists()
    )
    assert core.plan("-DiIK", "hen").pending == []

    egg = package(tmp_path / "egg", """(define deps '("hen"))""", {"main.rkt": MODULE + "(require hen)"})
    archive = shutil.make_archive(str(tmp_path / "egg"), "zip", egg)
    succeeds(*staging(core, out / "egg", archive))
    assert all(path.is_relative_to(root / "share/pkgs/egg") for path in manifest(out / "egg"))
    assert core.raco_setup("-xDiIK", "-j", "1", "--pkgs", "hen").returncode == 0

    for flags in (), (), ["--purge"]:
        assert (root / "share/posted").exists()
        succeeds("pkg", *core.where, "unregister", *flags, "hen")
    assert {path: stamps(path.parent)[path] for path in listed} == unpacked
    for path in listed:
        path.unlink()
    assert mentions(core, "hen") == [] and not (root / "share/posted").exists()


@pytest.mark.host_dependent
def test_what_cannot_be_staged_is_told(view, core, tmp_path):
    make(core.root, {"share/theirs": ""})
    source = installer(tmp_path / "p", shell(f"echo > ~/.rc; echo >> {core.root}/share/theirs"))
    warnings = succeeds(*staging(core, tmp_path / "stage", source)).err
    assert f"{core.home}/.rc" in warnings and f"{core.root}/share/theirs" in warnings
    assert all(path.is_relative_to(core.root / "share/pkgs/p") for path in manifest(tmp_path / "stage"))
    make(source, {"bad.rkt": MODULE + "(oops)"})
    outcome = cli(*staging(core, tmp_path / "other", source))
    assert outcome.status == 1 and outcome.err.startswith("p/bad.rkt:2:1: error")
    assert not (tmp_path / "other").exists()


def test_without_a_view_the_work_is_deferred_to_register(core, hen, tmp_path, monkeypatch):
    take_view_away(monkeypatch, tmp_path / "fake")
    before = stamps(core.root)
    assert "only the sources of hen" in succeeds(*staging(core, tmp_path / "stage", hen)).err
    assert stamps(core.root) == before and not (hen / "table.rkt").exists()
    unpack(tmp_path / "stage")
    succeeds("pkg", *core.where, "register", "hen")
    assert subprocess.check_output([core.root / "bin/hen"], env=core.environment) == b"42"
    assert all(path.exists() for path in manifest(tmp_path / "stage"))
    core.run("-nDiIK", "hen")  # which moves `data`
    for subcommand in "unregister", "register":
        succeeds("pkg", *core.where, subcommand, "hen")
        assert (core.root / "share/pkgs/hen/data/x").read_text() == "x"
    make(core.root, {"share/data/x": "edited"})
    for path in manifest(tmp_path / "stage"):
        path.unlink(missing_ok=True)
    assert "share/data/x is kept" in succeeds("pkg", *core.where, "unregister", "hen").out
    assert not (core.root / "bin/hen").exists() and (core.root / "lib/libhen.so").exists()
    succeeds("pkg", *core.where, "unregister", "--purge", "hen")
    assert mentions(core, "hen") == [] and (core.root / "share/data/x").read_text() == "edited"


def test_both_commands_finish_what_was_cut_short(core, tmp_path, monkeypatch):
    """Each is stopped before its first write, then before its second, and so on."""
    own = package(core.root / "share/pkgs/p", '(define version "1.0")')
    receipt = {str(core.root / "lib/launchers.rktd"): '#hash((#(console cs #"p") . ("p")))'}
    fields = {"entry": '#s((sc-pkg-info pkg-info 3) (dir "p") #f #f "p")', "collection": "p", "is_set_up": True}
    record = {"format": 1, **fields, "receipts": receipt, "manuals": [], "files": [], "made": {}}
    make(own, {".setupsim-package.json": json.dumps(record)})
    put = Files.put

    def cut_short(subcommand, writes):
        left = iter(range(writes))

        def counting(*arguments, **options):
            if next(left, None) is None:
                raise KeyboardInterrupt
            put(*arguments, **options)

        with monkeypatch.context() as patch:
            patch.setattr(Files, "put", counting)
            status = cli("pkg", *core.where, subcommand, "p").status
        succeeds("pkg", *core.where, subcommand, "p")
        return status, {os.path.basename(path) for path in mentions(core, "p") if path.suffix == ".rktd"}

    tables = {"launchers.rktd", "links.rktd", "pkgs.rktd", "info-cache.rktd"}
    for writes in range(4):
        assert cut_short("register", writes) == (130, tables)
        assert cut_short("unregister", writes) == (130, {"pkgs.rktd"})


def test_an_upgrade_names_the_packages_that_hold_the_old_code(core):
    def register(name, fields, text):
        package(core.root / "share/pkgs" / name, fields, {"main.rkt": MODULE + text})
        return succeeds("pkg", *core.where, "register", name).out

    register("lib", "", "(provide v) (define-syntax-rule (v) 1)")
    assert "warning" not in register("app", """(define deps '("lib"))""", "(require lib) (display (v))")
    assert "what is taken out: app" in succeeds("pkg", *core.where, "unregister", "lib").out
    assert "setupsim run --pkgs app" in register("lib", "", "(provide v) (define-syntax-rule (v) 2)")
    core.run("-K", "--pkgs", "app")
    assert (
        core.run_racket("-l", "app").stdout == "2"
        and "warning" not in succeeds("pkg", *core.where, "register", "lib").out
    )


@pytest.mark.host_dependent
def test_what_two_packages_cannot_share(view, core, tmp_path):
    fields = """(define collection "k") (define copy-shared-files '("x"))"""
    first, second = (package(tmp_path / name, fields, {"m.rkt": MODULE, "x": name}) for name in "pq")
    succeeds(*staging(core, tmp_path / "stage", first))
    assert "[name-clash]" in cli(*staging(core, tmp_path / "stage", second)).err
    unpack(tmp_path / "stage")
    succeeds("pkg", *core.where, "register", "p")
    shutil.copytree(second, core.root / "share/pkgs/q")
    assert "[name-clash]" in cli("pkg", *core.where, "register", "q").err
    assert (core.root / "share/x").read_text() == "p"


def test_wrong_requests(core, tmp_path):
    core.link(package(tmp_path / "linked"), main=True)
    make(core.root, {"share/pkgs/damaged/.setupsim-package.json": "[", "share/pkgs/linked/info.rkt": "#lang info"})
    for name, code in ("absent", "not-found"), ("damaged", "damaged-file"), ("linked", "name-clash"):
        assert f"[{code}]" in cli("pkg", *core.where, "register", name).err
    for arguments in (
        ["register"],
        ["register", "../p"],
        ["--destdir", "s", "remove", "p"],
        ["--manifest", "m", "install"],
        ["--exclude", "x", "install"],
        ["register", "--purge", "p"],
    ):
        assert cli("pkg", *core.where, *arguments).status == 2
