"""Manuals, rendered by Racket's builder."""

import os
import time
from contextlib import closing

import pytest

from setupsim.racket.start import Start
from setupsim.racket.worker import Worker
from tests.conftest import Sandbox
from tests.support.command import process
from tests.support.manuals import FLAGS, SVG, indexed, manual
from tests.support.mistakes import at_compile_time
from tests.support.trees import changed, files_in, make, package, stamps


def test_a_failing_manual_is_reported_and_the_rest_are_rendered(full, tmp_path):
    full.link(manual(tmp_path / "left", "right", '@(error "no page")'), manual(tmp_path / "right", "left"))
    errors = full.fail("--avoid-main", "-I", "left", "right")
    assert "left.scrbl: error: rendering left: no page" in errors and (tmp_path / "right/doc/right/index.html").exists()
    assert full.plan("--avoid-main", "left")["doc:left"]["status"] == "run"


def test_an_edited_manual_is_run_once_unless_its_old_records_would_mislead(full, tmp_path):
    def run(text):
        head = '#lang scribble/base\n@(displayln "evaluated") @title{Solo} @seclink["part"]{A link}'
        package(tmp_path / "solo", """(define scribblings '(("solo.scrbl")))""", {"solo.scrbl": head + text})
        return full.run("-iIK", "--avoid-main", "solo")

    full.link(package(tmp_path / "solo"))
    page = tmp_path / "solo/doc/solo/index.html"
    run('@section[#:tag "part"]{Part}')
    assert run('@section[#:tag "part"]{Part} @section{Added}').out.count("evaluated") == 1
    assert "Added" in page.read_text() and "._part" in page.read_text() and "Added" in indexed(full)
    assert "undefined tag" in run("@section{Added}").err
    assert "._part" not in page.read_text() and full.plan("-iIK", "--avoid-main", "solo").pending == []


def test_a_link_leads_to_a_package_that_has_moved(full, tmp_path):
    def run(text):
        link = """#lang scribble/base\n@title{Book} @seclink["part" #:doc '(lib "lib/notes.scrbl")]{A link} """
        package(tmp_path / "book", """(define scribblings '(("book.scrbl")))""", {"book.scrbl": link + text})
        full.run("-iIK", "--avoid-main", "-j", "1", "book", "lib")
        return (tmp_path / "book/doc/book/index.html").read_text()

    notes = {"notes.scrbl": '#lang scribble/base\n@title{Notes} @section[#:tag "part"]{Part}'}
    full.link(
        package(tmp_path / "book"), package(tmp_path / "lib", """(define scribblings '(("notes.scrbl")))""", notes)
    )
    run("first")
    full.unlink_user_packages()
    (tmp_path / "new").mkdir()
    full.link(tmp_path / "book", (tmp_path / "lib").rename(tmp_path / "new/lib"))
    run("first")
    assert "._part" in run("second")


def test_the_documented_way_to_the_builder(full, tmp_path):
    """What a Racket whose builder has another entry point gets."""
    full.link(manual(tmp_path / "left", "right"), manual(tmp_path / "right", "left"))
    full.run("-D", *FLAGS)
    with closing(Worker(Start((str(full.racket),)))) as worker:
        worker.request("render", "render-through-setup", ("left", "right"), 1, True, True, False)
        worker.result("render-error")
    assert "left-value" in indexed(full) and not list(full.user.glob("lib/*"))


def test_force_user_docs(full):
    assert full.plan("--avoid-main", "--doc-index").names("doc") == []
    full.run("--avoid-main", "--doc-index", "--force-user-docs")
    assert (full.user / "doc/index.html").exists()


def test_a_manual_in_a_sandboxs_installation_scope(full, tmp_path):
    sandbox = Sandbox(tmp_path, *full.where, "--from-main", manual(tmp_path / "left", "right"))
    manual(sandbox.sources / "right", "left")
    before = stamps(full.root)
    sandbox.run("left", "right")
    assert (sandbox.main / "doc/left/index.html").exists() and sandbox.plan("-I", "left", "right").pending == []
    assert changed(before, stamps(full.root)) == set() and not list(files_in(full.home))


def test_a_changed_image_and_an_unfinished_rendering(full, tmp_path):
    text = '#lang scribble/base\n@title{T} @image["art/dot.svg"] @(when (getenv "STOP") (exit 1))'
    source = package(
        tmp_path / "p", """(define scribblings '(("p.scrbl")))""", {"p.scrbl": text, "art/dot.svg": SVG.format(1)}
    )
    full.link(source)
    flags = "--avoid-main", "-j", "1", "p"
    full.run(*flags)
    make(source, {"art/dot.svg": SVG.format(2)})
    os.utime(source / "art/dot.svg", (5, 5))
    assert full.plan(*flags)["doc:p"]["reason"] == "art/dot.svg changed"
    assert process("run", *full.where, *flags, env=os.environ | {"STOP": "1"}).status == 1
    assert full.plan(*flags)["doc:p"]["reason"] == "its last rendering was not finished"
    full.run(*flags)
    assert (source / "doc/p/dot.svg").read_text() == SVG.format(2) and full.plan(*flags).pending == []


def illustrated(racket, directory):
    """A manual with images of one name, one without a suffix, a computed one, and one from another package."""
    text = """#lang scribble/base\n@(require lib)
        @title{T} @image["a/dot.svg"] @image["b/dot.svg"] @image["bare" #:suffixes '(".svg")] @logo
        @image[(string-append "com" "puted.svg")] @section[#:tag "two"]{Two}"""
    images = {name: SVG.format(name) for name in ("a/dot.svg", "b/dot.svg", "bare.svg", "computed.svg")}
    module = """#lang racket/base (require racket/runtime-path scribble/base) (provide logo)
        (define-runtime-path file "logo.svg") (define logo (image file))"""
    racket.link(
        package(directory / "p", """(define scribblings '(("p.scrbl" (multi-page))))""", {"p.scrbl": text, **images}),
        package(directory / "lib", "", {"main.rkt": module, "logo.svg": SVG.format("logo")}),
    )
    return directory / "p/doc/p"


@pytest.mark.parametrize("tool", ["setupsim", "raco"])
def test_a_manuals_pages_and_images(full, tmp_path, tool):
    """Each change is undone in turn, so one rendering serves them all."""
    pages, flags = illustrated(full, tmp_path), ("-iIK", "--avoid-main", "-j", "1", "p")
    full.run(*flags) if tool == "setupsim" else full.raco_setup(*flags).check_returncode()

    def reason_with(name, content):
        path = tmp_path / name
        kept = path.rename(tmp_path / "kept")
        if content is not None:
            os.utime(make(tmp_path, {name: content}) / name, (5, 5))
        reason = full.plan(*flags)["doc:p"]["reason"]
        kept.rename(path)
        return reason

    assert full.plan(*flags)["doc:p"]["reason"] == "up to date"
    for name in "p/bare.svg", "p/computed.svg", "lib/logo.svg":
        assert reason_with(name, SVG.format("new")) == f"{os.path.relpath(name, 'p')} changed"
    assert reason_with("p/doc/p/two.html", "<html>") == "its two.html is damaged"
    for name in "p/two.html", "p/logo.svg", "scribble.css":
        assert reason_with(f"p/doc/{name}", None) == f"its {os.path.relpath(name, 'p')} is missing"
    assert full.plan(*flags)["doc:p"]["reason"] == "up to date"

    make(tmp_path / "p", {"a/dot.svg": SVG.format("b/dot.svg"), "b/dot.svg": SVG.format("a/dot.svg")})
    full.run(*flags)
    assert (pages / "dot.svg").read_text() == SVG.format("b/dot.svg") and full.plan(*flags).pending == []


def test_raco_setup_is_stopped_between_running_a_manual_and_rendering_it(full, tmp_path):
    flags = "-iIK", "--avoid-main", "-j", "1", "p"
    files = {"p.scrbl": "#lang scribble/base\n@title{Old}", "z.scrbl": "#lang scribble/base\n@title{Z}"}
    full.link(source := package(tmp_path / "p", """(define scribblings '(("p.scrbl") ("z.scrbl")))""", files))
    full.raco_setup(*flags).check_returncode()
    stop = '@(when (getenv "STOP") (exit 1))'
    make(source, {"p.scrbl": "#lang scribble/base\n@title{New}", "z.scrbl": files["z.scrbl"] + stop})
    assert full.raco_setup(*flags, STOP="1").returncode == 1
    assert full.plan(*flags)["doc:p"]["reason"] == "its last rendering was not finished"
    full.run(*flags)
    assert "New" in (source / "doc/p/index.html").read_text() and full.plan(*flags).pending == []


def test_damaged_cross_references_are_written_again(full, tmp_path):
    full.link(left := manual(tmp_path / "left", "right"), manual(tmp_path / "right", "left"))
    flags = "-I", "--avoid-main", "left", "right"
    full.run(*flags)
    whole = (left / "doc/left/provides.sxref").read_bytes()
    make(left, {"doc/left/provides.sxref": whole[:20]})
    full.run(*flags)
    assert len((left / "doc/left/provides.sxref").read_bytes()) == len(whole) and full.plan(*flags).pending == []


def test_a_section_is_saved_after_compiling_and_that_is_undone_after_rendering(full, tmp_path):
    """The builder loads the newer source, and the bytecode is then as it was."""
    head, flags = "#lang scribble/base\n", ("-iIK", "--avoid-main", "-j", "1", "p")
    once = f"mkdir {tmp_path}/saved && sleep 1 && sed -i s/Right/Wrong/ part.scrbl"
    saving = at_compile_time(f'(system "{once}")', "racket/system")
    part = {"part.scrbl": head + "@title{Right}"}
    text = head + f'@title{{P}} @include-section["part.scrbl"] @(begin {saving})'
    full.link(source := package(tmp_path / "p", """(define scribblings '(("p.scrbl")))""", part | {"p.scrbl": text}))
    full.run(*flags)
    page = source / "doc/p/index.html"
    assert "Wrong" in page.read_text()
    make(source, part)
    full.run(*flags)
    assert "Right" in page.read_text() and full.plan(*flags).pending == []


def test_a_written_page_and_an_edited_style_sheet_are_kept(full, tmp_path):
    flags = "-xiIK", "--avoid-main", "p"
    files = {"p.scrbl": "#lang scribble/base\n@title{P}", "doc/p/index.html": "my page", "doc/scribble.css": "my style"}
    full.link(source := package(tmp_path / "p", """(define scribblings '(("p.scrbl")))""", files))
    assert full.run(*flags).err.count("[kept-file]") == 2
    assert {path.read_text() for path in source.glob("doc/**/*.kept-*")} == {"my page", "my style"}
    assert "<title>P</title>" in (source / "doc/p/index.html").read_text() and full.plan(*flags).pending == []

    make(source, {"doc/racket.css": "my edit", "p.scrbl": files["p.scrbl"] + " More."})
    os.utime(source / "doc/racket.css", (time.time() + 5,) * 2)
    assert full.run(*flags).err.count("[kept-file]") == 1
    assert [path.read_text() for path in source.glob("doc/racket.css.kept-*")] == ["my edit"]


def test_a_package_with_a_dot_folder_at_its_top(full, tmp_path):
    files = {".github/ci.yml": "", "kite/kite.scrbl": "#lang scribble/base\n@title{Kite}"}
    package(tmp_path / "kite/kite", """(define scribblings '(("kite.scrbl")))""")
    full.link(package(tmp_path / "kite", "(define collection 'multi)", files))
    full.run("-iIK", "--avoid-main", "--pkgs", "kite")
    assert (tmp_path / "kite/kite/doc/kite/index.html").exists()
