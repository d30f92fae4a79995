"""The least that a case could take, with Racket's own tools doing only the work that must be done."""

import time
from pathlib import Path

from benchmarks.measuring import Sample, measure, ours, raco
from tests.support.installations import Disposable


def _edited(source: Path) -> Path:
    source.write_text(f"{source.read_text()}\n{time.time_ns()}\n")
    return source


def nothing_and_make(maker: Disposable, racket: Disposable, module: str) -> Sample:
    """A run with nothing to do in `racket`, and `raco make` of an edited module in `maker`."""
    ours(racket, "-DiI")
    return Sample(ours(racket, "-DiI").seconds + raco(maker, f"make {_edited(maker.root / module)}").seconds, 0)


def make_and_scribble(maker: Disposable, manual: str) -> Sample:
    source = _edited(maker.root / manual)
    making = raco(maker, f"make {source}")
    scribble: list[str | Path] = [maker.racket, "-l-", "scribble/run", "+m", "--dest", maker.root.parent, source]
    return Sample(making.seconds + measure(scribble, maker.environment).seconds, 0)


def copying(racket: Disposable, folder: str) -> Sample:
    return measure(
        ["cp", "-R", racket.root / folder, racket.root.parent / f"copy-{time.time_ns()}"], racket.environment
    )
