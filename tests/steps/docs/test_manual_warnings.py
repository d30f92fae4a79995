"""A manual's mistakes: an error names its section, and a warning stands until its cause is gone."""

import subprocess

from tests.support.command import cli
from tests.support.manuals import manual
from tests.support.modules import MODULE
from tests.support.trees import make, package

FLAGS = "-iIK", "--avoid-main", "-j", "1"


def test_an_undefined_tag_stands_until_another_manual_defines_it(full, tmp_path, monkeypatch):
    left, right = manual(tmp_path / "left", "right"), manual(tmp_path / "right", "left")
    whole = (right / "right.scrbl").read_text()
    make(right, {"right.scrbl": whole.partition("@defthing")[0]})
    full.link(left, right)
    flags = *FLAGS, "left", "right"
    warning = full.run(*flags).err
    assert warning.startswith("left/left.scrbl:4:") and "1 undefined tag" in warning and "right-value" in warning
    with monkeypatch.context() as patch:
        patch.setattr(subprocess, "Popen", None)
        assert full.run(*flags) == (0, "Setup: nothing to do, 1 warning\n", warning)
        assert full.plan(*flags).codes == ["render-warning"]
        for command in "plan", "run":
            assert cli(command, *full.where, *flags, "--deny-warnings").status == 1
    assert "document it" in warning
    make(right, {"right.scrbl": whole})
    assert full.run(*flags, "--deny-warnings").err == ""
    assert "doc=right&amp;rel=" in (left / "doc/left/index.html").read_text()


def test_many_duplicate_tags_fold_and_scribbles_own_warning_stands(full, tmp_path):
    names = [f"f{number}" for number in range(30)]
    head = "#lang scribble/manual\n@(require (for-label p)) @title{T}"
    text = head + "@declare-exporting[p]" + "".join(f"@defthing[{name} any]" for name in names)
    main = MODULE + "(provide (all-defined-out))" + "".join(f"(define {name} 1)" for name in names)
    files = {"main.rkt": main, "one.scrbl": text, "two.scrbl": text, "three.scrbl": head + "@defthing[f1 any]"}
    full.link(package(tmp_path / "p", """(define scribblings '(("one.scrbl") ("two.scrbl") ("three.scrbl")))""", files))
    said = full.run(*FLAGS, "p").err
    assert "duplicate tags in one and two" in said and "no declared exporting libraries" in said
    assert len(said.splitlines()) < 12 and full.run(*FLAGS, "p").err == said
    assert "f29" in full.run(*FLAGS, "-v", "p").err and "in one place only" in said
    make(tmp_path / "p", {"two.scrbl": head + "@racket[f1]", "three.scrbl": head})
    assert full.run(*FLAGS, "p").err == ""


def test_an_error_names_the_section_or_is_counted_under_a_module(full, tmp_path):
    head = "#lang scribble/manual\n@title{T}\n"
    files = {
        "book.scrbl": head + '@include-section["part.scrbl"]',
        "part.scrbl": head + "@(require scribble/example)\n@examples[(car '(1))\n[car\n '1] 2]",
        "user.scrbl": head + '@(require "bad.rkt")',
        "loader.scrbl": head + "@(dynamic-require 'p/bad #f)",
        "good.scrbl": head,
        "bad.rkt": MODULE + "x",
    }
    entries = " ".join(f'("{name}.scrbl")' for name in ("book", "user", "loader", "good"))
    full.link(package(tmp_path / "p", f"(define scribblings '({entries}))", files))
    outcome = full.attempt(*FLAGS, "p")
    assert [line.split(":")[0] for line in outcome.err.splitlines() if ": error: " in line] == [
        "p/bad.rkt",
        "p/part.scrbl",
    ]
    assert "p/part.scrbl:5:0: error" in outcome.err
    assert "2 manuals that need it were not built" in outcome.out and (tmp_path / "p/doc/good/index.html").exists()
