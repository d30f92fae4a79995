"""One word of a manual is changed: how soon its real page is there, beside `raco scribble`'s preview."""

import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks import floors
from benchmarks.cases import manual_text
from benchmarks.measuring import Sample, Watch, in_turn, ours, ratio_cell
from tests.support.installations import Disposable
from tests.support.trees import make, package

_SECTION = """
@section{{Part {number}}}

This part is about @racket[map] and @racket[filter], and how one
of them takes what the other gives. It is @emph{{part {number}}} of the manual.

@examples[#:eval evaluator
  (define (step-{number} x) (* x {number}))
  (map step-{number} (filter odd? '(1 2 3 4 5)))]

See also @racket[for/list], which does both at once.

"""
_EXAMPLES = "@(require scribble/example (for-label racket/base))\n@(define evaluator (make-base-eval))\n"
_LONG = _EXAMPLES + "".join(_SECTION.format(number=number) for number in range(41))
_MANUALS = {"small": ("A small manual", ""), "long": ("500 lines with examples", _LONG)}


def _rows(racket: Disposable, name: str, more: str, runs: int) -> Iterator[tuple[str, Sample, Sample, float | None]]:
    def text() -> str:
        return manual_text(name, name, f"{more}Edit {time.time_ns()}.")

    file = f"{name}.scrbl"
    files = {"main.rkt": f"#lang racket/base\n(provide {name})\n(define {name} 1)\n", file: text()}
    source = package(racket.root / "sources" / name, f"""(define scribblings '(("{file}")))""", files)
    racket.link(source)
    flags = f"--avoid-main --pkgs {name}"

    with Watch(racket, flags) as watch:

        def one_save() -> list[Sample]:
            preview = make(racket.root / "previewed", {file: text()}) / file
            return [floors.scribble(racket, preview), *watch.save_manual(source / file, text())]

        preview, page, whole, rested = in_turn(runs, one_save)
    yield "`watch`, to the page, beside `raco scribble +m`", preview, page, 0.8
    yield "The same, to the end of the round", preview, whole, 1.2
    yield "The same, until it is ready for the next save", preview, rested, None

    def one_run() -> list[Sample]:
        make(racket.root / "made", {file: text()})
        make(source, {file: text()})
        return [floors.make_and_scribble(racket, f"made/{file}"), ours(racket, flags)]

    floor, run = in_turn(runs, one_run)
    yield "`run`, beside `raco make` plus `raco scribble +m`", floor, run, 1.3


def compare(directory: Path, runs: int) -> None:
    racket = Disposable.create(directory / "manuals", packages=True, manuals=True)
    print("\n| Manual | Case | That takes | setupsim | Times as long (goal) | In processor time |")
    print("|---|---|--:|--:|--:|--:|")
    for name, (title, more) in _MANUALS.items():
        for case, theirs, own, goal in _rows(racket, name, more, runs):
            cells = [title, case, f"{theirs.seconds:.2f} s", f"{own.seconds:.2f} s"]
            cells.append(ratio_cell(own.seconds / theirs.seconds, goal, at_least=False))
            cells.append(f"{own.processor_seconds / theirs.processor_seconds:.2f}")
            print(f"| {' | '.join(cells)} |", flush=True)
