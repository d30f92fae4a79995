"""SETUPSIM_VERIFY=1 catches a shortcut that is wrong, and raises no false alarm."""

import shutil
import time

import pytest

from setupsim.fs.disk import Disk
from tests.support.command import cli
from tests.support.mistakes import at_compile_time
from tests.support.modules import FLAGS, MODULE
from tests.support.trees import make, package

FIELDS = """(define copy-shared-files '("data")) (define copy-man-pages '("p.1"))"""
MACRO = MODULE + "(require (for-syntax racket/base {})) (define-syntax (m s) #`'#,{}) (display (m))"


@pytest.mark.parametrize(
    ("name", "installed"), [("data", "share/data"), ("p.1", "man/man1/p.1"), ("m.rkt", "../../../p/compiled/m_rkt.dep")]
)
def test_an_input_that_a_step_leaves_out(small, tmp_path, monkeypatch, name, installed):
    """The steps for shared files, man pages and compiling each read one file behind the engine's back."""
    source = package(tmp_path / "p", FIELDS, {"data": "1", "p.1": "1", "m.rkt": MODULE})
    small.link(source)
    look = Disk._signature

    def unrecorded(disk, path):
        found = look(disk, path)
        disk.memo.reads.discard(str(source / name))
        return found

    monkeypatch.setattr(Disk, "_signature", unrecorded)
    for _ in range(2):
        time.sleep(0.05)
        small.run(*FLAGS)
    before = (small.user / installed).read_bytes()
    make(source, {name: MODULE + "2"})
    assert "nothing to do" in small.run(*FLAGS).out
    monkeypatch.setenv("SETUPSIM_VERIFY", "1")
    (error,) = (line for line in small.fail(*FLAGS).splitlines() if "[verify-failed]" in line)
    assert name in error and "the cached result" in error and (small.user / installed).read_bytes() != before
    small.run(*FLAGS)


def test_a_cache_entry_that_holds_another_environment(small, tmp_path, monkeypatch):
    source = make(tmp_path / "app", {"m.rkt": MACRO.format("", '(getenv "WORD")')})
    for word, verify, status in ("old", "0", 0), ("new", "1", 1), ("new", "1", 0):
        monkeypatch.setenv("WORD", word)
        monkeypatch.setenv("SETUPSIM_VERIFY", verify)
        shutil.rmtree(source / "compiled", ignore_errors=True)
        outcome = cli("make", *small.where, "--bytecode-cache", "kept", "app")
        assert outcome.status == status and small.run_racket("app/m.rkt").stdout == word
        assert ("m.rkt: error: the bytecode cache's entry differs" in outcome.err) == bool(status)


def test_a_warm_worker_that_shows_through_and_generated_names(small, tmp_path, monkeypatch):
    monkeypatch.setenv("SETUPSIM_VERIFY", "1")
    shared = MACRO.format("ffi/unsafe ffi/unsafe/global", '(not (register-process-global #"seen" (ptr-add #f 1)))')
    named = MACRO.format("", "(symbol->string (gensym))")
    make(tmp_path / "app", {"a.rkt": shared, "b.rkt": shared, "c.rkt": named, "d.rkt": named})
    outcome = cli("make", *small.where, "-j", "1", "app/a.rkt", "app/b.rkt")
    assert outcome.status == 1 and outcome.err.count("from a warm worker differs") == 1
    assert [small.run_racket(f"app/{name}.rkt").stdout for name in "ab"] == ["#t", "#t"]
    outcome = cli("make", *small.where, "-j", "1", "app")
    assert outcome.status == 0 and "1 could not be compared" in outcome.out


def test_a_cached_manual_that_holds_another_environment(full, tmp_path, monkeypatch):
    text = '#lang scribble/base\n@title{P} @(getenv "WORD")'
    full.link(source := package(tmp_path / "p", """(define scribblings '(("p.scrbl")))""", {"p.scrbl": text}))
    flags = "-xiIK", "--avoid-main", "--bytecode-cache", "kept", "p"
    monkeypatch.setenv("WORD", "stale")
    full.run(*flags)
    shutil.rmtree(source / "doc")
    monkeypatch.setenv("WORD", "right")
    monkeypatch.setenv("SETUPSIM_VERIFY", "1")
    assert "p.scrbl: error: the bytecode cache's entry of p differs" in full.fail(*flags)
    assert "stale" not in (source / "doc/p/index.html").read_text() and full.plan(*flags).pending == []


def test_a_save_between_the_two_ways_is_no_difference(small, tmp_path, monkeypatch):
    monkeypatch.setenv("SETUPSIM_VERIFY", "1")
    saving = at_compile_time('(when (file-exists? "new") (system "mv new b.rkt"))', "racket/system")
    make(tmp_path, {"a.rkt": MODULE, "b.rkt": MODULE + '(require "a.rkt")' + saving, "new": MODULE + "2"})
    outcome = cli("make", *small.where, "-j", "1", "b.rkt")
    assert outcome.status == 0 and "1 could not be compared" in outcome.out
