"""Manuals, rendered by Racket's builder."""

import os
from contextlib import closing

from setupsim.world.racket.start import Start
from setupsim.world.racket.worker import Worker
from tests.conftest import Sandbox
from tests.support.command import process
from tests.support.manuals import FLAGS, indexed, manual
from tests.support.trees import changed, files_in, make, package, stamps


def test_a_failing_manual_is_reported_and_the_rest_are_rendered(full, tmp_path):
    full.link(manual(tmp_path / "left", "right", '@(error "no page")'), manual(tmp_path / "right", "left"))
    errors = full.fail("--avoid-main", "-I", "left", "right")
    assert "left.scrbl: error: rendering left: no page" in errors and (tmp_path / "right/doc/right/index.html").exists()
    assert full.plan("--avoid-main", "left")["doc:left"]["status"] == "run"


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
    svg = '<svg xmlns="http://www.w3.org/2000/svg" width="{}pt" height="1pt"/>'
    source = package(
        tmp_path / "p", """(define scribblings '(("p.scrbl")))""", {"p.scrbl": text, "art/dot.svg": svg.format(1)}
    )
    full.link(source)
    flags = "--avoid-main", "-j", "1", "p"
    full.run(*flags)
    make(source, {"art/dot.svg": svg.format(2)})
    os.utime(source / "art/dot.svg", (5, 5))
    assert full.plan(*flags)["doc:p"]["reason"] == "art/dot.svg changed"
    assert process("run", *full.where, *flags, env=os.environ | {"STOP": "1"}).status == 1
    assert full.plan(*flags)["doc:p"]["reason"] == "its last rendering was not finished"
    full.run(*flags)
    assert (source / "doc/p/dot.svg").read_text() == svg.format(2) and full.plan(*flags).pending == []
