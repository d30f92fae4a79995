import os
import signal
import subprocess
import time

import pytest

from tests.support.command import COMMAND
from tests.support.installers import installer

FLAGS = "-DK", "--avoid-main"


def test_misbehaving_installers_do_not_derail_the_run(small, tmp_path):
    bodies = {
        "a": '(error "it broke")',
        "b": "(exit 7)",
        "c": "(raise 'odd)",
        "d": '(display "(done) \\e[2J no newline") (read-line)',
        "e": '(local-require ffi/unsafe) ((get-ffi-obj "_exit" #f (_fun _int -> _void)) 9)',
        "f": '(display-to-file "" (build-path dir "ran"))',
    }
    small.link(*(installer(tmp_path / name, body) for name, body in bodies.items()))
    assert "unknown" in small.plan(*FLAGS)["install:a"]["reason"]
    outcome = small.attempt(*FLAGS, *bodies)
    assert outcome.status == 1 and (tmp_path / "f/ran").exists() and "(done) \\x1b[2J no newline" in outcome.out
    for cause in (
        "installer of a failed: it broke",
        "exit, with status 7",
        "raised 'odd",
        "stopped unexpectedly, with status 9",
    ):
        assert cause in outcome.err


def test_fail_fast_stops_at_the_first_error(small, tmp_path):
    small.link(
        installer(tmp_path / "a", "(error 'no)"),
        installer(tmp_path / "b", '(display-to-file "" (build-path dir "ran"))'),
    )
    small.fail(*FLAGS, "--fail-fast", "a", "b")
    assert not (tmp_path / "b/ran").exists()


def test_what_a_pre_installer_makes_is_set_up_in_the_same_run(small, tmp_path):
    made = {
        "made.so": "lib",
        "made.rkt": "#lang racket/base",
        "sub/info.rkt": '#lang info (define copy-man-pages \'(\\"s.1\\"))',
        "sub/s.1": "",
    }
    body = '(make-directory* (build-path dir "sub"))'
    body += "".join(
        f'(display-to-file "{text}" (build-path dir "{name}") #:exists \'truncate)' for name, text in made.items()
    )
    fields = """(define copy-foreign-libs '("made.so")) (define copy-shared-files '("never"))"""
    small.link(installer(tmp_path / "p", body, kind="pre-install", fields=fields))
    plan = small.plan(*FLAGS, "p")
    assert plan["foreign-lib:made.so"]["status"] == "maybe" and plan.diagnostics == []
    assert "names never, which does not exist" in small.fail(*FLAGS, "p")
    assert all(
        path.exists()
        for path in (small.user / "lib/made.so", small.user / "man/man1/s.1", tmp_path / "p/compiled/made_rkt.zo")
    )
    assert "made.so" in (small.user / "lib/libs.rktd").read_text()


def wait_for(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.05)
    raise AssertionError("it never happened")


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout.strip()
    return bool(state) and not state.startswith("Z")


@pytest.fixture
def stuck(small, tmp_path):
    """A run whose installer waits for the file `go`. Gives the process, and its Racket's id."""
    body = """(local-require racket/os) (display-to-file (getpid) "pid" #:exists 'replace)
              (let wait () (unless (file-exists? "go") (sleep 0.05) (wait)))"""
    small.link(installer(tmp_path / "p", body))
    with subprocess.Popen(
        [*COMMAND, "run", *small.where, *FLAGS, "p"],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job would ignore it
    ) as run:
        wait_for(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text())
        yield run, (tmp_path / "pid").read_text()
        run.kill()


@pytest.mark.parametrize("sent", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_racket_does_not_outlive_a_stopped_run(stuck, sent):
    run, racket = stuck
    os.kill(run.pid, getattr(signal, sent))
    output = run.communicate()[0]
    wait_for(lambda: not is_running(racket))
    assert sent == "SIGKILL" or (run.returncode == 130 and "interrupted" in output and "Traceback" not in output)


def test_two_runs_take_turns(stuck, small, tmp_path):
    with subprocess.Popen([*COMMAND, "run", *small.where, *FLAGS, "p"], stdout=subprocess.PIPE, text=True) as second:
        assert "waiting for another setupsim run" in second.stdout.readline()
        (tmp_path / "go").touch()
        assert (stuck[0].wait(), second.wait()) == (0, 0)
