"""What is measured. Each case says how to put an installation into the state that it is about."""

import itertools
import random
import shutil
from collections.abc import Callable
from typing import NamedTuple

from tests.support.installations import Disposable
from tests.support.trees import make, package

_edits = itertools.count()


def _nothing(racket: Disposable) -> None:
    pass


class Case(NamedTuple):
    title: str
    goal: float  # how many times as fast
    flags: str
    each_time: Callable[[Disposable], None] = _nothing
    once: Callable[[Disposable], None] = _nothing
    command: str = "run"


def drop_cache(racket: Disposable) -> None:
    shutil.rmtree(racket.home / ".cache", ignore_errors=True)


def _edit_leaf(racket: Disposable) -> None:
    # Both installations get the same text, one after the other.
    make(
        racket.root / "share/pkgs/scribble-lib/scribble",
        {"leaf.rkt": f"#lang racket/base\n(define edit {next(_edits) // 2})\n"},
    )


def _undo_file_steps(racket: Disposable) -> None:
    root = racket.root
    installed = [*root.glob("lib/*s.rktd"), *root.glob("share/*.*"), root / "collects/info-domain/compiled/cache.rktd"]
    for path in installed + list(root.glob("bin/*")):
        if path.name not in ("racket", "links.rktd"):
            path.unlink(missing_ok=True)
    for folder in "man", "share/applications":
        shutil.rmtree(root / folder, ignore_errors=True)
    drop_cache(racket)


def _link_documented_packages(racket: Disposable) -> None:
    for name, other in ("left", "right"), ("right", "left"):
        files = {
            "main.rkt": f"#lang racket/base\n(provide {name})\n(define {name} 1)\n",
            f"{name}.scrbl": f"#lang scribble/manual\n@(require (for-label {name} {other}))\n@title{{{name}}}\n"
            f"@defmodule[{name}]\n@defthing[{name} any]{{See @racket[{other}].}}\n",
        }
        racket.link(package(racket.root / "sources" / name, f"""(define scribblings '(("{name}.scrbl")))""", files))


def _link_generated_modules(racket: Disposable) -> None:
    chance, files = random.Random(0), {}
    for number in range(200):
        used = sorted(chance.sample(range(number), min(number, 2)))
        lines = ["#lang racket/base", "(require racket/list racket/match)", *(f'(require "m{n}.rkt")' for n in used)]
        calls = " ".join(f"(f{n} rest)" for n in used)
        lines += [
            f"(provide f{number})",
            f"(define (f{number} v) (match v [(cons a rest) (flatten (list a {calls}))] [_ v]))",
        ]
        files[f"m{number}.rkt"] = "\n".join(lines)
    racket.link(package(racket.root / "sources/generated", "", files))


def _drop_generated_bytecode(racket: Disposable) -> None:
    shutil.rmtree(racket.root / "sources/generated/compiled", ignore_errors=True)


CASES = (
    Case("Nothing to do", 30, "-DiI"),
    Case("Nothing to do, installers called", 8, "-D"),
    Case("Nothing to do, one collection", 10, "-D json"),
    Case("One leaf module edited", 8, "-DiI", each_time=_edit_leaf),
    Case("`plan` with no cache, against a run", 8, "-DK", each_time=drop_cache, command="plan"),
    Case("File steps from scratch, no cache", 3, "-nDiIK", each_time=_undo_file_steps),
    Case(
        "Nothing to do, two packages with manuals", 8, "--avoid-main --pkgs left right", once=_link_documented_packages
    ),
    Case("Compiling 200 modules", 1 / 1.05, "-D -j 2 generated", _drop_generated_bytecode, _link_generated_modules),
)
