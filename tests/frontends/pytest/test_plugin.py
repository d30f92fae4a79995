import os
import shutil
import subprocess
import sys

import pytest

from setupsim.frontends.pytest.fixture import RacketSetup
from tests.conftest import require_packages
from tests.support.command import FOR_UNIX, SAMPLES, outcome_of
from tests.support.installers import installer
from tests.support.trees import make, package

NO_RACKET = {"flags": ["--no-racket", *FOR_UNIX]}


def pytest_on(tmp_path, tests, *flags):
    make(tmp_path, {"test_it.py": tests})
    command = [sys.executable, "-m", "pytest", "-rs", f"--basetemp={tmp_path}/base", "test_it.py", *flags]
    return outcome_of(0, subprocess.run(command, capture_output=True, text=True).stdout, "").out


def test_the_life_of_a_package(racket_setup, full, tmp_path):
    require_packages("racket-doc")  # which the sample depends on
    source, flags = shutil.copytree(SAMPLES / "greet", tmp_path / "greet"), ["--racket", str(full.racket)]
    done = racket_setup.install(source, flags=flags)
    assert (
        done.ok and done.launch("greet", "world").stdout == "Hello, world\n" and done.launch("bonjour").returncode == 0
    )
    assert {done.bin / "greet", done.man / "man1/greet.1", done.share / "greetings.rktd"} <= set(done.changed)
    assert not any(action.kind == "doc" for action in done.plan.actions)

    make(source, {"greetings.rktd": '#hash((en . "Hi"))'})
    again = racket_setup.install(source, flags=flags)
    assert (
        again.launch("greet", "you").stdout == "Hi, you\n"
        and [path.name for path in again.changed] == ["greetings.rktd"] * 2
    )
    assert {path.suffix for path in racket_setup.clean().changed} == {".zo", ".dep"}
    assert racket_setup.remove("greet").ok and list(done.bin.iterdir()) == []


def test_scopes_and_platforms(racket_setup):
    core = racket_setup.install(SAMPLES / "tone-core", scope="installation", platform="aarch64-macosx", **NO_RACKET)
    both = racket_setup.install(SAMPLES / "tone", SAMPLES / "greet", platform="aarch64-macosx", docs=True, **NO_RACKET)
    assert (core.lib / "libtonecore.dylib").exists() and (both.lib / "libtone.dylib").exists() and core.lib != both.lib
    assert any(action.rewrites for action in both.plan.actions) and any(
        action.kind == "doc" for action in both.plan.actions
    )
    with pytest.raises(pytest.fail.Exception, match="no launcher nothing"):
        both.launch("nothing")


def test_plans_are_stable(racket_setup, tmp_path):
    elsewhere = shutil.copytree(SAMPLES, tmp_path / "elsewhere")
    plan = racket_setup.plan(SAMPLES, **NO_RACKET)
    assert plan == RacketSetup(tmp_path / "other").plan(elsewhere, **NO_RACKET)
    assert "+ <user-bin>/greet" in str(plan) and str(racket_setup.directory.parent) not in str(plan.to_json())


def test_under_xdist_skips_and_failures(tmp_path):
    package(tmp_path / "bad", "(define deps (lst))")
    tests = f"""
import pytest
@pytest.mark.parametrize("n", range(2))
def test_fresh(racket_setup, n):
    done = racket_setup.install({str(SAMPLES / "greet")!r}, flags={" ".join(NO_RACKET["flags"])!r})
    assert done.bin / "greet" in done.changed
    done.launch("greet")
def test_bad(racket_setup):
    assert racket_setup.install("bad", flags="--no-racket").ok
"""
    output = pytest_on(tmp_path, tests, "-n", "2")
    assert (
        "1 failed, 2 skipped" in output and "needs a Racket" in output and "bad/info.rkt:2:14: error: in deps" in output
    )


def test_unrelated_suites_load_next_to_nothing(tmp_path):
    tests = """import sys
def test_modules():
    loaded = [name for name in sorted(sys.modules) if name.startswith(("setupsim", "doit"))]
    assert loaded == ["setupsim", "setupsim.frontends", "setupsim.frontends.pytest", "setupsim.frontends.pytest.plugin"]
"""
    assert "1 passed" in pytest_on(tmp_path, tests)


def test_a_library_and_a_raco_command_from_an_archive(racket_setup, small, tmp_path):
    main = "#lang racket/base (write (list (current-command-line-arguments) (read)))"
    source = package(tmp_path / "source", """(define raco-commands '(("kite" kite "fly" #f)))""", {"main.rkt": main})
    done = racket_setup.install(shutil.make_archive("kite", "zip", source), flags=list(map(str, small.where)))
    assert done.racket("-l", "kite", input="1", env={}).stdout == "(#() 1)"
    assert done.raco("kite", "high", input="2").stdout == '(#("high") 2)'
    make(source, {"main.rkt": "#lang racket/base 2"})
    done = racket_setup.install(shutil.make_archive("next/kite", "zip", source), flags=list(map(str, small.where)))
    assert done.racket("-l", "kite").stdout == "2\n"
    assert racket_setup.directory / "user/pkgs/kite" in racket_setup.remove("kite").deleted
    assert done.racket("-l", "kite").returncode == 1


def test_what_was_created_modified_and_deleted(racket_setup, small, tmp_path):
    body = """(make-directory* (build-path (find-system-path 'home-dir) "empty"))
              (display-to-file "same" (build-path dir "log") #:exists 'truncate)"""
    source = make(installer(tmp_path / "p", body), {"a": "1", "b": ""})
    flags, copy = [*map(str, small.where), "-K"], racket_setup.directory / "user/pkgs/p"
    first = racket_setup.install(source, flags=flags)
    assert {first.home / "empty", copy, copy / "log"} <= set(first.created) and first.modified == first.deleted == ()
    second = racket_setup.install(source, flags=flags)
    assert second.changed == (copy / "log",) and second.created == second.modified == second.deleted == ()
    make(source, {"a": "2"})
    (source / "b").unlink()
    third = racket_setup.install(source, flags=flags)
    assert (third.created, third.modified, third.deleted) == ((), (copy / "a",), (copy / "b",))


def test_programs_get_the_home_that_installers_get(racket_setup, small, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    show = '#lang racket/base (printf "~a ~a" (getenv "HOME") (getenv "XDG_CONFIG_HOME"))'
    fields = """(define racket-launcher-names '("p")) (define racket-launcher-libraries '("main.rkt"))"""
    done = racket_setup.install(
        package(tmp_path / "p", fields, {"main.rkt": show}), flags=["-K", *map(str, small.where)]
    )
    expected = f"{done.home} #f"
    assert done.launch("p").stdout == done.racket("-l", "p").stdout == expected
    assert done.launch("p", env={**os.environ, "OTHER": "1"}).stdout == expected
    assert done.launch("p", env={"HOME": "/chosen"}).stdout == "/chosen #f"


def test_a_tilde_is_the_sandboxs_home_and_any_output_is_text(racket_setup, small, tmp_path):
    real = make(tmp_path / "home", {".profile": "mine"}) / ".profile"
    body = """(display-to-file "theirs" (expand-user-path "~/.profile") #:exists 'truncate)"""
    done = racket_setup.install(installer(tmp_path / "p", body), flags=["-K", *map(str, small.where)])
    assert done.home / ".profile" in done.created and real.read_text() == "mine"
    assert os.fsencode(done.racket("-l", "racket/base", "-e", "(write-byte 255)").stdout) == b"\xff"


def test_flags_cannot_lead_out_of_the_sandbox(racket_setup, tmp_path):
    with pytest.raises(ValueError, match="--prefix"):
        racket_setup.install(package(tmp_path / "p"), flags=["--no-racket", "--prefix", "other"])


def test_a_package_from_another_folder_is_an_upgrade(racket_setup, tmp_path):
    for version in "1", "2":
        source = package(
            tmp_path / version / "p", f"""(define copy-shared-files '("v{version}"))""", {f"v{version}": ""}
        )
        done = racket_setup.install(source, **NO_RACKET)
    assert done.ok and done.share / "v2" in done.created and done.share / "v1" in done.deleted
    assert racket_setup.remove("p").ok


def test_the_output_is_what_installers_and_their_children_printed(racket_setup, small, tmp_path):
    code = """#lang racket/base (require racket/system) (provide pre-installer installer)
        (define (pre-installer top) (displayln "before"))
        (define (installer top) (eprintf "a\\tb\\n") (system "echo child") (display "open"))"""
    fields = '(define pre-install-collection "i.rkt") (define install-collection "i.rkt")'
    done = racket_setup.install(package(tmp_path / "p", fields, {"i.rkt": code}), flags=["-K", *map(str, small.where)])
    assert done.output == "before\na\tb\nchild\nopen\n"
