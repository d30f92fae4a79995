"""Real compilation."""

import subprocess

import pytest

from setupsim.model.bytecode import depfile
from tests.support.modules import EDITS, FLAGS, MODULE, age, bytecode, packages
from tests.support.trees import make, package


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


def test_an_error_is_shown_once_and_tried_again(small, tmp_path):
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
        assert errors.count("p/bad.rkt:3:2: error: oops: unbound identifier") == 1
        assert "exited while being compiled" in errors and "cycle" in errors
    assert (tmp_path / "p/compiled/good_rkt.zo").exists() and small.plan(*FLAGS).pending == ["compile:p", "compile:q"]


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
