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

from benchmarks import daily, floors, manuals, rehearsing, scaling
from benchmarks.cases import CASES, Case, cache_flag, drop_cache
from benchmarks.measuring import Sample, in_turn, ours, raco, ratio_cell
from tests.support.installations import SYSTEM_RACKET, Disposable, original
from tests.support.trees import make, meanings, stamps


def outcome(racket: Disposable, since: dict[Path, tuple[int, ...]]) -> dict[str, object]:
    """Bytecode, rendered pages and executables hold times or paths, so of those only the names are compared."""
    found = meanings(racket.root, since)
    opaque = (".zo", ".dep", ".sxref", ".sqlite", ".html", ".js", "bin/mred", "bin/mzscheme", "blueboxes.rktd")
    return {name: None if name.endswith(opaque) else meaning for name, meaning in found.items() if ".LOCK" not in name}


def compare(directory: Path, cases: list[Case], runs: int) -> None:
    # Paths of one length make installers' outputs alike.
    real, sim = (Disposable.create(directory / name, packages=True, manuals=True) for name in ("real", "ours"))
    starts = stamps(real.root), stamps(sim.root)
    raco(real, "setup -D"), ours(sim, "-D")

    def one_round(case: Case) -> list[Sample]:
        floor = [case.floor.measure(real, sim)] if case.floor else []
        case.each_time(real)
        case.each_time(sim)
        flags = f"{case.flags} {cache_flag(sim)}" if case.cached else case.flags
        slow = raco(real, f"setup {case.flags}")
        if case.each_time is Case._field_defaults["each_time"]:
            ours(sim, flags)  # a plan is kept by the first run that has nothing to do
        return [slow, ours(sim, flags, case.command), *floor]

    print("| Case | Flags | raco setup | setupsim | Times as fast (goal) | Floor | Times the floor (goal) | Memory |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for case in cases:
        case.once(real), case.once(sim)
        slow, fast, *floor = in_turn(runs, partial(one_round, case))
        left = outcome(real, starts[0])
        right = outcome(sim, starts[1])
        if differing := sorted(name for name in left.keys() | right.keys() if left.get(name, 0) != right.get(name, 0)):
            raise SystemExit(f"after {case.title!r}, the installations differ in: {', '.join(differing[:10])}")
        cells = [case.title, f"`{case.flags}`", f"{slow.seconds:.2f} s", f"{fast.seconds:.2f} s"]
        cells.append(ratio_cell(slow.seconds / fast.seconds, case.goal, at_least=True))
        if case.floor:
            cells += (
                f"{floor[0].seconds:.2f} s",
                ratio_cell(fast.seconds / floor[0].seconds, case.floor.goal, at_least=False),
            )
        cells += [""] * (7 - len(cells)) + [f"{slow.megabytes:.0f}, {fast.megabytes:.0f} MB"]
        print(f"| {' | '.join(cells)} |", flush=True)
    for racket in real, sim:
        shutil.rmtree(racket.root)


def grow(directory: Path, runs: int) -> None:
    small, large = (scaling.generated(directory, multiple) for multiple in (1, 10))
    module = scaling.EDITED
    # raco make is a package's, and the generated installation has only the core.
    maker = Disposable.create(directory / "maker", packages=True)
    make(maker.root, {module: "#lang racket/base\n"})

    def edit(racket: Disposable) -> None:
        make(racket.root, {module: f"#lang racket/base\n{time.time_ns()}\n"})

    def one_round(prepare: Callable[[Disposable], object]) -> list[Sample]:
        floor = [floors.nothing_and_make(maker, large, module)] if prepare is edit else []
        prepare(small)
        prepare(large)
        return [ours(small, "-DiI"), ours(large, "-DiI"), *floor]

    print("\n| Case, generated installation | Size 1 | Size 10 | Growth | Floor | Times the floor (goal) | Memory |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    cases: dict[str, Callable[[Disposable], object]] = {
        "No cache": drop_cache,
        "Nothing to do": lambda racket: ours(racket, "-DiI"),
        "One module edited": edit,
    }
    for title, prepare in cases.items():
        one, ten, *floor = in_turn(runs, partial(one_round, prepare))
        cells = [f"{title}, `-DiI`", f"{one.seconds:.2f} s", f"{ten.seconds:.2f} s", f"{ten.seconds / one.seconds:.1f}"]
        cells += (
            [f"{floor[0].seconds:.2f} s", ratio_cell(ten.seconds / floor[0].seconds, 2, at_least=False)]
            if floor
            else ["", ""]
        )
        print(f"| {' | '.join(cells)} | {ten.megabytes:.0f} MB |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser("./do benchmark", description=__doc__)
    parser.add_argument("--runs", type=int, default=3, help="timed runs of each case (default: 3)")
    parser.add_argument(
        "--only",
        default="",
        metavar="TEXT",
        help="cases whose title has TEXT; or `daily`, `manuals`, `growth`, `rehearsal` or `soak`",
    )
    arguments = parser.parse_args()
    if not SYSTEM_RACKET or original().lacks("scribble-lib", "racket-index"):
        raise SystemExit("The benchmark needs a Racket with racket-index, on PATH or in SETUPSIM_TEST_RACKET.")
    print(f"Racket {original().release.version} {original().variant} with {len(original().packages)} packages")
    print(f"{os.cpu_count()} processors, {platform.machine()}, Python {platform.python_version()}\n")
    with tempfile.TemporaryDirectory(prefix="setupsim-benchmark-") as directory:
        if cases := [case for case in CASES if arguments.only.lower() in case.title.lower()]:
            compare(Path(directory), cases, arguments.runs)
        if rows := [case for name, case in daily.CASES.items() if arguments.only.lower() in f"daily {name}"]:
            daily.compare(Path(directory), rows, arguments.runs)
        if arguments.only in ("", "manuals"):
            manuals.compare(Path(directory), arguments.runs)
        if arguments.only in ("", "soak"):
            daily.soak(Path(directory))
        if arguments.only in ("", "growth"):
            grow(Path(directory), arguments.runs)
        if arguments.only in ("", "rehearsal"):
            rehearsing.compare(Path(directory), arguments.runs)


main()
