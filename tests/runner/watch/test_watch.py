"""`setupsim watch`, and `make --watch`."""

import os
import shutil

import pytest

from setupsim.fs.locks import Locks
from tests.support.installers import installer
from tests.support.manuals import SVG, manual
from tests.support.mistakes import at_compile_time, touching, waiting_for
from tests.support.modules import FLAGS, MODULE
from tests.support.trees import make, package
from tests.support.watching import Watching, eventually, processes_naming

MACRO = MODULE + '(require racket/include) (provide m) (define-syntax-rule (m) (list {} part)) (include "part")'
FILES = {
    "main.rkt": MODULE + '(require "macro.rkt") (display (m))',
    "macro.rkt": MACRO.format(1),
    "part": "(define part 1)",
    "leaf.rkt": MODULE,
}


@pytest.fixture
def source(small, tmp_path):
    small.link(package(tmp_path / "p", "", FILES))
    return tmp_path / "p"


@pytest.fixture
def watch(small, source):
    with Watching("watch", *small.where, *FLAGS) as watching:
        assert "built 4 modules" in watching.round()
        yield watching


@pytest.mark.parametrize("polling", ["", "1"])
def test_each_kind_of_change_brings_one_round(small, source, polling):
    with Watching("watch", *small.where, *FLAGS, env=os.environ | {"WATCHFILES_FORCE_POLLING": polling}) as watch:
        watch.round()
        make(source, {"macro.rkt": MACRO.format(2)})
        assert "built macro.rkt, main.rkt" in watch.round()
        make(source, {"part": "(define part 3)"})
        assert "built macro.rkt, main.rkt" in watch.round() and small.run_racket("-l", "p").stdout == "(2 3)"
        make(source, {".leaf.rkt.swp": "", "leaf.rkt~": "", "#leaf.rkt#": "", "4913": "", "leaf.rkt.tmp": MODULE + "1"})
        os.replace(source / "leaf.rkt.tmp", source / "leaf.rkt")
        assert "built leaf.rkt" in watch.round()
        make(source, {"new/deep/m.rkt": MODULE})
        assert "built m.rkt" in watch.round()
        package(source, """(define copy-shared-files '("part"))""")
        assert "built info.rkt" in watch.round() and (small.user / "share/part").exists()
        (source / "leaf.rkt").unlink()
        watch.round()
        assert not (source / "compiled/leaf_rkt.zo").exists()


def test_an_error_ends_the_round_and_not_the_watch(watch, source):
    make(source, {"leaf.rkt": MODULE + '(require "../elsewhere/later.rkt")'})
    said = watch.round()
    assert said.startswith("p/leaf.rkt:2:9: error") and "Watching: 1 error" in said
    make(source, {"main.rkt": MODULE})
    assert "built main.rkt, 1 error" in watch.round()
    make(source.parent, {"elsewhere/later.rkt": MODULE})
    assert "Watching: built later.rkt, leaf.rkt (" in watch.round()


def test_a_switch_of_branches_is_one_round(watch, source):
    make(source, {f"m{number}.rkt": MODULE for number in range(20)} | {"macro.rkt": MACRO.format(2)})
    assert "built 22 modules" in watch.round()


def test_a_save_during_a_round_brings_another(small, watch, source, tmp_path):
    make(source, {"macro.rkt": MACRO.format(2) + touching(tmp_path / "begun") + waiting_for(tmp_path / "go")})
    eventually((tmp_path / "begun").exists)
    make(source, {"macro.rkt": MACRO.format(3)})
    (tmp_path / "go").touch()
    if "saved while" in watch.round():  # or else the save has cancelled that round
        assert "built macro.rkt, main.rkt" in watch.round()
    assert small.run_racket("-l", "p").stdout == "(3 1)"


def test_a_warm_worker_writes_what_a_fresh_process_would(small, watch, source):
    counter = MODULE + "(require (for-syntax racket/base)) (provide m) (define-for-syntax n 0)"
    counter += '(define-syntax (m form) (set! n (+ n 1)) (datum->syntax form (list #\'quote (list n (getenv "X")))))'
    make(source, {"macro.rkt": counter})
    watch.round()
    make(source, {"leaf.rkt": FILES["main.rkt"] + at_compile_time('(putenv "X" "leaked")')})
    watch.round()
    make(source, {"main.rkt": FILES["main.rkt"] + "(display 0)"})
    watch.round()
    watch.close()
    assert small.run_racket("-l", "p").stdout == "(1 #f)0"
    warm = (source / "compiled/main_rkt.zo").read_bytes()
    shutil.rmtree(source / "compiled")
    small.raco_make(source / "macro.rkt"), small.raco_make(source / "main.rkt")
    assert (source / "compiled/main_rkt.zo").read_bytes() == warm


def test_other_runs_work_meanwhile_and_ctrl_c_leaves_nothing(small, watch, tmp_path):
    assert "waiting" not in small.run(*FLAGS).out
    small.link(package(tmp_path / "q", "", {"main.rkt": MODULE}))
    watch.until("main.rkt")
    assert processes_naming(small.racket)
    assert watch.interrupt() == (130, "setupsim: interrupted\n")
    eventually(lambda: not processes_naming(small.racket))


def test_make_watches_too(small, tmp_path):
    source = make(tmp_path / "loose", FILES)
    with Watching("make", "--watch", *small.where, "loose/main.rkt") as watch:
        assert "built macro.rkt, main.rkt" in watch.round()
        make(source, {"leaf.rkt": "not watched"})
        make(source, {"part": "(define part 2)"})
        assert watch.round().startswith("Watching: built macro.rkt, main.rkt (")


def test_a_manual_is_rendered_again(full, tmp_path):
    source = manual(tmp_path / "solo", "solo")
    full.link(source)
    with Watching("watch", *full.where, "-iIK", "--avoid-main", "solo") as watch:
        assert "the manual solo" in watch.round()
        make(source, {"solo.scrbl": (source / "solo.scrbl").read_text() + " Afterthought"})
        page = source / "doc/solo/index.html"
        said = watch.round().splitlines()
        assert said[0] == f"Rendered solo: {page.as_uri()}" and "built solo.scrbl and the manual solo" in said[1]
        assert "Afterthought" in page.read_text()
        make(source, {"main.rkt": (source / "main.rkt").read_text() + " (provide more) (define more 2)"})
        assert watch.round().startswith("So far: built main.rkt")


def test_saving_a_manual_again_cancels_those_that_follow_it(full, tmp_path):
    hold, held = tmp_path / "hold", tmp_path / "held"
    waiting = f'@(when (file-exists? "{hold}") (close-output-port (open-output-file "{held}")) (sync never-evt))'
    full.link(manual(tmp_path / "left", "left"), manual(tmp_path / "right", "left", waiting))
    with Watching("watch", *full.where, "-iIK", "--avoid-main", "-j", "1", "left", "right") as watch:
        watch.round()
        hold.touch()
        manual(tmp_path / "left", "left", "@defthing[added void?]")
        watch.until("Rendered left")
        eventually(held.exists)
        hold.unlink()
        manual(tmp_path / "left", "left", "Afterthought")
        assert (
            "Rendered left" in watch.round() and "Afterthought" in (tmp_path / "left/doc/left/index.html").read_text()
        )
        with watch.paused():
            shutil.rmtree(tmp_path / "left/doc")
        # Racket's builder sometimes renders `right` too.
        assert "Rendered left" in watch.round() and (tmp_path / "left/doc/left/index.html").exists()


def test_an_image_is_saved_in_a_round_that_found_its_manual_current(full, tmp_path):
    source = make(manual(tmp_path / "solo", "solo", '@image["dot.svg"]'), {"dot.svg": SVG.format("old")})
    saving = f'(when (file-exists? "{tmp_path}/new") (rename-file-or-directory "{tmp_path}/new" "{source}/dot.svg" #t))'
    full.link(source, installer(tmp_path / "saver", saving, kind="post-install"))
    with Watching("watch", *full.where, "-K", "--avoid-main", "-j", "1", "solo", "saver") as watch:
        watch.round()
        make(tmp_path, {"new": SVG.format("new")})
        make(source, {"main.rkt": (source / "main.rkt").read_text() + " ; only a comment"})
        assert "Rendered" not in watch.round()
        assert "Rendered solo" in watch.round() and "new" in (source / "doc/solo/dot.svg").read_text()


def test_mending_a_module_cancels_the_manual_that_hangs_in_it(full, tmp_path):
    """The manual loads it only as it runs, as an example does."""
    held = tmp_path / "held"
    source = manual(tmp_path / "solo", "solo", "@(dynamic-require 'solo/late #f)")
    hanging = f'(close-output-port (open-output-file "{held}")) (sync never-evt)'
    full.link(make(source, {"late.rkt": MODULE + '(require racket/include) (include "part")', "part": hanging}))
    with Watching("watch", *full.where, "-iIK", "--avoid-main", "-j", "1", "solo") as watch:
        eventually(held.exists)
        held.unlink()
        make(source, {"part": hanging + " 1"})
        eventually(held.exists)
        make(source, {"late.rkt": MODULE})
        assert "Rendered solo" in watch.round()


def test_a_sandbox_without_racket(sandbox):
    """This one also runs where there is no Racket, as under Wine."""
    source = package(sandbox.sources / "p", """(define copy-shared-files '("data"))""", {"data": "1"})
    with Watching("watch", *sandbox.where) as watch:
        watch.round()
        make(source, {"data": "2"})
        watch.round()
        assert (sandbox.user / "share/data").read_text() == "2"
        package(source, """(define scribblings '(("p.scrbl")))""", {"p.scrbl": ""})
        assert "built" not in watch.until("simulated")


@pytest.mark.parametrize("has_installer", [False, True])
def test_the_same_text_is_saved_during_two_rounds(small, source, has_installer):
    if has_installer:
        installer(source, "1", kind="post-install")
    with Watching("watch", *small.where, "-DK", "--avoid-main") as watch:
        watch.round()
        for number in 1, 2:
            make(source, {"leaf.rkt": MODULE + f"(display {number})"})
            watch.until("built leaf.rkt")
            make(source, {"macro.rkt": MACRO.format(number + 1)})  # a round that finds leaf.rkt at rest
            watch.until("built macro.rkt")
            locks = Locks(print)
            locks.take([source / "compiled"])
            make(source, {"main.rkt": MODULE + str(number)})
            watch.until("waiting for another")
            make(source, {"leaf.rkt": MODULE + "(display 0)"})
            locks.release()
            watch.until("leaf.rkt")
            assert small.run_racket("-l", "p/leaf").stdout == "0"
