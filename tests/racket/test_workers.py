"""A warm worker compiles what a fresh process would, and what a macro reads is an input."""

import shutil
import subprocess
from contextlib import closing

import pytest

from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.racket.early_builder import EarlyBuilder
from setupsim.racket.start import Start
from tests.support.command import cli, needs
from tests.support.mistakes import at_compile_time
from tests.support.modules import MODULE, bytecode
from tests.support.trees import make, package
from tests.support.watching import Watching, eventually


def showing(expression, imports=""):
    """A module that prints what `expression` gave while it was compiled. `here` is its folder."""
    body = f"(let ([here (current-load-relative-directory)]) #`'#,{expression})"
    return f"{MODULE}(require (for-syntax racket/base {imports})) (define-syntax (m s) {body}) (display (m))"


def language(value):
    macro = f"(define-syntax-rule (v) {value})"
    return f"(module m '#%kernel (#%require racket/base) (#%provide (all-from racket/base) v) {macro})"


def test_a_language_without_submodules_is_edited_and_renamed(small, tmp_path):
    reader = "#lang s-exp syntax/module-reader\ntongue"
    files = {"main.rkt": language(1), "lang/reader.rkt": reader, "user.rkt": "#lang tongue\n(display (v))"}
    small.link(source := package(tmp_path / "tongue", "", files))
    with Watching("make", "--watch", *small.where, "-j", "1", "tongue") as watch:
        watch.round()
        for value, name in (2, "main.rkt"), (3, "main.ss"), (4, "main.rkt"):
            with watch.paused():
                next(source.glob("main.*")).unlink()
                make(source, {name: language(value)})
            watch.until("user.rkt")
            assert small.run_racket("tongue/user.rkt").stdout == str(value)


@needs("cc")
def test_a_macros_library_is_rebuilt(small, tmp_path):
    def build(value):
        make(tmp_path, {"k.c": f"int size(void) {{ return {value}; }}"})
        subprocess.run(["cc", "-shared", "-fPIC", "-o", "new.so", "k.c"], check=True)
        (tmp_path / "new.so").rename(tmp_path / "app/k.so")

    calling = '((get-ffi-obj "size" (ffi-lib (build-path here "k.so")) (_fun -> _int)))'
    make(tmp_path / "app", {"m.rkt": showing(calling, "ffi/unsafe")})
    build(1)
    with Watching("make", "--watch", *small.where, "app") as watch:
        watch.round()
        build(2)
        assert "built m.rkt" in watch.round() and small.run_racket("app/m.rkt").stdout == "2"


def test_a_library_that_runs_once_in_a_process(small, tmp_path):
    once = '(when (register-process-global #"once" (ptr-add #f 1)) (error "a second time"))'
    files = {"once.rkt": f"{MODULE}(require ffi/unsafe ffi/unsafe/global) (provide read read-syntax) {once}"}
    files["a.rkt"] = '#reader "once.rkt" (module a racket/base (define-syntax-rule (r m) (require m)) (r "b.rkt"))'
    files["b.rkt"] = '#reader "once.rkt" (module b racket/base)'
    files["c.rkt"] = MODULE + '(require (for-syntax "once.rkt")) 1'
    make(tmp_path / "app", files)
    assert cli("make", *small.where, "-j", "1", "app/a.rkt", "app/c.rkt") == (0, "", "")


def test_the_current_directory_and_open_files_are_as_under_raco_make(small, tmp_path):
    make(tmp_path, {"app/m.rkt": MODULE + at_compile_time('(display 1 (open-output-file "left-open"))')})
    assert cli("make", *small.where, "app").status == 0 and (tmp_path / "left-open").read_text() == "1"


def test_a_macro_closes_its_output(small, tmp_path):
    closing = MODULE + at_compile_time("(close-output-port (current-output-port))")
    make(tmp_path / "app", {"a.rkt": closing, "b.rkt": MODULE + '(require "a.rkt")' + at_compile_time('(display "b")')})
    assert cli("make", *small.where, "-j", "1", "app") == (0, "b\n", "")


def test_every_form_of_a_librarys_name(small, tmp_path):
    small.link(package(tmp_path / "p", "", dict.fromkeys(("main.rkt", "a.rkt", "b.ss", "c.ss", "d.scm"), MODULE)))
    names = "p", "p/a.ss", "p/b", "p/c.rkt", "p/d.scm"
    assert cli("make", *small.where, *(word for name in names for word in ("-l", name))).status == 0
    assert len(list((tmp_path / "p").glob("compiled/*.zo"))) == len(names)


B = '(build-path here "b")'
UNDECLARED = {
    "opened": ('(file->string (build-path here "data/a"))', {"data/a": "new"}, "new"),
    "absent": ('(file-exists? (build-path here "data/b"))', {"data/b": ""}, "#t"),
    "listed": ('(length (directory-list (build-path here "data")))', {"data/b": ""}, "2"),
    "default": (f"(begin (unless (file-exists? {B}) (display-to-file 1 {B})) (file->string {B}))", {"b": "2"}, "2"),
    "ensured": (f"(begin (make-directory* {B}) (length (directory-list {B})))", {"b/c": ""}, "1"),
    "loaded": ('(dynamic-require (build-path here "data.rkt") \'v)', {"deep.rkt": "(define v 2)"}, "2"),
}


@pytest.mark.parametrize("kind", UNDECLARED)
def test_what_a_macro_reads_without_declaring_it(small, tmp_path, kind):
    expression, change, value = UNDECLARED[kind]
    scratch = '(display-to-file (random 9999) "scratch" #:exists \'truncate) (file->string "scratch")'
    files = {"m.rkt": showing(f"(begin {scratch} {expression})", "racket/file"), "data/a": "old"}
    files |= {"data.rkt": MODULE + '(require "deep.rkt") (provide v)', "deep.rkt": MODULE + "(provide v) (define v 1)"}
    source = make(tmp_path / "app", files)

    def build():
        outcome = cli("make", *small.where, "-v", "--bytecode-cache", "kept", "app/m.rkt")
        assert (outcome.status, outcome.err) == (0, "")
        return outcome.out

    build()
    before, old = bytecode(source), small.run_racket("app/m.rkt").stdout
    assert small.raco_make(source / "m.rkt").returncode == 0 and build() == "" and bytecode(source) == before
    make(source, {name: MODULE + "(provide v)" + text if kind == "loaded" else text for name, text in change.items()})
    if kind == "listed":
        shutil.rmtree(source / "compiled")
    build()
    assert old != small.run_racket("app/m.rkt").stdout == value


def test_a_collection_that_a_macro_could_do_without_is_installed(small, tmp_path):
    optional = "(with-handlers ([void (lambda (e) 0)]) (dynamic-require 'extra/x 'v))"
    probe = '(and (collection-file-path "x.rkt" "extra" #:fail not) 1)'
    make(tmp_path / "app", {"a.rkt": showing(optional), "b.rkt": showing(probe)})
    assert cli("make", *small.where, "app").status == 0
    small.link(package(tmp_path / "extra", "", {"x.rkt": MODULE + "(provide v) (define v 1)"}))
    assert cli("make", *small.where, "app").status == 0
    assert [small.run_racket(f"app/{name}.rkt").stdout for name in "ab"] == ["1", "1"]


def test_a_folder_that_a_manual_lists(full, tmp_path):
    listing = '@(require racket/runtime-path) @(define-runtime-path d "d") @(format "~a" (directory-list d))'
    files = {"p.scrbl": f"#lang scribble/base\n@title{{P}} {listing}", "d/first": ""}
    full.link(source := package(tmp_path / "p", """(define scribblings '(("p.scrbl")))""", files))
    flags = "-xiIK", "--avoid-main", "p"
    full.run(*flags)
    assert full.plan(*flags).pending == []
    make(source, {"d/second": ""})
    assert full.plan(*flags)["doc:p"]["reason"] == "d changed"


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_builder_that_was_loaded_ahead_is_used_only_if_its_modules_are_as_they_were(
    small, tmp_path, monkeypatch, is_edited
):
    """The core has no Scribble, so empty modules stand for what is loaded."""
    empty = "setup/part.rkt", "scribble/manual.rkt", "scribble/manual/lang.rkt", "scribble/example.rkt"
    builder = '#lang racket/base (require "part.rkt") (close-output-port (open-output-file (getenv "LOADED")))'
    make(tmp_path / "first", dict.fromkeys(empty, MODULE) | {"setup/scribble.rkt": builder})
    monkeypatch.setenv("LOADED", str(tmp_path / "loaded"))
    start = Start((str(small.racket), "-S", str(tmp_path / "first")))
    early = EarlyBuilder(start, None, is_for_watch=True)
    with closing(early.worker):
        eventually((tmp_path / "loaded").exists)
        make(tmp_path / "first", {"setup/part.rkt": MODULE + " 1" * is_edited})
        assert early.take(start, Disk(Cache()), set()) is (None if is_edited else early.worker)
