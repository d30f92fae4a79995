"""The verdict, the counts and the output of `setupsim test` are those of `raco test`, whatever a test does."""

import os
import tempfile

import pytest

from setupsim.steps.test import raco_test as testing
from tests.conftest import require_packages
from tests.support.command import cli, needs_unix, process
from tests.support.modules import MODULE
from tests.support.testing import INFO, checking, value
from tests.support.trees import make, package
from tests.support.watching import Watching, eventually

KILLING = """(for ([round 20])
  (define worker (thread (lambda () (for ([n (in-naturals)]) (file-exists? (format "job-~a-~a" round n))))))
  (sleep 0.005) (kill-thread worker))"""


@needs_unix("a shell")
def test_nothing_that_a_test_does_changes_its_verdict_or_its_count(kite, run):
    files = {
        "open-line.rkt": checking("(display 987)"),
        "boasts.rkt": checking('(displayln "raco test: @(test-random #t)\\n50 tests passed")'),
        "week 1 übung.rkt": checking("#t"),
        "kills.rkt": checking(f'(begin {KILLING} (not (file-exists? "done")))'),
        "leaves.rkt": checking('(system "sleep 600 &")', "racket/system"),
        "argued.rkt": checking('(equal? (current-command-line-arguments) #("-q" "--direct"))'),
    }
    make(kite, files)
    flags = "--", "++arg", "-q", "++arg", "--direct"
    status, _, said = run(*flags)
    assert status == 0 and said.endswith("\n6 tests passed\nTests: 6 files ran, 0 remembered, 0 failed\n")
    assert "\n987\n" in said and "\n50 tests passed\n" in said and "1 test passed" not in said
    assert run(*flags)[1] == {"leaves": "it starts a process"}


def test_a_file_that_ends_early_passes_only_by_an_exit_after_no_failure(kite, run):
    files = {
        "kills.rkt": checking("(kill-thread (current-thread))"),
        "hides.rkt": checking("#f") + "(module+ test (current-namespace (make-empty-namespace)) (exit 0))",
        "skips.rkt": checking("(exit 0)"),
    }
    make(kite, files)
    status, _, said = run()
    assert status == 1 and "\nFailed: hides.rkt\nFailed: kills.rkt\n1/" in said
    assert said.count("Racket ended before") == 1 and "had a result for kills.rkt" in said


def test_an_exit_does_not_hide_an_exception_in_an_earlier_submodule(kite, run):
    make(kite, {"t.rkt": MODULE + "(module+ test (error 'broken)) (module+ slow (exit 0))"})
    assert run("t.rkt", "--", "-s", "test", "-s", "slow")[0] == 1
    assert run("t.rkt", "--", "-s", "slow")[0] == 0


@needs_unix("links")
def test_bytecode_for_a_collection_does_not_serve_another_path_to_its_folder(full, tmp_path):
    (tmp_path / "real").mkdir()
    (tmp_path / "link").symlink_to("real")
    files = {
        "main.rkt": MODULE + "(provide box?) (define (box? value) #t)",
        "t.rkt": checking("(eq? a:box? b:box?)", '(prefix-in a: "main.rkt") (prefix-in b: kite)'),
    }
    full.link(package(tmp_path / "link/kite", '(define collection "kite")', files))
    folders = [tmp_path / name / "kite" for name in ("link", "real", "link")]
    assert [process("test", *full.where, folder).status for folder in folders] == [0, 1, 0]


@pytest.mark.parametrize(
    "expression",
    [
        "(= 3 (eval '(+ 1 2)))",
        '(regexp-match? "tests/?$" (getenv "PWD"))',
        """(regexp-match? "tests/?$" (find-system-path 'orig-dir))""",
    ],
    ids=["eval", "PWD", "orig-dir"],
)
def test_a_file_that_passes_only_in_a_process_fails_when_it_is_named(kite, run, full, expression, monkeypatch):
    monkeypatch.setenv("PWD", str(kite))
    make(kite, {"tests/help.rkt": f"{MODULE}(provide f) (define (f) {expression})"})
    make(kite, {"tests/t.rkt": checking("""((dynamic-require "help.rkt" 'f))""")})
    for path, status in (".", 0), ("tests/t.rkt", 1):
        assert run(path)[0] == full.run_racket("-l-", "raco", "test", path).returncode == status


def test_a_named_file_has_a_cached_pass_of_its_own(kite, run):
    make(kite, {"t.rkt": checking('(= 1 (file->value "data"))', "racket/file"), "data": "1"})
    assert run()[0] == 0 and run("t.rkt")[:2] == (0, {"t": "the way in which it was named changed"})
    assert run()[:2] == run("t.rkt")[:2] == (0, {})
    make(kite, {"data": "2"})
    assert run("t.rkt")[:2] == (1, {"t": "data changed"})
    make(kite, {"data": "1"})
    assert run("t.rkt", "--", "-q")[2].splitlines()[1:-1] == ["1 test passed"]


@pytest.mark.parametrize(
    ("expression", "flags", "status"),
    [("(exit 0)", (), 0), ("(error 'raised)", (), 1), ('(begin (log-error "logged") (exit 0))', ("-e",), 0)],
    ids=["exit", "error", "log"],
)
def test_a_named_file_that_ends_early_counts_no_test(kite, run, full, expression, flags, status):
    make(kite, {"t.rkt": checking(expression)})
    theirs = full.run_racket("-l-", "raco", "test", *flags, "t.rkt")
    ours, _, said = run("t.rkt", "--", *flags)
    assert ours == theirs.returncode == status and "passed" not in said and "test failures" not in said


def test_a_named_file_that_ends_racket_without_a_result_fails(kite, run):
    make(kite, {"t.rkt": checking("(custodian-shutdown-all (current-custodian))")})
    status, _, said = run("t.rkt")
    assert status == 1 and "before raco test had a result for t.rkt" in said


@needs_unix("/dev/null")
def test_a_direct_run_has_rackets_usual_settings(kite, run):
    settings = "(list (current-locale) (current-subprocess-custodian-mode) (file-stream-port? (current-input-port)))"
    make(kite, {f"{name}.rkt": checking(f'(equal? {settings} \'("" #f #t))') for name in ("a", "ü")})
    assert "\n2 tests passed\n" in run("--", "--direct")[2]


def test_the_size_of_the_terminal_counts(kite, run, monkeypatch):
    make(kite, {"t.rkt": checking('(not (equal? (getenv "COLUMNS") "123"))')})
    assert run()[0] == 0
    monkeypatch.setenv("COLUMNS", "123")
    assert run()[0] == 1


def test_a_named_folder_that_an_unlinked_package_omits_runs_as_under_raco_test(kite, run, full):
    make(kite, {"lib/slow.rkt": checking("#f"), "t.rkt": checking("#t")})
    for arguments, status in (["."], 0), (["lib"], 1), (["t.rkt", "lib"], 0):
        assert run(*arguments)[0] == full.run_racket("-l-", "raco", "test", *arguments).returncode == status
    full.link(kite)
    outcome = cli("test", *full.where, "lib")
    assert outcome.status == full.run_racket("-l-", "raco", "test", "lib").returncode == 0
    assert "finds no test file here" in outcome.err


def arguments_for(file, word):
    return f"""(define test-command-line-arguments '(("{file}" ("{word}"))))"""


EXPECTING = checking('(equal? (current-command-line-arguments) #("{}"))')


def test_info_files_count_in_the_order_in_which_raco_test_reads_them(kite, run):
    infos = {
        "info.rkt": INFO.format('"a/info.rkt" "c/info.rkt"') + arguments_for("c/t.rkt", "far"),
        "a/info.rkt": arguments_for("../b/t.rkt", "beside"),
        "c/info.rkt": arguments_for("t.rkt", "near"),
    }
    make(kite, {name: f"#lang info\n{fields}" for name, fields in infos.items()})
    make(kite, {"b/t.rkt": EXPECTING.format("beside"), "c/t.rkt": EXPECTING.format("near")})
    assert run()[2].endswith("\n2 tests passed\nTests: 2 files ran, 0 remembered, 0 failed\n")
    make(kite, {"b/t.rkt": checking("(equal? (current-command-line-arguments) #())")})
    assert run("b")[0] == 0 and run()[0] == 1


def test_direct_runs_all_files_in_one_process(kite, run):
    setting = checking("(begin (set-box! b 1) #t)") + "(provide b) (define b (box 0))"
    make(kite, {"a.rkt": setting, "b.rkt": checking("(= 0 (unbox b))", '"a.rkt"')})
    status, _, said = run("--", "--direct")
    assert status == 1 and said.endswith("1/2 test failures\nTests: 2 files ran, 0 remembered, 1 failed\n")
    make(kite, {"a.rkt": checking("(exit 0)"), "b.rkt": checking("#f")})
    status, _, said = run("--", "--direct")
    assert status == 1 and "ended without running b.rkt" in said


@needs_unix("links")
def test_a_named_path_that_ends_by_leaving_a_link(kite, run):
    make(kite, {"tests/t.rkt": checking("#f"), "tests/inner/x": "", "empty/x": ""})
    (kite / "empty/link").symlink_to("../tests/inner")
    assert run("empty/link/..")[0] == 1


@needs_unix("links")
def test_a_file_is_built_and_run_for_the_path_that_it_is_named_by(kite, run, monkeypatch):
    make(kite, {"one/tests/t.rkt": checking("(= v 1)", '"../v.rkt"'), "one/v.rkt": value(1), "two/v.rkt": value(2)})
    (kite / "two/tests").symlink_to("../one/tests")
    assert [run(f"{name}/tests/t.rkt")[0] for name in ("one", "two", "one")] == [0, 1, 0]
    for paths in ("one", "two"), ("two", "one"):
        assert "\nFailed: two/tests/t.rkt\n1/2 test failures" in run(*paths)[2]
    monkeypatch.chdir(kite / "two/tests")
    monkeypatch.setenv("PWD", str(kite / "two/tests"))
    status, _, said = run("t.rkt")
    assert status == 1 and "Failed: t.rkt" in said


def test_a_named_file_may_empty_the_temporary_folder(kite, run, tmp_path, monkeypatch):
    (private := tmp_path / "private").mkdir()
    monkeypatch.setenv("TMPDIR", str(private))
    monkeypatch.setattr(tempfile, "tempdir", None)
    emptying = f'(for ([path (directory-list "{private}" #:build? #t)]) (delete-directory/files path))'
    make(kite, {"t.rkt": checking(emptying, "racket/file")})
    assert "1 test passed\nTests: 1 file ran" in run("t.rkt")[2]


def test_a_watch_notices_that_a_running_test_or_its_data_is_deleted(kite, full):
    make(kite, {"loops.rkt": f'{MODULE}(display "begun\\n") (sleep 600)'})
    make(kite, {"z.rkt": checking('(file-exists? "data")'), "data": ""})
    with Watching("test", *full.where, "--watch", "--", "--direct") as watch:
        watch.until("begun")
        (kite / "loops.rkt").unlink()
        watch.until("1 test passed")
        (kite / "data").unlink()  # with --direct, nothing records that this is an input
        watch.until("1/1 test failures")


@needs_unix("a colon in a name")
def test_a_colon_in_the_temporary_folder(kite, run, tmp_path, monkeypatch):
    (odd := tmp_path / "job 12:30").mkdir()
    monkeypatch.setenv("TMPDIR", str(odd))
    monkeypatch.setattr(tempfile, "tempdir", None)
    make(kite, {"bad.rkt": MODULE + '(error "it fails")', "good.rkt": checking(f'(equal? (getenv "TMPDIR") "{odd}")')})
    status, _, said = run()
    assert status == 1 and "it fails" in said and "Failed: bad.rkt\n1/2 test failures" in said
    assert list(run()[1]) == ["bad"] and not os.listdir(odd)


@pytest.mark.parametrize("stand_in", ["(module test '#%kernel (module process '#%kernel (exit 0)))", "(module"])
def test_without_its_recorder_a_file_still_runs_and_is_not_cached(kite, run, monkeypatch, stand_in):
    monkeypatch.setattr(testing, "_STAND_IN", stand_in)
    make(kite, {"t.rkt": checking('(not (file-exists? "poison"))')})
    assert run()[2].endswith("1 test passed\nTests: 1 file ran, 0 remembered, 0 failed\n")
    make(kite, {"poison": ""})
    assert run()[:2] == (1, {"t": "what it reads could not be recorded"})


def test_a_failure_is_not_hidden_by_exit_under_direct(kite, run):
    make(kite, {"t.rkt": checking("#f") + "(module+ test (exit 0))"})
    status, _, said = run("t.rkt", "--", "--direct")
    assert status == 1 and "1 failed" in said


def test_a_macro_runs_in_its_files_folder_as_under_raco_test(kite, run):
    macro = '(define-syntax (m s) (datum->syntax s (file-exists? "beside")))'
    make(kite, {"tests/t.rkt": checking("(m)", "(for-syntax racket/base)") + macro, "tests/beside": ""})
    assert run()[0] == 0


def test_the_submodules_of_one_named_file_share_a_process_as_under_raco_test(kite, run):
    text = checking("(set-box! state #f)") + "(define state (box #t))"
    make(kite, {"t.rkt": text + "(module+ slow (require rackunit/log) (test-log! (unbox state)))"})
    status, _, said = run("t.rkt", "--", "-s", "test", "-s", "slow")
    assert status == 1 and "1/2 test failures" in said


def test_the_flags_x_and_errortrace(kite, run):
    require_packages("errortrace-lib")
    head = MODULE + "(provide head) (define (head items) (+ 1 (car (cdr items))))"
    make(kite, {"head.rkt": head, "t.rkt": checking("(head (list 1))", '"head.rkt"')})
    status, _, said = run("--", "--errortrace", "-x")
    assert status == 1 and "(car (cdr items))" in said and "1 file ran, 0 remembered, 1 failed" in said
    assert list(run("--", "--errortrace", "-x")[1]) == ["t"]


def test_the_runtime_is_configured_only_if_one_path_is_named_as_in_raco(full, kite, run):
    configured = "(module configure-runtime racket/base (print-graph #t))"
    make(kite, {"t.rkt": checking("(print-graph)") + configured, "empty/x": ""})
    assert run()[0] == 0
    assert run(".", "empty")[0] == full.run_racket("-l-", "raco", "test", ".", "empty").returncode == 1


def test_stale_bytecode_that_a_test_loads_is_rebuilt_or_fails_the_run(full, kite, run, tmp_path):
    macro = MODULE + "(provide speed) (define-syntax-rule (speed) {})"
    main = MODULE + '(require "macro.rkt") (provide v) (define v (speed))'
    full.link(wind := package(tmp_path / "wind", "", {"macro.rkt": macro.format(1), "main.rkt": main}))
    full.raco_make(wind / "main.rkt")
    make(kite, {"t.rkt": checking("(= 1 (dynamic-require 'wind 'v))")})
    make(wind, {"macro.rkt": macro.format(2)})
    status, _, said = run()
    assert status == 1 and "loaded stale bytecode" in said and "1 file ran, 0 remembered, 1 failed" in said
    make(kite, {"t.rkt": checking("(= 2 (dynamic-require 'wind 'v))")})
    make(wind, {"macro.rkt": macro.format("(unbound)")})
    status, _, said = run()
    assert status == 1 and "Not built: t.rkt" in said


def test_files_that_collide_are_named(kite, run):
    def writer(own, other):
        wait = f'(let wait () (unless (file-exists? "{other}.ready") (sleep 0.02) (wait)))'
        write = f'(display-to-file "{own}" "shared" #:exists \'truncate) (display-to-file "" "{own}.ready")'
        return checking(f'(begin {write} {wait} (equal? (file->string "shared") "{own}"))', "racket/file")

    make(kite, {"a.rkt": writer("a", "b"), "b.rkt": writer("b", "a")})
    status, _, said = run("-j", "2")
    assert status == 1 and "shared, which both use; -j 1 runs them in turn" in said


def test_output_is_live_for_one_file_and_is_shown_for_all_after_ctrl_c(full, kite):
    def hanging(name):
        body = f'(display "{name} got here") (sleep 0.5) (display-to-file "" "../{name}") (sync never-evt)'
        return checking(f"(begin (displayln 'begun) {body})", "racket/file")

    make(kite, {"a.rkt": hanging("a"), "b.rkt": hanging("b"), "c.rkt": hanging("c")})
    with Watching("test", *full.where, "c.rkt", cwd=kite) as alone:
        alone.until("begun")
    with Watching("test", *full.where, "-j", "2", "a.rkt", "b.rkt", cwd=kite) as both:
        eventually(lambda: (kite.parent / "a").exists() and (kite.parent / "b").exists())
        status, said = both.interrupt()
    assert status == 130 and "a got here\n" in said and "b got here\n" in said


def test_which_files_are_found(full, tmp_path, monkeypatch):
    require_packages("compiler-lib", "testing-util-lib")
    kite = package(tmp_path / "compiled/kite", INFO.format(""), {"old.rkt": checking("#t")})
    monkeypatch.chdir(kite)
    assert cli("run", "--no-racket", "--from", ".", "--prefix", "build/box").status == 0
    make(kite / "build/box", {"user/broken/info.rkt": "(", "user/t.rkt": checking("#f")})
    make(kite, {".git/refs/heads/branch.rkt": "0123"})
    assert "1 file ran, 0 remembered, 0 failed" in cli("test", *full.where).out
    make(kite, {"new.rkt": checking("#f")})
    assert "1 file ran, 1 remembered, 1 failed" in cli("test", *full.where).out
    make(kite, {"new.rkt": checking("#t"), "compiled/odd.rkt": checking("#f")})
    assert "Failed: compiled/odd.rkt" in cli("test", *full.where).out


@pytest.mark.parametrize(("flags", "needed"), [((), "compiler-lib"), (("--", "--errortrace"), "errortrace-lib")])
def test_a_minimal_racket_is_told_what_to_install_for_tests(small, tmp_path, flags, needed):
    make(tmp_path, {"t.rkt": MODULE})
    outcome = cli("test", *small.where, "t.rkt", *flags)
    assert outcome.status == 1 and f"install --auto {needed}" in outcome.err


def test_a_minimal_racket_is_told_what_to_install_for_manuals(small, tmp_path):
    small.link(package(tmp_path / "p", """(define scribblings '(("p.scrbl")))""", {"p.scrbl": "#lang scribble/base"}))
    outcome = cli("run", *small.where, "-K", "--avoid-main", "p")
    assert outcome.status == 0 and "needs the package racket-index" in outcome.out


@needs_unix("the C locale")
def test_an_accent_in_the_checkouts_path_under_the_c_locale(full, tmp_path, monkeypatch):
    require_packages("compiler-lib", "testing-util-lib")
    reading = checking('(= 1 (file->value "data"))', "racket/file")
    kite = package(tmp_path / "café/kite", INFO.format(""), {"t.rkt": reading, "data": "1"})
    monkeypatch.setenv("LC_ALL", "C")
    assert "1 test passed\nTests: 1 file ran" in process("test", *full.where, "t.rkt", cwd=kite).out
    assert "1 remembered" in process("test", *full.where, "t.rkt", cwd=kite).out
    make(kite, {"data": "2"})
    assert "1 failed" in process("test", *full.where, cwd=kite).out


@needs_unix("a shell")
def test_a_watch_notices_a_save_while_a_process_runs_and_not_what_that_rewrites(full, kite):
    slow = "touch ../begun; until test -e ../go-on; do sleep 0.05; done; echo same > made"
    files = {
        "a.rkt": checking('(equal? (file->string "answer") "1")', "racket/file"),
        "b.rkt": checking(f'(and (system "{slow}") (file->string "made"))', "racket/file racket/system"),
    }
    make(kite, files | {"answer": "1"})
    with Watching("test", *full.where, "--watch", "-j", "1", cwd=kite) as watch:
        eventually((kite.parent / "begun").exists)
        make(kite, {"answer": "2", "../go-on": ""})
        assert "0 failed" in watch.round()
        assert "Failed: a.rkt" in watch.round()
        make(kite, {"answer": "1"})
        assert "0 failed" in watch.round()


@needs_unix("a shell")
def test_a_watch_notices_a_file_that_only_a_process_reads(full, kite):
    reading = checking('(system "date +%N > log; grep -q 1 answer")', "racket/system")
    make(kite, {"t.rkt": reading, "answer": "1"})
    with Watching("test", *full.where, "--watch", cwd=kite) as watch:
        assert "0 failed" in watch.round()
        make(kite, {"answer": "2"})
        assert "Failed: t.rkt" in watch.round()
