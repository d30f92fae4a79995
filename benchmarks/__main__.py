"""Runs both tools in turn on disposable installations, and prints a table."""

import argparse
import os
import platform
import shutil
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import scaling
from benchmarks.cases import CASES, Case, drop_cache
from benchmarks.measuring import SETUPSIM, Sample, in_turn, measure
from tests.support.installations import RACO_SETUP, SYSTEM_RACKET, Disposable, original
from tests.support.trees import make, meanings, stamps


def ours(racket: Disposable, command: str, flags: str) -> Sample:
    return measure([*SETUPSIM, command, "--racket", racket.racket, *flags.split()], racket.environment)


def theirs(racket: Disposable, flags: str) -> Sample:
    return measure([racket.racket, *RACO_SETUP, *flags.split()], racket.environment)


def outcome(racket: Disposable, since: dict[Path, tuple[int, ...]]) -> dict[str, object]:
    """Bytecode, rendered pages and executables hold times or paths, so of those only the names are compared."""
    found = meanings(racket.root, since)
    opaque = (".zo", ".dep", ".sxref", ".sqlite", ".html", ".js", "bin/mred", "bin/mzscheme", "blueboxes.rktd")
    return {name: None if name.endswith(opaque) else meaning for name, meaning in found.items() if ".LOCK" not in name}


def compare(directory: Path, cases: list[Case], runs: int) -> None:
    # Paths of one length make installers' outputs alike.
    real, sim = (Disposable.create(directory / name, packages=True, manuals=True) for name in ("real", "ours"))
    starts = stamps(real.root), stamps(sim.root)
    theirs(real, "-D"), ours(sim, "run", "-D")

    def one_round(case: Case) -> tuple[Sample, Sample]:
        case.each_time(real)
        case.each_time(sim)
        return theirs(real, case.flags), ours(sim, case.command, case.flags)

    print("| Case | Flags | raco setup | setupsim | Times as fast | Goal | Memory: raco setup, setupsim |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for case in cases:
        case.once(real), case.once(sim)
        slow, fast = in_turn(runs, partial(one_round, case))
        left, right = outcome(real, starts[0]), outcome(sim, starts[1])
        if differing := sorted(name for name in left.keys() | right.keys() if left.get(name, 0) != right.get(name, 0)):
            raise SystemExit(f"after {case.title!r}, the installations differ in: {', '.join(differing[:10])}")
        ratio = slow.seconds / fast.seconds
        times = f"{slow.seconds:.2f} s | {fast.seconds:.2f} s | {ratio:.1f}{'' if ratio >= case.goal else ' (short)'}"
        memory = f"{slow.megabytes:.0f}, {fast.megabytes:.0f} MB"
        print(f"| {case.title} | `{case.flags}` | {times} | {case.goal:.2g} | {memory} |", flush=True)
    for racket in real, sim:
        shutil.rmtree(racket.root)


def grow(directory: Path, runs: int) -> None:
    small, large = (scaling.generate(directory / f"times-{multiple}", multiple) for multiple in (1, 10))

    def edit(racket: Disposable) -> None:
        make(racket.root, {"share/pkgs/p1/f0/m0.rkt": f"#lang racket/base\n{time.time_ns()}\n"})

    def one_round(prepare: Callable[[Disposable], None]) -> tuple[Sample, Sample]:
        prepare(small)
        prepare(large)
        return ours(small, "run", "-DiI"), ours(large, "run", "-DiI")

    print("\n| Case, generated installation | Size 1 | Size 10 | Growth | Memory at size 10 |\n|---|--:|--:|--:|--:|")
    for title, prepare in ("Nothing to do", lambda racket: None), ("One module edited", edit), ("No cache", drop_cache):
        one, ten = in_turn(runs, partial(one_round, prepare))
        growth = ten.seconds / one.seconds
        print(
            f"| {title}, `-DiI` | {one.seconds:.2f} s | {ten.seconds:.2f} s | {growth:.1f} | {ten.megabytes:.0f} MB |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser("./do benchmark", description=__doc__)
    parser.add_argument("--runs", type=int, default=5, help="timed runs of each case (default: 5)")
    parser.add_argument(
        "--only", default="", metavar="TEXT", help="cases whose title has TEXT; `growth` for that table"
    )
    arguments = parser.parse_args()
    if not SYSTEM_RACKET or original().lacks("scribble-lib", "racket-index"):
        raise SystemExit("The benchmark needs a Racket with racket-index, on PATH or in SETUPSIM_TEST_RACKET.")
    print(f"Racket {original().release.version} {original().variant} with {len(original().packages)} packages")
    print(f"{os.cpu_count()} processors, {platform.machine()}, Python {platform.python_version()}\n")
    with tempfile.TemporaryDirectory(prefix="setupsim-benchmark-") as directory:
        if cases := [case for case in CASES if arguments.only.lower() in case.title.lower()]:
            compare(Path(directory), cases, arguments.runs)
        if arguments.only in ("", "growth"):
            grow(Path(directory), arguments.runs)


main()
