"""What an author does all day: `make`, `test`, `watch`, a typo, and a CI job."""

import random
import shutil
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks import scaling
from benchmarks.cases import generated_modules, manual_text
from benchmarks.measuring import (
    SETUPSIM,
    Sample,
    Watch,
    in_turn,
    largest_process,
    ours,
    raco,
    ratio_cell,
    until_first_error,
)
from tests.support.installations import Disposable, original
from tests.support.trees import make, package

_SAVES = 9  # timed for each run; a round is too short for one to say much


class Row(NamedTuple):
    title: str
    beside: str
    theirs: Sample
    ours: Sample
    goal: float | None  # how many times as fast


Rows = Callable[[Disposable, int], Iterator[Row]]


def _drop(*folders: Path) -> None:
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)


def _edited(language: str) -> str:
    return f"#lang {language}\n(provide f)\n(define (f) (list {time.time_ns()}))\n"


def making(racket: Disposable, runs: int) -> Iterator[Row]:
    """The first time, every file is named, so that both tools share them out. Then only the main module is."""
    files = generated_modules(100)
    files["main.rkt"] = "#lang racket/base\n" + "".join(f'(require "{name}")\n' for name in files)
    theirs, own = (make(racket.root / name, files) for name in ("loose-raco", "loose-ours"))

    def first_time() -> list[Sample]:
        _drop(theirs / "compiled", own / "compiled")
        named = {folder: " ".join(str(folder / name) for name in files) for folder in (theirs, own)}
        return [raco(racket, f"make -j 2 {named[theirs]}"), ours(racket, f"-j 2 {named[own]}", "make")]

    def nothing_to_do() -> list[Sample]:
        return [raco(racket, f"make {theirs}/main.rkt"), ours(racket, f"{own}/main.rkt", "make")]

    def one_edit(language: str) -> list[Sample]:
        text = _edited(language) + '(require "m0.rkt")\n'
        make(theirs, {"edited.rkt": text}), make(own, {"edited.rkt": text})
        return [raco(racket, f"make {theirs}/edited.rkt"), ours(racket, f"{own}/edited.rkt", "make")]

    slow, fast = in_turn(runs, first_time)
    yield Row("`make`, 100 modules, first time, `-j 2`", "`raco make -j 2`", slow, fast, 1.4)
    slow, fast = in_turn(runs * 3, nothing_to_do)
    yield Row("`make`, nothing to do", "`raco make`", slow, fast, 4)
    for language in "racket/base", "racket":
        slow, fast = in_turn(runs * 4, partial(one_edit, language))
        yield Row(f"`make`, a `#lang {language}` module edited", "`raco make`", slow, fast, 1)


def testing(racket: Disposable, runs: int) -> Iterator[Row]:
    """Each of 100 files has a rackunit test, and three of them import the module that is edited."""
    files = {"info.rkt": '#lang info\n(define test-omit-paths \'("info.rkt" "lib"))\n'}
    for number in range(100):
        library = f"lib/m{number // 3}.rkt"
        files[library] = _edited("racket/base")
        files[f"t{number}.rkt"] = f'#lang racket/base\n(require rackunit "{library}")\n(check-pred list? (f))\n'
    theirs, own = (make(racket.root.parent / name, files) for name in ("tested-raco", "tested-ours"))

    def both(prepare: Callable[[Path], object]) -> list[Sample]:
        prepare(theirs), prepare(own)
        return [raco(racket, f"test -y -j 2 {theirs}"), ours(racket, f"-j 2 {own}", "test")]

    def as_new(folder: Path) -> None:
        _drop(folder / "compiled", folder / "lib/compiled", racket.home / ".cache")

    for title, prepare, goal in (
        ("100 files, first time", as_new, 1),
        ("nothing changed", lambda folder: None, 50),
        ("an edit that reaches three files", lambda folder: make(folder, {"lib/m0.rkt": _edited("racket/base")}), 10),
    ):
        slow, fast = in_turn(runs, partial(both, prepare), warms_up=False)
        yield Row(f"`test`, {title}, `-j 2`", "`raco test -y -j 2`", slow, fast, goal)


def demanding_tests(racket: Disposable, runs: int) -> Iterator[Row]:
    """One test opens files 5,000 times, and another prints 50 MB. Both are compiled already, and are run each time."""
    opening = '(for ([n 5000]) (call-with-input-file (format "data/~a" (modulo n 50)) read-byte))'
    printing = "(define line (make-string 99 #\\x)) (for ([n 500000]) (displayln line))"
    files: dict[str, str | bytes] = {f"opens/data/{number}": bytes(200_000) for number in range(50)}
    files |= {"opens/t.rkt": f"#lang racket/base\n{opening}\n", "prints/t.rkt": f"#lang racket/base\n{printing}\n"}
    theirs, own = (make(racket.root.parent / name, files) for name in ("demanding-raco", "demanding-ours"))

    def both(path: str) -> list[Sample]:
        return [raco(racket, f"test -y {theirs / path}"), ours(racket, f"--rerun {own / path}", "test")]

    slow, fast = in_turn(runs * 3, partial(both, "opens"))
    yield Row("`test`, a folder whose one test opens files 5,000 times", "`raco test -y`", slow, fast, 1 / 1.5)
    slow, fast = in_turn(runs * 3, partial(both, "opens/t.rkt"))
    yield Row("The same, naming the file", "`raco test -y`, which then starts no second process", slow, fast, None)
    slow, fast = in_turn(runs, partial(both, "prints"))
    command = [*SETUPSIM, "test", "--racket", str(racket.racket), "--rerun", str(own / "prints")]
    memory = f"{largest_process(command, racket.environment):.0f} MB in its largest process (goal: under 250)"
    yield Row(f"`test`, a test that prints 50 MB, with {memory}", "`raco test -y`", slow, fast, None)


def watching(racket: Disposable, runs: int) -> Iterator[Row]:
    source = package(racket.root / "sources/watched", "", generated_modules(20))
    racket.link(source)
    languages = {"racket": 6.0} | ({} if original().lacks("typed-racket-lib") else {"typed/racket": None})
    with Watch(racket, "-DiIK watched") as watch:
        for language, goal in languages.items():

            def one_round(language: str = language) -> list[Sample]:
                loose = make(racket.root / "loose", {"m.rkt": _edited(language)})
                return [raco(racket, f"make {loose}/m.rkt"), watch.save(source / "edited.rkt", _edited(language))]

            slow, fast = in_turn(runs * (_SAVES if goal else 2), one_round)
            yield Row(f"`watch`, a `#lang {language}` module saved", "`raco make`", slow, fast, goal)


def watching_at_size(racket: Disposable, runs: int) -> Iterator[Row]:
    """Each watch is over a whole generated installation."""
    small, large = (scaling.generated(racket.root.parent, multiple) for multiple in (1, 10))
    with Watch(small, "-DiI") as one, Watch(large, "-DiI") as ten:

        def one_round() -> list[Sample]:
            pairs = (small, one), (large, ten)
            return [watch.save(each.root / scaling.EDITED, _edited("racket")) for each, watch in pairs]

        at_one, at_ten = in_turn(runs * _SAVES, one_round)
    yield Row("`watch`, the same in 44,000 modules", "The same in 4,400", at_one, at_ten, 0.5)


def ci_job(racket: Disposable, runs: int) -> Iterator[Row]:
    """Each job starts with the sources and, for setupsim, the bytecode cache."""
    files = generated_modules(20) | {"main.rkt": "#lang racket/base\n(provide job)\n(define job 1)\n"}
    fields = """(define scribblings '(("job.scrbl")))"""
    source = package(racket.root / "sources/job", fields, files | {"job.scrbl": manual_text("job", "job")})
    racket.link(source)
    flags = "-K --avoid-main --doc-index --pkgs job"

    def job(tool: Callable[[], Sample]) -> Sample:
        _drop(source / "compiled", source / "doc", racket.user / "doc", racket.user / "share", racket.home / ".cache")
        return tool()

    tools = (
        partial(raco, racket, f"setup {flags}"),
        partial(ours, racket, f"{flags} --bytecode-cache {racket.root}/kept"),
    )
    slow, fast = in_turn(runs, lambda: list(map(job, tools)))
    yield Row("A CI job's second time, 20 modules and a manual", "`raco setup`", slow, fast, 5)


def typo(racket: Disposable, runs: int) -> Iterator[Row]:
    """The floor is `raco make` of the one file."""
    users = {f"m{number}.rkt": '#lang racket/base\n(require "low.rkt")\n(f)\n' for number in range(100)}
    source = package(racket.root / "sources/typo", "", users | {"low.rkt": _edited("racket/base")})
    racket.link(source)
    flags = "-D -j 2 typo"
    ours(racket, flags), ours(racket, flags)
    idle = in_turn(runs, lambda: [ours(racket, flags)])[0]

    def one_round() -> list[Sample]:
        make(source, {"low.rkt": _edited("racket/base") + f"(lenght {random.random()})"})
        first, whole = until_first_error(racket, flags)
        return [raco(racket, f"make {source}/low.rkt", fails=True), first, whole]

    floor, first, whole = in_turn(runs * 3, one_round)
    slow = in_turn(1, lambda: [raco(racket, f"setup {flags}", fails=True)])[0]
    allowed = Sample(2 * floor.seconds + idle.seconds, 0)
    yield Row("A typo in a module that 100 others import", "`raco setup`", slow, whole, None)
    yield Row("The same, to the first error", "`raco make` of that file", floor, first, 1 / 1.5)
    yield Row("The same, to the end", "Twice that, and a run with nothing to do", allowed, whole, 1)


CASES: dict[str, Rows] = {
    "make": making,
    "test": testing,
    "test, demanding": demanding_tests,
    "watch": watching,
    "watch at size": watching_at_size,
    "ci job": ci_job,
    "typo": typo,
}


def compare(directory: Path, cases: list[Rows], runs: int) -> None:
    racket = Disposable.create(directory / "daily", packages=True, manuals=True)
    print("\n| Case | Beside | That takes | setupsim | Times as fast (goal) |\n|---|---|--:|--:|--:|")
    for case in cases:
        for title, beside, theirs, own, goal in case(racket, runs):
            ratio = ratio_cell(theirs.seconds / own.seconds, goal, at_least=True)
            print(f"| {title} | {beside} | {theirs.seconds:.2f} s | {own.seconds:.3f} s | {ratio} |", flush=True)


def soak(directory: Path, saves: int = 500) -> None:
    """Show that a long watch levels off, and rests when nothing happens."""
    racket = Disposable.create(directory / "soak")
    users = {f"user{number}.rkt": '#lang racket/base\n(require "low.rkt")\n(f)\n' for number in range(2)}
    source = package(racket.root / "sources/p", "", users | {"low.rkt": _edited("racket")})
    racket.link(source)
    print("\n| After so many saves under `watch` | setupsim | Its Rackets, at most |\n|--:|--:|--:|")
    with Watch(racket, "-DiIK p") as watch:
        for hundred in range(100, saves + 1, 100):
            sizes = []
            for _ in range(100):
                own = watch.save(source / "low.rkt", _edited("racket"), pause=0).megabytes
                sizes.append(watch.megabytes_of_children())
            print(f"| {hundred} | {own:.0f} MB | {max(sizes):.0f} MB |", flush=True)
        print(f"\nIdle, it uses {watch.share_of_a_processor(seconds=10):.1%} of a processor.")
