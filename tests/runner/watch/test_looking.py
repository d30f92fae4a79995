"""Events only say when to look, a failure stands until an input changes, and a new save wins."""

import os
import re
import select
import subprocess
import sys
import time

import pytest

from setupsim.fs.observations import Observations
from setupsim.runner.watch.events import recently_edited_folders
from tests.support import watching
from tests.support.command import COMMAND, needs_unix
from tests.support.mistakes import at_compile_time, logging_to, touching, waiting_for
from tests.support.modules import FLAGS, MODULE
from tests.support.trees import make
from tests.support.watching import PATIENCE, Noise, Watching, eventually

MACRO = MODULE + "(require (for-syntax racket/base)) (provide v) (define-syntax (v s) {})"
FILES = {
    "macro.rkt": MACRO.format("#'1"),
    "main.rkt": MODULE + '(require "macro.rkt") (display (v))',
    "leaf.rkt": MODULE,
}


@pytest.fixture
def app(tmp_path):
    return make(tmp_path / "app", FILES)


@pytest.fixture
def watch(small, app):
    with Watching("make", "--watch", *small.where, "app") as watching:
        watching.round()
        yield watching


@needs_unix("links and names that are not UTF-8")
def test_saves_that_no_event_tells_of(small, app, watch, tmp_path):
    if sys.platform == "linux":
        make(app, {os.fsdecode(b"caf\xe9.txt"): ""})
    os.link(app / "macro.rkt", tmp_path / "hard")
    make(tmp_path, {"hard": MACRO.format("#'2")})
    assert "built macro.rkt, main.rkt" in watch.round()
    with watch.paused():
        (app / "macro.rkt").unlink()
        (app / "macro.rkt").symlink_to(tmp_path / "between")
        (tmp_path / "between").symlink_to(make(tmp_path / "far", {"m": MACRO.format("#'3")}) / "m")
    watch.round()
    make(tmp_path / "far", {"m": MACRO.format("#'4")})
    watch.until("built macro.rkt, main.rkt")
    assert small.run_racket("app/main.rkt").stdout == "4"


def test_a_failure_stands_amid_noise_until_what_it_lacks_is_created(small, app, watch, tmp_path):
    with Noise(app / "server.log"), Noise(tmp_path / "other.log"):
        make(
            app,
            {
                "leaf.rkt": MODULE
                + "(require racket/include)"
                + logging_to(tmp_path / "tries", "try")
                + '(let () (include "parts/missing"))'
            },
        )
        assert "1 error" in watch.round()
        make(app, {"main.rkt": MODULE})
        said = watch.round()
        assert "built main.rkt, 1 error" in said and "missing" in said and (tmp_path / "tries").read_text() == "try\n"
        make(app, {"parts/missing": "1"})
        assert watch.round().startswith("Watching: built leaf.rkt (")


def test_undoing_a_mistake_clears_it_though_nothing_is_due(app, watch):
    before = (app / "leaf.rkt").stat()
    make(app, {"leaf.rkt": MODULE + "x"})
    assert "1 error" in watch.round()
    with watch.paused():
        os.utime(make(app, FILES) / "leaf.rkt", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "nothing to build" in watch.round()


def test_a_macro_that_never_ends_is_mended_where_it_is_defined(small, app, watch, tmp_path):
    make(app, {"macro.rkt": MACRO.format(f'(close-output-port (open-output-file "{tmp_path}/begun")) (let l () (l))')})
    eventually((tmp_path / "begun").exists)
    make(app, {"macro.rkt": MACRO.format("#'2")})
    assert "built macro.rkt, main.rkt" in watch.round() and small.run_racket("app/main.rkt").stdout == "2"


def test_a_save_elsewhere_cancels_nothing(app, watch, tmp_path):
    slow = logging_to(tmp_path / "tries", "try") + waiting_for(tmp_path / "go") + at_compile_time("(sleep 1.2)")
    make(app, {"leaf.rkt": MODULE + slow})
    eventually((tmp_path / "tries").exists)
    make(app, {"main.rkt": MODULE})
    (tmp_path / "go").touch()
    assert "built leaf.rkt" in watch.round() and "built main.rkt" in watch.round()
    assert (tmp_path / "tries").read_text() == "try\n"


def test_the_folder_that_it_was_started_in_is_made_anew(small, app):
    with Watching("make", "--watch", *small.where, app, cwd=app) as watch:
        watch.round()
        with watch.paused():
            subprocess.run(["rm", "-r", app], check=True)
            make(app, {"main.rkt": MODULE + "(lenght)"})
        assert "main.rkt:2:1: error: lenght" in watch.round()


def test_few_folders_are_listened_to():
    seen = Observations.none()
    seen.signatures.update({os.path.abspath(f"{n}/m.rkt"): (0o100644, 1, n, n, n) for n in range(1200)})
    chosen = recently_edited_folders(seen, None)
    assert len(chosen) < 32 and os.path.abspath("1199") in chosen.values()


@needs_unix("a pseudo-terminal")
def test_on_a_terminal(small, app, tmp_path):
    ours, theirs = os.openpty()
    make(app, {"leaf.rkt": MODULE + touching(tmp_path / "begun") + waiting_for(tmp_path / "go") + "(lenght)"})
    environment = {name: value for name, value in os.environ.items() if name != "NO_COLOR"} | {"TERM": "xterm"}

    def until(pattern):
        shown = b""
        while not re.search(pattern, shown):
            assert select.select([ours], [], [], PATIENCE)[0], shown
            shown += os.read(ours, 4096)
        return shown

    command = [*COMMAND, "make", "--watch", *small.where, "app"]
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment) as watch:
        try:
            until(rb"compiling app/leaf\.rkt")
            (tmp_path / "go").touch()
            until(rb"31mWatching: .*1 error")
            make(app, {"leaf.rkt": MODULE})
            _, cleared, after = until(rb"32mWatching: built leaf").partition(b"\x1b[2J")
            assert cleared and b"lenght" not in after
        finally:
            watch.kill()


def count_as_large(monkeypatch):
    """Such a watch scans only after a round."""
    settings = "r._MANY_FILES = 0; r._MIN_SCAN_SECONDS = r._MANY_CHANGES = 999"
    program = f"import setupsim.runner.watch.rounds as r, setupsim.frontends.cli.main as m; {settings}; m.console()"
    monkeypatch.setattr(watching, "COMMAND", [sys.executable, "-c", program])


@needs_unix("links")
def test_a_large_watch_checks_what_a_round_builds_on(small, app, tmp_path, monkeypatch):
    count_as_large(monkeypatch)
    small.link(app, library := make(tmp_path / "library", {"macro.rkt": MACRO.format("#'1"), "apart.rkt": MODULE}))
    for name in "macro.rkt", "apart.rkt":
        os.link(library / name, tmp_path / name)
    with Watching("watch", *small.where, *FLAGS) as watch:
        watch.round()
        make(app, {"leaf.rkt": MODULE + "1"})
        watch.until("built leaf.rkt")
        time.sleep(1.5)  # for the sweep that follows a round
        make(tmp_path, {"macro.rkt": MACRO.format("#'2"), "apart.rkt": MODULE + "1"})
        make(app, {"leaf.rkt": MODULE + "(require library/macro) (display (v))"})
        assert "built macro.rkt, leaf.rkt" in watch.round() and small.run_racket("app/leaf.rkt").stdout == "2"
        assert "built apart.rkt" in watch.round()


def test_a_large_watch_checks_the_dependencies_of_what_it_has_just_built(small, app, tmp_path, monkeypatch):
    count_as_large(monkeypatch)
    small.link(app, make(tmp_path / "library", {"main.rkt": MODULE}))
    with Watching("watch", *small.where, "-DiI", "--check-pkg-deps", "app", "library") as watch:
        watch.round()
        make(app, {"new/inner.rkt": MODULE + "(require library)"})
        told = watch.round()
        assert "built inner.rkt" in told and "inner.rkt uses library" in told


@needs_unix("a shell")
def test_what_a_round_has_built_is_spoilt_before_the_round_is_over(small, app, tmp_path):
    spoiling = f"mkdir {tmp_path}/once && echo > {app}/compiled/macro_rkt.dep"
    make(app, {"main.rkt": FILES["main.rkt"] + at_compile_time(f'(system "{spoiling}")', "racket/system")})
    with Watching("make", "--watch", *small.where, "app/main.rkt") as watch:
        watch.round()
        assert "built macro.rkt" in watch.round() and small.run_racket("app/main.rkt").stdout == "1"
