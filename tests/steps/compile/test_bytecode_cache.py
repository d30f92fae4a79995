"""Modules that were compiled before, elsewhere."""

import os
import shutil
import subprocess

import pytest

from tests.conftest import Sandbox
from tests.support.command import COMMAND, cli
from tests.support.mistakes import at_compile_time
from tests.support.modules import MODULE, bytecode
from tests.support.trees import files_in, make, package

FILES = {
    "main.rkt": MODULE + '(require "macro.rkt" racket/runtime-path) (define-runtime-path data "data")'
    "(display (list (m) (call-with-input-file data read)))",
    "macro.rkt": MODULE + '(require racket/include) (provide m) (include "part")',
    "part": "(define-syntax-rule (m) 1)",
    "other.rkt": MODULE,
    "data": "here",
}
FLAGS = "-DiIK", "--avoid-main", "--bytecode-cache", "kept"


def checkout(racket, directory, **changes):
    shutil.rmtree(racket.user, ignore_errors=True)
    racket.link(package(directory / "p", "", FILES | changes))
    return directory / "p"


def counts(outcome):
    return outcome.out.partition("bytecode cache: ")[2].splitlines()[0]


def test_another_checkout_of_another_installation(small, core, tmp_path, monkeypatch):
    checkout(core, tmp_path / "one")
    assert counts(core.run(*FLAGS)) == "0 hits, 4 misses"
    shutil.rmtree(tmp_path / "one"), shutil.rmtree(core.root)
    monkeypatch.setenv("PLTADDONDIR", str(small.home / "addon"))
    source = checkout(small, tmp_path / "two", data="there")
    assert small.plan(*FLAGS)["compile:p"]["reason"].endswith("; 4 modules to be restored")
    assert "4 modules from the bytecode cache" in cli("plan", *small.where, *FLAGS).out.splitlines()[-1]
    assert counts(small.run(*FLAGS)) == "4 hits, 0 misses" and small.plan(*FLAGS).pending == []
    assert small.run_racket("-l", "p").stdout == "(1 there)"
    before = bytecode(source)
    assert small.raco_setup("-DiIK", "--avoid-main").returncode == 0 and bytecode(source) == before


def test_an_include_or_a_setting_is_part_of_the_key(small, tmp_path, monkeypatch):
    source = checkout(small, tmp_path)
    small.run(*FLAGS)
    for value, expected in (2, "0 hits, 2 misses"), (1, "2 hits, 0 misses"), (2, "2 hits, 0 misses"):
        make(source, {"part": f"(define-syntax-rule (m) {value})"})
        assert counts(small.run(*FLAGS)) == expected and small.run_racket("-l", "p").stdout == f"({value} here)"
    shutil.rmtree(source / "compiled")
    monkeypatch.setenv("PLT_CS_COMPILE_LIMIT", "20000")
    assert counts(small.run(*FLAGS)) == "0 hits, 4 misses"


@pytest.mark.parametrize("form", ["(path->string here)", "(string->symbol (path->string here))", "(path->bytes here)"])
def test_bytecode_with_a_path_is_reused_only_in_its_place(small, tmp_path, form):
    macro = f"(define-syntax (m s) (let ([here (syntax-source s)]) #`(quote #,{form})))"
    main = f'{MODULE}(require (for-syntax racket/base)) {macro} (define (show) (printf "~a" (m))) (show)'
    for name, expected in ("one", "0 hits, 4 misses"), ("two", "3 hits, 1 miss"), ("one", "4 hits, 0 misses"):
        shutil.rmtree(tmp_path / name, ignore_errors=True)
        source = checkout(small, tmp_path / name, **{"main.rkt": main})
        assert counts(small.run(*FLAGS)) == expected and small.run_racket("-l", "p").stdout == f"{source}/main.rkt"


@pytest.mark.parametrize("verify", ["0", "1"])
def test_a_module_whose_macro_writes_a_file_or_prints_its_place(small, tmp_path, monkeypatch, verify):
    monkeypatch.setenv("SETUPSIM_VERIFY", verify)
    writing = at_compile_time('(display-to-file 1 (path-replace-extension (syntax-source f) #".txt"))', "racket/file")
    changes = {"writes.rkt": MODULE + writing, "prints.rkt": MODULE + at_compile_time("(displayln (syntax-source f))")}
    for name in "one", "two":
        source = checkout(small, tmp_path / name, **changes)
        printed = {
            line.strip() for line in small.run(*FLAGS, "-j", "1").out.splitlines() if line.endswith("prints.rkt")
        }
        assert (source / "writes.txt").exists() and printed == {str(source / "prints.rkt")}


def test_an_import_outside_every_collection_is_not_taken_from_the_old_checkout(small, tmp_path):
    for value in 1, 2:
        make(tmp_path / str(value), {"m.rkt": f"{MODULE}(provide m) (define-syntax-rule (m) {value})"})
        checkout(small, tmp_path / str(value), **{"main.rkt": MODULE + '(require "../m.rkt") (display (m))'})
        small.run(*FLAGS)
        assert small.run_racket("-l", "p").stdout == str(value)


def test_damage_is_a_miss_and_the_size_is_bounded(small, tmp_path, monkeypatch):
    source = checkout(small, tmp_path)
    small.run(*FLAGS)
    for number, path in enumerate(files_in(tmp_path / "kept")):
        data = path.read_bytes()
        path.write_bytes([b"", data[:-1], data[:-99] + bytes(99), b"x" + data][number])
    for expected in "0 hits, 4 misses", "4 hits, 0 misses":
        shutil.rmtree(source / "compiled")
        assert counts(small.run(*FLAGS)) == expected and len(list(files_in(tmp_path / "kept"))) == 4

    old = tmp_path / "kept/v1/00" / ("0" * 38) / f"{'0' * 16}-{'0' * 8}"
    make(old.parent, {old.name: bytes(10**6)})
    os.utime(old, (5, 5))
    monkeypatch.setenv("SETUPSIM_BYTECODE_CACHE_SIZE", "1")
    make(source, {"other.rkt": MODULE + "1"})
    small.run(*FLAGS)
    assert not old.parent.exists() and len(list(files_in(tmp_path / "kept"))) == 5


def test_a_cache_that_cannot_be_written_is_only_a_warning(small, tmp_path):
    checkout(small, tmp_path)
    make(tmp_path, {"kept": "a file in the way"})
    assert small.run(*FLAGS).err.count("the bytecode cache cannot be written") == 1


def test_sandboxes_and_the_fixture_share_it_at_once(small, tmp_path, monkeypatch, racket_setup, capsys):
    monkeypatch.setenv("SETUPSIM_BYTECODE_CACHE", str(tmp_path / "kept"))
    sandboxes = [Sandbox(tmp_path / name, *small.where, "-DK") for name in "ab"]
    sources = [package(sandbox.sources / "p", "", FILES) for sandbox in sandboxes]
    runs = [subprocess.Popen([*COMMAND, "run", *sandbox.where], stdout=subprocess.DEVNULL) for sandbox in sandboxes]
    assert [run.wait() for run in runs] == [0, 0]
    assert racket_setup.install(sources[0], flags=["--racket", str(small.racket), "-K"]).ok
    assert "bytecode cache: 4 hits, 0 misses" in capsys.readouterr().out
