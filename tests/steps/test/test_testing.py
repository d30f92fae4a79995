"""`setupsim test` runs what a change reaches, and when in doubt."""

import pytest

from tests.support.command import cli, needs_unix
from tests.support.modules import MODULE
from tests.support.testing import INFO, checking, value
from tests.support.trees import make, package
from tests.support.watching import Watching, eventually


def test_each_kind_of_input_reaches_its_own_files(kite, run, monkeypatch):
    scratch = (
        "(let ([f (make-temporary-file)]) (display-to-file 1 f #:exists 'append) (file->string f) (delete-file f))"
    )
    files = {
        "tests/imports.rkt": checking("(= v 1)", "kite/lib/a"),
        "tests/loads.rkt": checking("(= 1 (dynamic-require 'kite/lib/b 'v))"),
        "tests/reads.rkt": checking('(equal? (file->string "data/x") "1")', "racket/file"),
        "tests/lists.rkt": checking('(= 1 (length (directory-list "data")))'),
        "tests/misses.rkt": checking('(not (file-exists? "data/y"))'),
        "tests/writes.rkt": checking(scratch, "racket/file"),
    }
    make(kite, files | {"tests/data/x": "1"})
    status, reasons, said = run()
    assert (status, len(reasons)) == (0, 6) and said.endswith(
        "6 tests passed\nTests: 6 files ran, 0 remembered, 0 failed\n"
    )
    monkeypatch.setenv("OLDPWD", "elsewhere")
    make(kite, {"lib/a.rkt": value(1) + "; a comment"})
    assert run()[2].endswith("a.rkt\n6 tests passed\nTests: 0 files ran, 6 remembered, 0 failed\n")

    make(kite, {"lib/a.rkt": value(2), "lib/b.rkt": value(2), "tests/data/x": "2", "tests/data/y": ""})
    status, reasons, said = run()
    assert status == 1 and reasons.keys() == {"imports", "loads", "reads", "lists", "misses"}
    assert (
        reasons["misses"] == "tests/data/y changed"
        and "Failed: tests/lists.rkt\n" in said
        and "5/6 test failures" in said
    )
    monkeypatch.setenv("WIND", "strong")
    assert list(run("-j", "1", "tests/writes.rkt", "tests/reads.rkt")[1].items()) == [
        ("reads", "its last run failed"),
        ("writes", "the variable WIND changed"),
    ]


def test_a_tests_own_writing_hides_nothing(kite, run, tmp_path):
    saved = '(build-path (find-system-path \'addon-dir) "{}")'.format
    files = {
        "folder.rkt": checking('(begin (make-directory* "conf") (not (file-exists? "conf/v")))', "racket/file"),
        "counts.rkt": checking('(if (file-exists? "n") (= 1 (file->value "n")) (write-to-file 1 "n"))', "racket/file"),
        "deletes.rkt": checking('(delete-file "fixture")'),
        "scratch.rkt": checking('(begin (make-directory "scratch") (delete-directory "scratch"))'),
        "user.rkt": checking(f"(= 1 (file->value {saved('old')}))", "racket/file"),
        "saves.rkt": checking(f"(display-to-file 1 {saved('new')} #:exists 'truncate)", "racket/file"),
    }
    worktree = {"wt/.git": f"gitdir: {kite}/.git/worktrees/wt", "wt/other.rkt": checking("#f")}  # is left out
    make(kite, files | worktree | {"fixture": ""})
    make(tmp_path / "home/addon", {"old": "1"})
    assert run()[0] == 0 and (tmp_path / "home/addon/new").read_text() == "1"
    make(kite, {"conf/v": "", "scratch/left": "", "n": "2"})
    make(tmp_path / "home/addon", {"old": "2"})
    assert "5 failed" in run()[2]


@needs_unix("a shell")
def test_what_is_never_remembered(kite, run):
    files = {
        "process.rkt": checking('(system "true")', "racket/system"),
        "network.rkt": checking('(tcp-listen 0 1 #t "127.0.0.1")', "racket/tcp"),
        "foreign.rkt": checking('(ffi-lib "libm" "6")', "ffi/unsafe"),
        "place.rkt": checking("(place-wait (dynamic-place ''#%kernel 'void))", "racket/place/dynamic"),
        "random.rkt": checking("#t") + "(module+ test (module config info (define random? #t)))",
        "luck/listed.rkt": checking("#t"),
        "steady.rkt": checking("#t"),
    }
    package(kite, INFO.format("") + """(define test-randoms '("luck"))""", files)
    assert run("--", "-q")[0] == 0
    status, reasons, said = run("--", "-q")
    assert status == 0 and "raco test:" not in said and reasons.keys() == {name[:-4] for name in files} - {"steady"}
    assert run("--rerun", "steady.rkt", "--", "-q")[1] == {"steady": "--rerun was given"}


def test_files_fields_and_verdicts_are_racos(full, kite, run):
    files = {
        "argued.rkt": checking('(equal? (current-command-line-arguments) #("go"))'),
        "raises.rkt": MODULE + '(error "no submodule")',
        "omitted.rkt": MODULE + "(unbound)",
        "uses-leftover.rkt": checking("v", '"lib/b.rkt"'),
    }
    package(
        kite, INFO.format('"omitted.rkt"') + """(define test-command-line-arguments '(("argued.rkt" ("go"))))""", files
    )
    status, reasons, said = run()
    assert (status, len(reasons)) == (1, 3) and "Failed: raises.rkt\n1/3 test failures\n" in said
    assert "1/3 test failures" in full.run_racket("-l-", "raco", "test", ".").stderr
    assert run("raises.rkt", "--", "-x")[0] == 0
    (kite / "lib/b.rkt").unlink()
    status, _, said = run("uses-leftover.rkt")
    assert status == 1 and said.endswith(
        "Not built: uses-leftover.rkt\nTests: 0 files ran, 0 remembered, 0 failed, 1 not built\n"
    )


def test_a_watch_ends_each_round_with_the_tests(full, kite):
    body = '(or (equal? (file->string "data") "good") (and (display-to-file 1 "../begun") (sync never-evt)))'
    make(kite, {"t.rkt": checking(body, "racket/file"), "data": "good"})
    with Watching("test", *full.where, "--watch", cwd=kite) as watch:
        assert "1 file ran, 0 remembered, 0 failed" in watch.round()
        make(kite, {"data": "hangs"})
        eventually((kite.parent / "begun").exists)
        make(kite, {"data": "good", "new.rkt": checking("#f")})
        assert "Failed: new.rkt\n1/2 test failures" in watch.round()


@pytest.mark.parametrize("flags", [["-p"], ["-qj", "2"], ["file.rkt"], ["-s"], ["--help"], ["--"], ["--rerun"]])
def test_flags_that_cannot_be_passed_on(flags):
    assert cli("test", "--", *flags).status == 2


@pytest.mark.parametrize("flags", [["-x"], ["--errortrace"], ["-s", "main"], ["-qx"]])
def test_a_flag_of_racos_before_the_dashes_gets_a_hint(flags):
    outcome = cli("test", *flags)
    assert outcome.status == 2 and f"setupsim test -- {flags[0]}" in outcome.err


def test_verifying_runs_a_remembered_file(kite, full, monkeypatch):
    """The variable that names a terminal's window is no input."""
    make(kite, {"t.rkt": checking('(equal? (getenv "WINDOWID") "1")')})
    monkeypatch.setenv("WINDOWID", "1")
    assert cli("test", *full.where).status == 0
    monkeypatch.setenv("WINDOWID", "2")
    assert "0 files ran, 1 remembered" in cli("test", *full.where).out
    monkeypatch.setenv("SETUPSIM_VERIFY", "1")
    outcome = cli("test", *full.where)
    assert outcome.status == 1 and "t.rkt: error: the cached pass differs" in outcome.err
    assert "1 file ran, 0 remembered, 1 failed" in outcome.out


def test_files_that_start_together_below_an_info_file_that_is_not_compiled(kite, run):
    make(kite, dict.fromkeys(("a.rkt", "b.rkt"), MODULE))
    assert run("-j", "2", "a.rkt", "b.rkt")[0] == 0


def test_a_file_does_not_pass_by_the_installed_copy_when_the_overlay_is_deleted(full, kite, run, tmp_path):
    full.link(package(tmp_path / "installed/kite", INFO.format(""), {"lib/a.rkt": value(2)}))
    flag = make(tmp_path, {"flag": ""}) / "flag"
    delete = f'(delete-directory/files "{full.home / ".local/state"}")'
    uses = """(= 2 (dynamic-require 'kite/lib/a 'v))"""
    once = f'(begin (when (file-exists? "{flag}") (delete-file "{flag}") {delete}) {uses})'
    make(kite, {"tests/a.rkt": checking(once, "racket/file")})
    status, _, said = run()
    assert status == 1 and "1/1 test failures" in said and "state folder changed" not in said
    make(kite, {"tests/a.rkt": checking(f"(begin {delete} {uses})", "racket/file")})
    status, _, said = run()
    assert status == 1 and "state folder changed each time" in said
