"""A rehearsal beside the run that it stands for, on installations of two sizes."""

import time
from functools import partial
from pathlib import Path

from benchmarks import scaling
from benchmarks.measuring import Sample, in_turn, ours
from tests.support.installations import Disposable
from tests.support.trees import make, package

_FLAGS = "-DK"
_INSTALLER = """#lang racket/base
(provide installer)
(define (installer home directory)
  (with-output-to-file (build-path directory "made") #:exists 'truncate (lambda () (write (current-milliseconds)))))
"""


def _one_round(racket: Disposable, flags: str, is_edited: bool) -> list[Sample]:
    if is_edited:
        make(racket.root, {scaling.EDITED: f"#lang racket/base\n{time.time_ns()}\n"})
    else:
        ours(racket, flags)  # a plan is kept by the first run that has nothing to do
    rehearsal = ours(racket, f"--rehearse {flags}", "plan")
    return [ours(racket, flags), rehearsal]


def compare(directory: Path, runs: int) -> None:
    print("\n| Case, generated installation | Size | `run` | `plan --rehearse` | Goal: 1.3 times, plus 0.5 s |")
    print("|---|--:|--:|--:|--:|")
    for multiple in 1, 10:
        racket = scaling.generated(directory, multiple)
        fields = '(define install-collection "install.rkt")'
        racket.link(package(racket.root / "share/pkgs/installing", fields, {"install.rkt": _INSTALLER}), main=True)
        for title, flags, is_edited in (
            ("Nothing to do", f"{_FLAGS}iI", False),
            ("One module edited, and the installers", _FLAGS, True),
        ):
            real, rehearsal = in_turn(runs, partial(_one_round, racket, flags, is_edited))
            goal = 1.3 * real.seconds + 0.5
            times = f"{real.seconds:.2f} s | {rehearsal.seconds:.2f} s | {goal:.2f} s"
            print(f"| {title}, `{flags}` | {multiple} | {times}{', missed' * (rehearsal.seconds > goal)} |", flush=True)
