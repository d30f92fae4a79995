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


def scribble(racket: Disposable, source: Path) -> Sample:
    command: list[str | Path] = [racket.racket, "-l-", "scribble/run", "+m", "--dest", racket.root.parent, source]
    return measure(command, racket.environment)


def make_and_scribble(maker: Disposable, manual: str) -> Sample:
    source = _edited(maker.root / manual)
    making, rendering = raco(maker, f"make {source}"), scribble(maker, source)
    return Sample(making.seconds + rendering.seconds, 0, making.processor_seconds + rendering.processor_seconds)


def copying(racket: Disposable, folder: str) -> Sample:
    return measure(
        ["cp", "-R", racket.root / folder, racket.root.parent / f"copy-{time.time_ns()}"], racket.environment
    )
