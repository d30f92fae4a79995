"""The one rule for which passes are cached."""

import os
import shutil

import pytest

from tests.conftest import require_packages
from tests.support.command import cli, needs_unix
from tests.support.installations import original
from tests.support.modules import MODULE
from tests.support.testing import INFO, checking, value
from tests.support.trees import make, package
from tests.support.watching import Watching, eventually


@needs_unix("links")
def test_every_touched_path_is_an_input(kite, run):
    linked = """(let ([t (make-temporary-directory)])
      (make-file-or-directory-link (path->complete-path "data") (build-path t "k"))
      (begin0 (= 1 (file->value (build-path t "k" "x"))) (delete-directory/files t)))"""
    expressions = {
        "linked": linked,
        "mode": '(begin (file-or-directory-permissions "data/key" #o600) (= 1 (file->value "data/key")))',
        "suffix": '(= 1 (file->value "compiled/fixture.zo"))',
        "target": '(equal? (resolve-path "link") (string->path "data/x"))',
        "leftover": "(make-temporary-file)",
    }
    make(kite, {f"{name}.rkt": checking(body, "racket/file") for name, body in expressions.items()})
    make(kite, {"data/x": "1", "data/key": "1", "compiled/fixture.zo": "1"})
    (kite / "link").symlink_to("data/x")
    assert run()[0] == 0
    assert run()[1] == {"mode": "data/key changed after its last run began"}
    make(kite, {"data/x": "2", "data/key": "2", "compiled/fixture.zo": "2"})
    (kite / "link").unlink()
    (kite / "link").symlink_to("data/key")
    assert "4 files ran, 1 remembered, 4 failed" in run()[2]
    make(kite, {"data/x": "1"})  # as when going back to a branch
    assert "linked" not in run()[1]


@needs_unix("links")
def test_a_link_that_a_path_is_simplified_through_is_an_input(kite, run):
    reading = checking('(= 1 (file->value (simplify-path "link/../x")))', "racket/file")
    make(kite, {"t.rkt": reading, "1/x": "1", "1/q/y": "", "2/x": "2", "2/q/y": ""})
    (kite / "link").symlink_to("1/q")
    assert run()[0] == 0 and run()[1] == {}
    (kite / "link").unlink()
    (kite / "link").symlink_to("2/q")
    assert run()[0] == 1


@needs_unix("links")
@pytest.mark.parametrize("replaced", ["left", "behind-link"])
def test_a_folder_that_a_path_leaves_by_its_parent_is_an_input(kite, run, replaced):
    reading = checking('(= 1 (file->value "left/../x") (file->value "link/../x"))', "racket/file")
    make(kite, {"t.rkt": reading, "x": "1", "2/x": "2", "2/q/y": ""})
    for folder in "left", "behind-link":
        (kite / folder).mkdir()
    (kite / "link").symlink_to("behind-link")
    assert run()[0] == 0 and run()[1] == {}
    (kite / replaced).rmdir()
    (kite / replaced).symlink_to("2/q")
    assert run()[0] == 1


@needs_unix("links")
def test_a_file_that_is_missed_in_rackets_configuration_folder_is_an_input(kite, run, full):
    make(kite, {"t.rkt": checking('(not (file-exists? (build-path (find-config-dir) "kite.conf")))', "setup/dirs")})
    make(kite, {"lists.rkt": checking("(= 1 (length (directory-list (find-config-dir))))", "setup/dirs")})
    assert run()[0] == 0 and list(run()[1]) == ["lists"]
    make(full.root, {"etc/kite.conf": ""})
    said = run()[2]
    (full.root / "etc/kite.conf").unlink()  # the installation is shared
    assert "2 failed" in said and run()[0] == 0


@needs_unix("hard links and a umask")
def test_a_missing_module_a_link_count_and_the_umask_are_inputs(kite, run):
    files = {
        "older.rkt": checking("(= 1 (dynamic-require 'kite/lib/old 'v))"),
        "lib/old.ss": value(1),
        "links.rkt": checking("""(= 1 (hash-ref (file-or-directory-stat "data") 'hardlink-count))"""),
        "data": "",
    }
    make(kite, files)
    assert run()[0] == 0 and run()[1] == {}
    make(kite, {"lib/old.rkt": value(2)})
    os.link(kite / "data", kite.parent / "second-name")
    assert "2 files ran, 0 remembered, 2 failed" in run()[2]

    make(kite, {"t.rkt": checking("#t")})
    usual = os.umask(0o022)
    try:
        assert run("t.rkt")[0] == 0
        os.umask(0o077)
        assert run("t.rkt")[1] == {"t": "the umask changed"}
    finally:
        os.umask(usual)


def test_what_cannot_be_seen_or_would_be_hidden_is_not_cached(kite, run, tmp_path):
    getpid = MODULE + '(require ffi/unsafe) (provide v) (define v (get-ffi-obj "getpid" #f (_fun -> _int)))'
    files = {
        "uncompiled.rkt": checking("(dynamic-require 'kite/lib/foreign 'v)"),
        "lib/foreign.rkt": getpid,
        "complains.rkt": checking('(eprintf "a failure that is not counted\\n")'),
        "logs.rkt": checking('(log-error "so is this")'),
        "lucky.rkt": checking("#t"),
    }
    package(kite, INFO.format("") + """(define test-randoms '(#rx"lucky"))""", files)
    assert run()[0] == 0
    assert run()[1] == {
        "uncompiled": "it may call foreign code",
        "complains": "it writes to standard error",
        "logs": "it writes to standard error",
        "lucky": "it is declared random",
    }


@pytest.mark.parametrize(
    ("expression", "flags", "reason"),
    [
        ('(eprintf "hidden")', ("-Q",), "it writes to standard error"),
        ('(log-error "logged")', (), "it writes to standard error"),
        ("(dynamic-require 'db/private/pre #f)", (), "it loads the foreign library libsqlite3"),
    ],
    ids=["quiet", "log", "sqlite"],
)
def test_what_is_not_cached_for_one_named_file(kite, run, expression, flags, reason):
    make(kite, {"t.rkt": checking(expression)})
    assert run("t.rkt", "--", *flags)[0] == 0
    assert run("t.rkt", "--", *flags)[1] == {"t": reason}


def test_an_installed_librarys_foreign_calls_are_not_cached(distribution, kite):
    """A Unix socket is reached so, and not through Racket's own primitives."""
    require_packages("unix-socket-lib")
    make(kite, {"t.rkt": checking("(boolean? unix-socket-available?)", "racket/unix-socket")})
    assert cli("test", *distribution.where).status == 0
    assert "may call foreign code" in cli("test", *distribution.where, "-v").out


def test_a_fresh_home_is_no_input_and_a_config_submodule_is_asked(kite, run):
    random = checking("#t") + "(module+ test (module config info (define random? #t)))"
    home = '(display-to-file 1 (build-path (find-system-path \'home-dir) "x"))'
    make(kite, {"t.rkt": checking(home, "racket/file"), "random.rkt": random})
    assert run("--", "--drdr")[0] == 0
    assert run("--", "--drdr")[1] == {"random": "it is declared random"}


def test_a_cached_pass_runs_when_another_test_changes_its_input(kite, run):
    files = {
        "a-checks.rkt": checking('(= 1 (file->value "generated"))', "racket/file"),
        "b-generates.rkt": checking(
            '(unless (= 1 (file->value "source")) (copy-file "source" "generated" #t))', "racket/file"
        ),
    }
    make(kite, files | {"source": "1", "generated": "1"})
    assert run()[0] == 0
    make(kite, {"source": "2"})
    assert run()[:2] == (1, {"b-generates": "source changed", "a-checks": "generated changed"})


def test_what_changes_while_a_test_runs_is_not_credited_to_it(full, kite, run):
    def waiting(name, check):
        wait = '(let wait () (unless (file-exists? "../go-on") (sleep 0.02) (wait)))'
        # The guard keeps the waiting from being an input, which would stop the caching by itself.
        begun = f'(display-to-file "" "../{name}" #:exists \'append)'
        signal = f"(parameterize ([current-security-guard (root)]) {begun} {wait})"
        root = "(rename-in '#%unsafe [unsafe-make-security-guard-at-root root])"
        return checking(f"(begin0 {check} {signal})", f"racket/file {root}")

    files = {
        "loads.rkt": waiting("loaded", "(= 1 (dynamic-require 'kite/lib/a 'v))"),
        "reads.rkt": waiting("read", '(= 1 (file->value "data"))'),
    }
    make(kite, files | {"data": "1"})
    full.raco_make(kite / "lib/a.rkt")
    with Watching("test", *full.where, "-j", "2", cwd=kite) as first:
        eventually(lambda: (kite.parent / "loaded").exists() and (kite.parent / "read").exists())
        make(kite, {"data": "2", "lib/a.rkt": value(2)})
        assert cli("make", *full.where, "lib/a.rkt").status == 0
        make(kite.parent, {"go-on": ""})
        assert first.finish()[0] == 0
    status, reasons, _ = run()
    assert status == 1 and reasons == {
        "loads": "lib/a.rkt changed after its last run began",
        "reads": "data changed after its last run began",
    }


def test_results_outlast_another_terminal_and_another_branch_but_not_a_failed_rerun(kite, run, monkeypatch, tmp_path):
    make(kite, {"t.rkt": checking('(not (getenv "KITTY_WINDOW_ID"))')})
    assert run()[0] == 0
    shutil.move(kite / "t.rkt", tmp_path)
    make(kite, {"other.rkt": checking("#t")})
    assert run()[0] == 0
    shutil.move(tmp_path / "t.rkt", kite)
    monkeypatch.setenv("KITTY_WINDOW_ID", "2")
    assert run()[:2] == (0, {})
    assert run("--rerun", "t.rkt")[0] == 1
    assert run()[:2] == (1, {"t": "its last run failed"})


def test_the_current_directory_counts_where_racket_shows_it(kite, run, monkeypatch):
    library = original().packages["compiler-lib"] / "raco/testing.rkt"
    shows_it = library.exists() and "current-test-invocation-directory" in library.read_text()
    make(kite, {"tests/t.rkt": checking("#t")})
    assert run()[0] == 0
    monkeypatch.chdir(kite / "tests")
    assert run()[1] == ({"t": "the current directory changed"} if shows_it else {})


@pytest.mark.host_dependent
def test_a_call_through_ffi2_is_not_cached(distribution, kite):
    require_packages("ffi2-lib")
    procedure = "(define-ffi2-procedure getpid (-> int_t) #:lib (ffi2-lib #f))"
    make(kite, {"t.rkt": checking("(getpid)", "ffi2") + procedure})
    assert cli("test", *distribution.where).status == 0
    assert "foreign" in cli("test", *distribution.where, "-v").out


def test_a_module_that_was_looked_for_in_vain_is_an_input(kite, run):
    loading = """(with-handlers ([exn:missing-module? (lambda (e) #t)]) (dynamic-require 'kite/plugin 'v))"""
    make(kite, {"t.rkt": checking(loading)})
    assert run()[0] == 0 and run()[1] == {}
    make(kite, {"plugin.rkt": MODULE + "(provide v) (define v #f)"})
    assert run()[0] == 1


def test_a_run_is_explained_by_the_last_pass_with_the_same_flags(kite, run):
    make(kite, {"t.rkt": checking('(file->value "data")', "racket/file"), "data": "1"})
    assert run()[0] == 0
    assert run("--", "-q")[1] == {"t": "its last run had other flags"}
    make(kite, {"data": "2"})
    assert run()[1] == {"t": "data changed"}
