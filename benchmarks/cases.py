"""What is measured. Each case says how to put an installation into the state that it is about."""

import itertools
import random
import shutil
from collections.abc import Callable
from typing import NamedTuple

from benchmarks import floors
from benchmarks.measuring import Sample, ours
from tests.support.installations import Disposable
from tests.support.trees import make, package

_edits = itertools.count()
_LEAF = "share/pkgs/scribble-lib/scribble/leaf.rkt"
_MANUAL = "sources/left/left.scrbl"
_GENERATED = "-D -j 2 generated"


def _nothing(racket: Disposable) -> None:
    pass


class Floor(NamedTuple):
    measure: Callable[[Disposable, Disposable], Sample]  # given raco setup's installation, and ours
    goal: float | None  # at most so many times as long


class Case(NamedTuple):
    title: str
    goal: float | None  # how many times as fast
    flags: str
    each_time: Callable[[Disposable], None] = _nothing
    once: Callable[[Disposable], None] = _nothing
    command: str = "run"
    floor: Floor | None = None
    cached: bool = False  # whether setupsim has a bytecode cache


def cache_flag(racket: Disposable) -> str:
    return f"--bytecode-cache {racket.root.parent}/bytecode"


def drop_cache(racket: Disposable) -> None:
    shutil.rmtree(racket.home / ".cache", ignore_errors=True)


def _edit_leaf(racket: Disposable) -> None:
    # Both installations get the same text, one after the other.
    make(racket.root, {_LEAF: f"#lang racket/base\n(define edit {next(_edits) // 2})\n"})


def _undo_file_steps(racket: Disposable) -> None:
    root = racket.root
    installed = [*root.glob("lib/*s.rktd"), *root.glob("share/*.*"), root / "collects/info-domain/compiled/cache.rktd"]
    for path in installed + list(root.glob("bin/*")):
        if path.name not in ("racket", "links.rktd"):
            path.unlink(missing_ok=True)
    for folder in "man", "share/applications":
        shutil.rmtree(root / folder, ignore_errors=True)
    drop_cache(racket)


def manual_text(name: str, other: str, more: str = "") -> str:
    return (
        f"#lang scribble/manual\n@(require (for-label {name} {other}))\n@title{{{name}}}\n"
        f"@declare-exporting[{name}]\n@defthing[{name} any]{{See @racket[{other}].}}\n{more}\n"
    )


def _link_documented(racket: Disposable, name: str, other: str) -> None:
    files = {
        "main.rkt": f"#lang racket/base\n(provide {name})\n(define {name} 1)\n",
        f"{name}.scrbl": manual_text(name, other),
    }
    if not (racket.root / "sources" / name).exists():
        racket.link(package(racket.root / "sources" / name, f"""(define scribblings '(("{name}.scrbl")))""", files))


def _link_documented_packages(racket: Disposable) -> None:
    _link_documented(racket, "left", "right")
    _link_documented(racket, "right", "left")


def _edit_manual(racket: Disposable) -> None:
    make(racket.root, {_MANUAL: manual_text("left", "right", f"Edit {next(_edits) // 2}.")})


def _forget_page(racket: Disposable) -> None:
    _link_documented(racket, "page", "page")
    for folder in racket.root / "sources/page/compiled", racket.root / "sources/page/doc", racket.user / "doc":
        shutil.rmtree(folder, ignore_errors=True)


def generated_modules(count: int) -> dict[str, str]:
    chance = random.Random(0)
    files = {}
    for number in range(count):
        used = sorted(chance.sample(range(number), min(number, 2)))
        lines = ["#lang racket/base", "(require racket/list racket/match)", *(f'(require "m{n}.rkt")' for n in used)]
        calls = " ".join(f"(f{n} rest)" for n in used)
        lines += [
            f"(provide f{number})",
            f"(define (f{number} v) (match v [(cons a rest) (flatten (list a {calls}))] [_ v]))",
        ]
        files[f"m{number}.rkt"] = "\n".join(lines)
    return files


def _link_generated_modules(racket: Disposable) -> None:
    if not (racket.root / "sources/generated").exists():
        racket.link(package(racket.root / "sources/generated", "", generated_modules(200)))


def _drop_generated_bytecode(racket: Disposable) -> None:
    shutil.rmtree(racket.root / "sources/generated/compiled", ignore_errors=True)


def _drop_all_bytecode(racket: Disposable) -> None:
    _drop_generated_bytecode(racket)
    shutil.rmtree(racket.root.parent / "bytecode", ignore_errors=True)


def _compile_without_cache(real: Disposable, racket: Disposable) -> Sample:
    _drop_generated_bytecode(racket)
    return ours(racket, _GENERATED)


def _compile_elsewhere(racket: Disposable) -> None:
    """Once, in a sandbox."""
    _link_generated_modules(racket)
    top = racket.root.parent
    if not (top / "elsewhere").exists():
        _drop_all_bytecode(racket)
        ours(racket, f"-DK --from {racket.root}/sources/generated --prefix {top}/elsewhere {cache_flag(racket)}")


CASES = (
    Case(
        "One module edited",
        8,
        "-DiI",
        _edit_leaf,
        _edit_leaf,
        floor=Floor(lambda real, racket: floors.nothing_and_make(real, racket, _LEAF), 1.4),
    ),
    Case("Nothing to do", 80, "-DiI"),
    Case("Nothing to do, installers called", 8, "-D"),
    Case("Nothing to do, one collection", 10, "-D json"),
    Case("`plan` with no cache, against a run", 6, "-DK", each_time=drop_cache, command="plan"),
    Case("File steps from scratch, no cache", 3, "-nDiIK", each_time=_undo_file_steps),
    Case("First install of a one-page manual", 1.3, "--avoid-main --doc-index --pkgs page", _forget_page),
    Case(
        "One manual edited",
        None,
        "--avoid-main --pkgs left right",
        _edit_manual,
        _link_documented_packages,
        floor=Floor(lambda real, racket: floors.make_and_scribble(real, _MANUAL), 1.5),
    ),
    Case(
        "Nothing to do, two packages with manuals", 8, "--avoid-main --pkgs left right", once=_link_documented_packages
    ),
    Case(
        "Compiling 200 modules into an empty bytecode cache",
        1 / 1.05,
        _GENERATED,
        _drop_all_bytecode,
        _link_generated_modules,
        floor=Floor(_compile_without_cache, 1.1),
        cached=True,
    ),
    Case(
        "200 modules that were compiled elsewhere",
        10,
        _GENERATED,
        _drop_generated_bytecode,
        _compile_elsewhere,
        floor=Floor(lambda real, racket: floors.copying(racket, "../elsewhere/user/pkgs/generated/compiled"), None),
        cached=True,
    ),
)
