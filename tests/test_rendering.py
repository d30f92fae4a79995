"""Manuals, rendered by Racket's builder."""

import os
import re
import sqlite3
from contextlib import closing

from setupsim.world.racket.call import RacketCall
from setupsim.world.racket.worker import Worker
from tests.conftest import Sandbox
from tests.support.command import process
from tests.support.trees import changed, files_in, make, package, stamps


def manual(directory, other, extra=""):
    name = directory.name
    text = f"""#lang scribble/manual
        @(require (for-label {name} {other}))
        @title{{{name}}} @defmodule[{name}] @defthing[{name}-value void?]{{See @racket[{other}-value].}} {extra}"""
    installer = '#lang racket/base (provide post-installer) (define (post-installer home) (display "installed"))'
    files = {
        "main.rkt": f"#lang racket/base (provide {name}-value) (define {name}-value 1)",
        f"{name}.scrbl": text,
        "i.rkt": installer,
    }
    fields = f"""(define scribblings '(("{name}.scrbl"))) (define post-install-collection "i.rkt")
                 (define deps '("base")) (define build-deps '("scribble-lib" "{other}"))"""
    return package(directory, fields, files)


def built(tmp_path):
    return {path: stamp[0] for path, stamp in stamps(tmp_path).items() if path.suffix in (".zo", ".html")}


def indexed(racket):
    with closing(sqlite3.connect(racket.user / "doc/docindex.sqlite")) as database:
        return " ".join(tag for (tag,) in database.execute("SELECT stag FROM documented"))


FLAGS = "--avoid-main", "--doc-index", "--pkgs", "left", "right"


def test_after_setupsim_raco_has_nothing_to_do(full, tmp_path):
    full.link(manual(tmp_path / "left", "right"), manual(tmp_path / "right", "left"))
    assert full.run(*FLAGS).err == ""
    for name, other in ("left", "right"), ("right", "left"):
        page = (tmp_path / name / "doc" / name / "index.html").read_text()
        assert re.search(f'<a href="[^"]*{other}-value[^>]*RktValLink', page)
    assert "left-value" in indexed(full) and "right-value" in (full.user / "doc/search/plt-index.js").read_text()
    before = built(tmp_path)
    done = full.raco_setup(*FLAGS)
    assert done.returncode == 0 and "rendering" not in done.stdout and built(tmp_path) == before

    manual(tmp_path / "left", "right", "@defthing[added void?]")
    plan = full.plan(*FLAGS)
    assert (plan["doc:left"]["status"], plan["doc:right"]["status"], plan["doc:search"]["status"]) == (
        "run",
        "maybe",
        "maybe",
    )
    assert "doc:search" not in full.plan("--avoid-main", "left").ids
    full.run(*FLAGS)
    assert "added" in indexed(full) and full.plan("-I", *FLAGS).pending == []

    full.unlink_user_packages()
    full.run("--avoid-main", "-iIK")
    assert "left-value" not in indexed(full) + (full.user / "doc/search/plt-index.js").read_text()
    assert full.plan("--avoid-main", "-iIK").pending == []


def test_after_raco_setupsim_has_nothing_to_do(full, tmp_path):
    full.link(manual(tmp_path / "left", "right"), manual(tmp_path / "right", "left"))
    assert full.raco_setup(*FLAGS).returncode == 0
    assert full.plan(*FLAGS).pending == ["post-install:left", "post-install:right"]

    # What raco rendered is a pre-rendered manual in another installation.
    (full.user / "doc/docindex.sqlite").unlink()
    for name in "left", "right":
        (tmp_path / name / "doc" / name / "synced.rktd").unlink()
    make(tmp_path / "left", {"left.scrbl": (tmp_path / "left/left.scrbl").read_text() + "Changed."})
    full.run("--sync-docs-only", *FLAGS)
    assert "left-value" in indexed(full) and "Changed." not in (tmp_path / "left/doc/left/index.html").read_text()


def test_a_failing_manual_is_reported_and_the_rest_are_rendered(full, tmp_path):
    full.link(manual(tmp_path / "left", "right", '@(error "no page")'), manual(tmp_path / "right", "left"))
    errors = full.fail("--avoid-main", "-I", "left", "right")
    assert "left.scrbl: error: rendering left: no page" in errors and (tmp_path / "right/doc/right/index.html").exists()
    assert full.plan("--avoid-main", "left")["doc:left"]["status"] == "run"


def test_the_documented_way_to_the_builder(full, tmp_path):
    """What a Racket whose builder has another entry point gets."""
    full.link(manual(tmp_path / "left", "right"), manual(tmp_path / "right", "left"))
    full.run("-D", *FLAGS)
    with closing(Worker(RacketCall((str(full.racket),)))) as worker:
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
