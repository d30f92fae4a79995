"""What macros and manuals touch, they depend on. What only Racket looks at to find things, they do not."""

import subprocess

import pytest

from setupsim.model.releases import Feature
from tests.conftest import require_packages
from tests.support.command import cli, needs, needs_unix
from tests.support.installations import original
from tests.support.modules import FLAGS, MODULE
from tests.support.trees import make, package

BEHIND_A_LINK = """(let ([t (make-temporary-directory)])
  (make-file-or-directory-link (build-path here "data") (build-path t "k"))
  (begin0 (file->string (build-path t "k" "x")) (delete-directory/files t)))"""
TOUCHED = """(let ([f (build-path here "key")]) (file-or-directory-permissions f #o600) (file->string f))"""
MANUAL = """#lang scribble/base
@(require racket/file racket/runtime-path {})
@(define-runtime-path here ".")
@title{{P}} @(format "shown-~a" {})"""


def showing(expression, imports="racket/file"):
    body = f"(let ([here (current-load-relative-directory)]) (datum->syntax s {expression}))"
    return f"{MODULE}(require (for-syntax racket/base {imports})) (define-syntax (m s) {body}) (display (m))"


@needs_unix("links and a shell")
def test_a_macros_links_touched_files_and_processes(small, tmp_path):
    process = '(with-output-to-string (lambda () (system* "/bin/cat" (build-path here "data/x"))))'
    files = {"a.rkt": showing(BEHIND_A_LINK), "b.rkt": showing(TOUCHED), "data/x": "1", "key": "1"}
    files["c.rkt"] = showing(process, "racket/port racket/system")
    app = package(tmp_path / "app", "", files | {"all.rkt": MODULE + '(require "a.rkt" "b.rkt" "c.rkt")'})
    assert cli("make", *small.where, app).status == 0 and cli("make", *small.where, "-v", app) == (0, "", "")
    make(app, {"data/x": "2", "key": "2"})
    assert cli("make", *small.where, app).status == 0 and small.run_racket(app / "all.rkt").stdout == "222"


@needs("git")
@pytest.mark.parametrize("folder", ["app", "worktree"])
def test_a_macro_that_asks_git_for_the_version(small, tmp_path, folder):
    def git(*arguments):
        identity = "-c", "user.name=test", "-c", "user.email=test@example.org"
        subprocess.run(["git", "-C", tmp_path / "app", *identity, *arguments], check=True, capture_output=True)

    describing = '(with-output-to-string (lambda () (system (format "git -C ~a describe --tags" here))))'
    package(tmp_path / "app", "", {"m.rkt": showing(describing, "racket/port racket/system")})
    for arguments in "init", "add .", "commit -m first", "tag v1", "worktree add ../worktree":
        git(*arguments.split())
    module = tmp_path / folder / "m.rkt"
    assert cli("make", *small.where, module).status == 0 and small.run_racket(module).stdout == "v1\n"
    assert cli("make", *small.where, "-v", module) == (0, "", "")
    git("tag", "--delete", "v1"), git("tag", "v2")
    assert cli("make", *small.where, module).status == 0 and small.run_racket(module).stdout == "v2\n"


def test_a_macro_that_counts_in_a_file_is_run_in_every_build(small, tmp_path):
    counting = """(let ([f (build-path here "count")]) (display-to-file 1 f #:exists 'append) (file->string f))"""
    app = package(tmp_path / "app", "", {"m.rkt": showing(counting), "count": ""})
    for expected in "1", "11":
        assert cli("make", *small.where, app / "m.rkt").status == 0
        assert small.run_racket(app / "m.rkt").stdout == expected


def test_a_rkt_file_takes_over_from_the_ss_file_that_a_macro_loads(small, tmp_path):
    loading = """(dynamic-require (build-path here "v.rkt") 'v)"""
    app = make(tmp_path / "app", {"m.rkt": showing(loading, ""), "v.ss": MODULE + "(provide v) (define v 1)"})
    assert cli("make", *small.where, app / "m.rkt").status == 0
    assert cli("make", *small.where, "-v", app / "m.rkt") == (0, "", "")
    make(app, {"v.rkt": MODULE + "(provide v) (define v 2)"})
    assert cli("make", *small.where, app / "m.rkt").status == 0 and small.run_racket(app / "m.rkt").stdout == "2"


def test_a_macro_that_lists_an_empty_folder(small, tmp_path):
    app = make(tmp_path / "app", {"m.rkt": showing('(length (directory-list (build-path here "data")))', "")})
    (app / "data").mkdir()
    assert cli("make", *small.where, "--deny-warnings", app / "m.rkt").status == 0
    assert cli("make", *small.where, "-v", app / "m.rkt") == (0, "", "")
    make(app, {"data/x": ""})
    assert cli("make", *small.where, app / "m.rkt").status == 0 and small.run_racket(app / "m.rkt").stdout == "1"
    (app / "data/compiled").mkdir()
    assert cli("make", *small.where, app / "m.rkt").status == 0 and small.run_racket(app / "m.rkt").stdout == "2"


@needs_unix("links")
def test_a_macro_that_simplifies_a_path_through_a_link(small, tmp_path):
    reading = '(file->string (simplify-path (build-path here "link" (quote up) "x")))'
    app = make(tmp_path / "app", {"m.rkt": showing(reading), "1/x": "1", "1/q/y": "", "2/x": "2", "2/q/y": ""})
    make(app, {"x": "0", "link/y": ""})
    assert cli("make", *small.where, app / "m.rkt").status == 0 and small.run_racket(app / "m.rkt").stdout == "0"
    (app / "link").rename(app / "earlier")
    for folder in "1", "2":
        (app / "link").unlink(missing_ok=True)
        (app / "link").symlink_to(f"{folder}/q")
        assert cli("make", *small.where, app / "m.rkt").status == 0
        assert small.run_racket(app / "m.rkt").stdout == folder


def test_an_unrelated_link_recompiles_nothing(small, tmp_path):
    text = MODULE + '(require racket/runtime-path) (define-runtime-path data "data.txt")'
    small.link(package(tmp_path / "app", "", {"top.rkt": text, "private/deep.rkt": text}))
    small.run(*FLAGS, "app")
    small.link(package(tmp_path / "other"))
    assert small.plan(*FLAGS, "app")["compile:app"]["status"] == "fresh"


@needs("gcc")
@needs_unix("links, and ELF or Mach-O libraries")
def test_a_macro_and_manuals_that_use_a_library_of_their_package_or_a_link(full, tmp_path):
    call = '((get-ffi-obj "size" (ffi-lib "libsize") (_fun -> _int)))'
    fields = """(define copy-foreign-libs '("libsize.so")) (define scribblings '(("p.scrbl") ("q.scrbl")))"""
    files = {
        "main.rkt": showing(call, "ffi/unsafe"),
        "p.scrbl": MANUAL.format("ffi/unsafe", call),
        "q.scrbl": MANUAL.format("", f"(string-append {BEHIND_A_LINK} {TOUCHED})"),
    }
    full.link(source := package(tmp_path / "p", fields, files))
    for number in 1, 2:
        make(source, {"data/x": str(number), "key": str(number)})
        code = f"int size(void) {{ return {number}; }}".encode()
        subprocess.run(["gcc", "-shared", "-fPIC", "-o", source / "libsize.so", "-xc", "-"], input=code, check=True)
        full.run("-xiIK", "-j", "1", "--avoid-main", "p")
        assert full.run_racket("-l", "p").stdout == str(number)
        assert f"shown-{number}" in (source / "doc/p/index.html").read_text()
        assert f"shown-{number}{number}" in (source / "doc/q/index.html").read_text()
        assert full.plan("-xiIK", "--avoid-main", "p").pending == []


@pytest.mark.host_dependent
def test_the_page_of_language_families_follows_their_declarations(full, tmp_path):
    require_packages()
    if not original().has(Feature.LANGUAGE_FAMILY):
        pytest.skip("needs a Racket with language families")
    fields = """(define scribblings '(("p.scrbl"))) (define language-family (list (hash 'family "{}")))"""
    full.link(package(tmp_path / "p", "", {"p.scrbl": "#lang scribble/manual\n@title{P}"}))
    for family in "Gliders", "Balloons":
        package(tmp_path / "p", fields.format(family))
        full.run("-K", "--avoid-main", "--doc-index", "p")
        assert family in (full.user / "doc/family/index.html").read_text()


def test_an_import_that_an_import_has_gained_is_no_undeclared_load(small, tmp_path):
    files = {"top.rkt": MODULE + '(require "middle.rkt")', "middle.rkt": MODULE, "low.rkt": MODULE}
    source = package(tmp_path / "p", "", files)
    small.link(source)
    small.run(*FLAGS)
    make(source, {"middle.rkt": MODULE + '(require "low.rkt")'})
    small.run(*FLAGS)
    assert "low.rkt" not in (source / "compiled/top_rkt.dep").read_text()
