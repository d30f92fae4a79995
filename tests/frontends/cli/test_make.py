"""`setupsim make`, in place of `raco make`."""

import os
import shutil
import subprocess

import pytest

from tests.support.command import cli
from tests.support.modules import MODULE, bytecode
from tests.support.trees import make, package

FILES = {
    "main.rkt": MODULE + '(require "lib/macro.rkt") (display (m))',
    "lib/macro.rkt": MODULE + "(provide m) (define-syntax-rule (m) 1)",
    "other.rkt": MODULE,
}


def compiled(directory):
    return sorted(path.stem for path in directory.rglob("*.zo"))


@pytest.fixture
def build(small):
    return lambda *arguments: cli("make", *small.where, *arguments)


def test_a_file_and_its_imports_and_nothing_else(small, build, tmp_path):
    source = make(tmp_path / "loose", FILES)
    assert build("loose/main.rkt") == (0, "", "") and compiled(source) == ["macro_rkt", "main_rkt"]
    before = bytecode(source)
    assert small.raco_make(source / "main.rkt").returncode == 0 and bytecode(source) == before
    os.utime(make(source, {"lib/macro.rkt": FILES["lib/macro.rkt"].replace("1", "2")}) / "lib/macro.rkt", (5, 5))
    assert build("-v", "loose/main.rkt").out.count("compiling") == 2
    assert small.run_racket(source / "main.rkt").stdout == "2" and not (small.user / "share").exists()


def test_a_folder_without_what_it_omits_and_a_library_by_name(small, build, tmp_path):
    small.link(package(tmp_path / "p", """(define compile-omit-paths '("other.rkt"))""", FILES))
    assert build("-l", "p/lib/macro").status == 0 and compiled(tmp_path / "p") == ["macro_rkt"]
    assert build("p").status == 0 and compiled(tmp_path / "p") == ["info_rkt", "macro_rkt", "main_rkt"]
    assert build("p/other.rkt").status == 0 and "other_rkt" in compiled(tmp_path / "p")


def test_with_nothing_to_do_no_racket_is_started(build, tmp_path, monkeypatch):
    make(tmp_path / "loose", FILES)
    assert build("loose").status == 0
    monkeypatch.setattr(subprocess, "Popen", None)
    assert build("loose") == build("loose/main.rkt") == (0, "", "")


def test_it_uses_the_bytecode_cache(build, tmp_path, monkeypatch):
    source = make(tmp_path / "loose", FILES)
    assert build("--bytecode-cache", "kept", "loose").status == 0
    for folder in list(source.rglob("compiled")):
        shutil.rmtree(folder)
    assert "3 hits, 0 misses" in build("-v", "--bytecode-cache", "kept", "loose").out


def test_an_error_and_what_is_not_there(build, tmp_path):
    make(tmp_path / "loose", FILES | {"lib/macro.rkt": MODULE + "x"})
    outcome = build("loose/main.rkt", "loose/other.rkt", "loose/gone.rkt", "-l", "no/such")
    assert outcome.status == 1 and compiled(tmp_path / "loose") == ["other_rkt"]
    for text in "loose/lib/macro.rkt:2:0: error", "gone.rkt: error: there is no such file", "no/such is not installed":
        assert outcome.err.count(text) == 1


@pytest.mark.parametrize("flag", ["--disable-inline", "--disable-constant", "--no-deps", "-p", "--no-prim", "--vv"])
def test_other_flags_of_raco_make_are_refused_by_name(flag):
    outcome = cli("make", flag, "x.rkt")
    assert outcome.status == 2 and f"{flag} is refused" in outcome.err and "use raco make" in outcome.err


def test_it_leaves_in_its_folders_what_run_leaves(small, build, tmp_path):
    files = FILES | {"tests/t.rkt": MODULE + '(require "../lib/macro.rkt") (display (m))', "shipped.rkt": MODULE}
    source = package(tmp_path / "p", """(define compile-omit-paths '("tests"))""", files)
    assert build("p", "p/tests/t.rkt").status == 0
    (source / "shipped.rkt").unlink(), (source / "compiled/shipped_rkt.dep").unlink()
    make(source, {"lib/macro.rkt": FILES["lib/macro.rkt"].replace("1", "2"), "compiled/.setupsim-tmp-new-1": ""})
    assert build("p").status == 0 and small.run_racket("p/tests/t.rkt").stdout == "2"
    assert "shipped_rkt" in compiled(source) and not list(source.glob("compiled/.setupsim*"))

    (source / "lib/macro.rkt").rename(source / "lib/renamed.rkt")
    make(source, {"later.rkt": FILES["main.rkt"]})
    assert "lib/macro.rkt: warning: this module's source is gone" in build("p/later.rkt").err
    assert build("p").status == 1 and "macro_rkt" not in compiled(source)


def test_it_takes_the_suffixes_that_installed_languages_declare(small, build, tmp_path):
    small.link(package(tmp_path / "tongue", '(define module-suffixes (list #"tng"))'))
    small.run("-nDiIK", "--avoid-main")
    assert build(make(tmp_path / "app", {"m.tng": MODULE})).status == 0 and compiled(tmp_path / "app") == ["m_tng"]


def test_undeclared_reads_are_recorded_again_after_another_tool_has_compiled(small, tmp_path):
    text = f"""{MODULE}(require (for-syntax racket/base))
        (define-syntax (data form) (datum->syntax form (call-with-input-file "{tmp_path}/data" read)))
        (display (data))"""
    source = make(tmp_path, {"m.rkt": text, "data": "1"}) / "m.rkt"
    assert cli("make", *small.where, source).status == 0
    shutil.rmtree(tmp_path / "compiled")
    small.raco_make(source).check_returncode()
    make(tmp_path, {"data": "2"})
    assert cli("make", *small.where, source).status == 0 and small.run_racket(source).stdout == "2"
