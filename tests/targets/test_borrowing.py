"""A sandbox sees its packages' dependencies in the user's own scope, and nothing else there."""

import pytest

from tests.conftest import Sandbox
from tests.support.command import cli
from tests.support.dependencies import MODULE, deps
from tests.support.trees import make, package, stamps

FINDS = '(require racket/runtime-path (for-syntax racket/base)) (define-runtime-path data \'(share "data"))'
LAUNCHER = """(define racket-launcher-names '("kite")) (define racket-launcher-libraries '("main.rkt"))"""


@pytest.fixture
def racket(full, tmp_path):
    moves = """(define move-shared-files '("{}"))"""
    fibre = {"main.rkt": f"{MODULE}{FINDS} (provide data)", "data": "spun"}
    full.link(
        package(tmp_path / "own/fibre", deps(more=moves.format("data")), fibre),
        package(
            tmp_path / "own/twine", deps('"base" "fibre"'), {"main.rkt": MODULE + "(require fibre) (provide data)"}
        ),
        package(tmp_path / "own/other", deps(more=moves.format("private")), {"main.rkt": MODULE, "private": ""}),
    )
    full.run("-DiI", "--avoid-main", "fibre", "twine", "other")
    return full


def test_declared_dependencies_are_read_and_nothing_else(racket, tmp_path, racket_setup):
    sandbox = Sandbox(tmp_path, *racket.where, "-D")
    shows = MODULE + "(require twine) (display (call-with-input-file data read-line))"
    kite = package(sandbox.sources / "kite", deps('"base" "twine"', more=LAUNCHER), {"main.rkt": shows})
    before = stamps(tmp_path / "own") | stamps(racket.home)
    assert "Packages: kite\nRead from your user scope: fibre, twine\n" in cli("plan", *sandbox.where).out
    plan = sandbox.run_as_planned(tmp_path)
    assert [(found["name"], found["use"]) for found in plan.data["packages"]][1] == ("fibre", "borrowed")
    assert sandbox.run().err == "" and (sandbox.user / "share/data").exists()
    assert not (sandbox.user / "share/private").exists()
    assert racket_setup.install(kite, flags=["--racket", str(racket.racket)]).launch("kite").stdout == "spun"

    make(kite, {"main.rkt": MODULE + "(require other)"})
    assert "collection not found" in sandbox.fail()
    package(kite, deps(), {"main.rkt": MODULE + "(require twine)"})
    assert "collection not found" in sandbox.fail() and not (sandbox.user / "share/data").exists()
    sandbox.run("--clean")
    assert stamps(tmp_path / "own") | stamps(racket.home) == before


def test_a_stale_one_is_not_compiled_but_can_be_copied_in(racket, tmp_path):
    sandbox = Sandbox(tmp_path, *racket.where, "-D")
    package(sandbox.sources / "kite", deps('"base" "twine"'), {"main.rkt": MODULE + "(require twine)"})
    make(tmp_path / "own", {"twine/main.rkt": MODULE})
    before = stamps(tmp_path / "own")
    assert f"--from twine={tmp_path}/own/twine" in sandbox.attempt().err
    assert sandbox.run("--from", f"twine={tmp_path}/own/twine").err == "" and stamps(tmp_path / "own") == before


def test_a_manual_links_to_a_borrowed_one(full, tmp_path):
    manual = "#lang scribble/manual\n@(require (for-label twine)) @title{%s}"
    files = {
        "main.rkt": MODULE + "(provide x) (define x 1)",
        "twine.scrbl": manual % "T" + "@defmodule[twine] @defthing[x any]",
    }
    full.link(package(tmp_path / "own/twine", """(define scribblings '(("twine.scrbl")))""", files))
    full.run("--avoid-main", "twine")
    sandbox, before = Sandbox(tmp_path, *full.where), stamps(tmp_path / "own")
    fields = deps(build='"scribble-lib" "twine"', more="""(define scribblings '(("kite.scrbl")))""")
    package(sandbox.sources / "kite", fields, {"kite.scrbl": manual % "K" + "@racket[x]"})
    assert sandbox.run().err == "" and sandbox.plan().pending == [] and stamps(tmp_path / "own") == before
    assert "RktValLink" in (sandbox.user / "pkgs/kite/doc/kite/index.html").read_text()
