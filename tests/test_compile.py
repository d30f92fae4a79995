"""Real compilation, compared with raco setup's."""

import os
import shutil
import subprocess

import pytest

from setupsim.world.bytecode import depfile
from tests.support.trees import changed, files_in, make, package, stamps

FLAGS = "-DiIK", "--avoid-main"
MODULE = "#lang racket/base\n"
LIBRARY = {
    "macro.rkt": MODULE + "(provide m) (define-syntax-rule (m) 1)",
    "middle.rkt": MODULE + '(require "macro.rkt") (provide v) (define v (m))',
    "including.rkt": MODULE + '(require racket/include) (include "text.rktl")',
    "text.rktl": "1",
    "leaf.rkt": MODULE,
}


def packages(racket, directory):
    racket.link(
        package(directory / "lib", "", LIBRARY),
        package(directory / "app", "", {"main.rkt": MODULE + "(require lib/middle) v"}),
    )


def bytecode(directory):
    """A touched file keeps its inode; a rewritten one does not."""
    return {
        path.relative_to(directory): stamp
        for path, stamp in stamps(directory).items()
        if path.suffix in (".zo", ".dep")
    }


def age(directory):
    """Racket compares whole seconds, and this saves waiting for one."""
    for path in files_in(directory):
        moment = path.stat().st_mtime_ns - 100 * 10**9
        os.utime(path, ns=(moment, moment))


def edit(name, text):
    return lambda lib: make(lib, {name: MODULE + text})


EDITS = {
    "module": edit("leaf.rkt", "1"),
    "macro": edit("macro.rkt", "(provide m) (define-syntax-rule (m) 2)"),
    "touched": lambda lib: (lib / "macro.rkt").touch(),
    "included": lambda lib: make(lib, {"text.rktl": "2"}),
    "no bytecode": lambda lib: (lib / "compiled/leaf_rkt.zo").unlink(),
    "deleted": lambda lib: (lib / "leaf.rkt").unlink(),
}


def test_each_edit_rewrites_what_raco_rewrites(small, tmp_path):
    sides = {}
    for side in "theirs", "ours":
        racket = type(small)(small.root, tmp_path / ("home" if side == "ours" else "their-home"))
        packages(racket, tmp_path / side)
        sides[side] = racket
    for name, change in {"first": lambda lib: None, **EDITS}.items():
        outcomes = []
        for side, racket in sides.items():
            age(tmp_path / side)
            change(tmp_path / side / "lib")
            before = bytecode(tmp_path / side)
            if side == "ours":
                named = racket.plan(*FLAGS).paths("writes", "deletes")
                racket.run(*FLAGS)
            else:
                assert racket.raco_setup(*FLAGS, "-j", "1").returncode == 0
            after = bytecode(tmp_path / side)
            touched = changed(before, after)
            outcomes.append(
                (touched, {path for path in touched if before.get(path, [0])[0] != after.get(path, [0])[0]})
            )
        assert outcomes[0] == outcomes[1] and outcomes[0][0], name
        assert {tmp_path / "ours" / path for path in touched} <= named, name
        assert small.plan(*FLAGS).pending == [], name


def test_reasons(small, tmp_path):
    packages(small, tmp_path)
    small.run(*FLAGS)
    EDITS["macro"](tmp_path / "lib")
    plan = small.plan(*FLAGS)
    assert plan["compile:lib"]["notes"] == [
        "lib/macro.rkt: source changed",
        "lib/middle.rkt: depends on lib/macro.rkt, which changed",
    ]
    assert (plan["compile:lib"]["status"], plan["compile:app"]["status"]) == ("run", "maybe")
    small.run(*FLAGS, "lib")
    assert small.plan(*FLAGS)["compile:app"]["reason"] == "app/main.rkt: depends on lib/middle.rkt, which changed"
    small.run(*FLAGS)
    assert small.run_racket("-l", "app").stdout == "2\n"
    record = tmp_path / "app/compiled/main_rkt.dep"
    record.write_text('("8.6"' + record.read_text().split('"', 2)[2])
    assert small.plan(*FLAGS)["compile:app"]["reason"] == "app/main.rkt: built by 8.6"


def test_the_loader_takes_the_bytecode_of_a_touched_file(small, tmp_path):
    noisy = MODULE + '(require (for-syntax racket/base)) (define-syntax (m s) (displayln "compiling") #\'(void)) (m)'
    small.link(package(tmp_path / "p", "", {"main.rkt": noisy}))
    assert "compiling\n" in small.run(*FLAGS).out
    age(tmp_path / "p")
    (tmp_path / "p/main.rkt").touch()
    assert small.run_racket("-l", "p").stdout == "compiling\n"
    assert "compiling\n" not in small.run(*FLAGS).out
    assert small.run_racket("-l", "p").stdout == "" and small.plan(*FLAGS).pending == []


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_the_same_files_as_raco(small, tmp_path, jobs):
    fields = """(define compile-omit-paths '("no" "sub/no.rkt" #rx"draft")) (define compile-omit-files '("old.rkt"))
        (define compile-include-files '("extra.txt")) (define module-suffixes '(#"mine"))
        (define doc-module-suffixes '(#"page"))
        (define virtual-sources '("virtual.rkt")) (define scribblings '(("m.scrbl")))"""
    names = "a.rkt b.ss c.scm D.RKT e.mine f.page extra.txt old.rkt no/x.rkt no/used.rkt"
    names += " sub/no.rkt sub/a-draft.rkt sub/yes.rkt"
    files = dict.fromkeys([*names.split(), "m.scrbl", "scribblings/u.rkt", "doc/x.rkt", ".dot.rkt"], MODULE)
    files |= dict.fromkeys(
        ["compiled/virtual_rkt.zo", "compiled/orphan_rkt.zo", "compiled/orphan_rkt.dep", "compiled/notes"], ""
    )
    files |= {
        "user.rkt": MODULE + '(require "no/used.rkt" "b.rkt")',
        "v/info.rkt": "#lang info (define assume-virtual-sources #t)",
        "v/w/compiled/k_rkt.zo": "",
    }
    source = package(tmp_path / "p", fields, files)
    small.link(source)
    small.run(*FLAGS, "-j", jobs)
    ours = set(files_in(source))
    assert small.plan(*FLAGS, "-j", jobs).pending == []
    shutil.rmtree(source)
    package(source, fields, files)
    assert small.raco_setup(*FLAGS, "-j", jobs).returncode == 0
    assert ours == set(files_in(source))


def test_an_error_is_shown_under_its_collection_and_tried_again(small, tmp_path):
    files = {
        "bad.rkt": MODULE + "\n (oops)",
        "user.rkt": MODULE + '(require "bad.rkt")',
        "good.rkt": MODULE,
        "quits.rkt": MODULE + "(require (for-syntax racket/base)) (begin-for-syntax (exit 3))",
    }
    cycle = {"x.rkt": MODULE + '(require "y.rkt")', "y.rkt": MODULE + '(require "x.rkt")'}
    small.link(package(tmp_path / "p", "", files), package(tmp_path / "q", "", cycle), package(tmp_path / "r"))
    for _ in range(2):
        errors = small.fail(*FLAGS, "-j", "2")
        assert errors.count("p/bad.rkt:3:2: error: compiling p: oops: unbound identifier") == 1
        assert "exited while being compiled" in errors and "cycle" in errors
    assert (tmp_path / "p/compiled/good_rkt.zo").exists() and small.plan(*FLAGS).pending == ["compile:p", "compile:q"]


def test_parallel_workers_agree_with_raco(small, tmp_path):
    files = {
        f"m{n}.rkt": MODULE + "".join(f'(require "m{k}.rkt")' for k in {n // 2, n // 3} if k < n) for n in range(30)
    }
    small.link(package(tmp_path / "p", "", files))
    small.run(*FLAGS, "-j", "3")
    before = bytecode(tmp_path / "p")
    assert len(before) == 62 and small.raco_setup(*FLAGS).returncode == 0
    assert {path: stamp[0] for path, stamp in bytecode(tmp_path / "p").items()} == {
        path: stamp[0] for path, stamp in before.items()
    }


def test_racket_is_started_once_and_only_for_work(small, tmp_path, monkeypatch):
    small.run(*FLAGS)
    small.link(*(package(tmp_path / name) for name in "abcd"))
    starts, start = [], subprocess.Popen.__init__
    monkeypatch.setattr(subprocess.Popen, "__init__", lambda *given, **more: starts.append(1) or start(*given, **more))
    small.run(*FLAGS, "-j", "1")
    small.run(*FLAGS)
    assert len(starts) == 1


def test_bytecode_under_another_root(new_installation):
    racket = new_installation(split=True)
    racket.run("-DiIK")
    assert not list((racket.root / "collects").rglob("*.zo"))
    source = racket.root / "collects/json/main.rkt"
    source.touch()
    plan = racket.run_as_planned(racket.root, "-DiIK", "json")
    assert all(path.is_relative_to(racket.root / "lib/compiled") for path in plan.paths("writes"))
    source.write_text(source.read_text() + "\n;")
    racket.run_as_planned(racket.root, "-DiIK", "json")
    assert (source.parent / "compiled/main_rkt.zo").exists()


def test_the_compilers_own_libraries_can_be_recompiled(core):
    bytecode = core.root / "collects/compiler/compiled/cm_rkt.zo"
    bytecode.unlink()
    core.run("-DiIK", "compiler")
    assert bytecode.exists() and core.plan("-DiIK", "compiler").pending == []


def test_trust_zos_and_recompile_only(small, tmp_path):
    small.link(package(tmp_path / "p", "", {"main.rkt": MODULE + "1"}))
    assert "compile from source disallowed" in small.fail(*FLAGS, "--recompile-only")
    small.run(*FLAGS)
    age(tmp_path / "p")
    make(tmp_path / "p", {"main.rkt": MODULE + "2"})
    small.run(*FLAGS, "--trust-zos")
    assert small.run_racket("-l", "p").stdout == "1\n"


def test_a_whole_run_on_the_full_distribution(new_installation, tmp_path):
    racket = new_installation(packages=True)
    before = bytecode(racket.root)
    assert racket.run("-D").err == ""
    make(tmp_path, {"a.scrbl": "#lang scribble/base\nHello"})
    for command in ["raco", "make", "a.scrbl"], ["scribble", "--text", "a.scrbl"]:
        subprocess.run([racket.root / "bin" / command[0], *command[1:]], env=racket.environment, check=True)
    assert (tmp_path / "a.txt").read_text() == "Hello\n"
    assert bytecode(racket.root).items() <= before.items()  # Debian's orphans go, and nothing is rebuilt


@pytest.mark.parametrize("middle", ['ta6le ("a" . "b")', 'racket ("a" "b" . "c")', '#f ("a" . "b")'])
def test_each_form_of_dep_file_is_read_without_the_reader(middle, monkeypatch):
    text = f'("9.3" {middle} (collects #"racket" #"base.rkt") (indirect ext collects #"p" #"x"))\n'.encode()
    slowly = depfile.parse_dep(b" " + text)
    monkeypatch.setattr(depfile, "read", None)
    assert depfile.parse_dep(text) == slowly is not None
