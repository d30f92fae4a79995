"""Timing whole processes."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tests.support.installations import Disposable

# Runs setupsim as its console script does, and reports the peak memory of the Python process alone.
_SETUPSIM = """
import os, sys
from setupsim.frontends.cli.main import console
leave, first = os._exit, os.getpid()
def report(status):
    if os.getpid() == first:
        peak = [line for line in open("/proc/self/status") if line.startswith("VmHWM")][0].split()[1]
        os.write(2, f"peak {peak}".encode())
    leave(status)
os._exit = report
console()
"""
SETUPSIM = sys.executable, "-c", _SETUPSIM


class Sample(NamedTuple):
    seconds: float
    megabytes: float
    processor_seconds: float = 0


def _as_installed(environment: dict[str, str]) -> dict[str, str]:
    """Let Python keep its bytecode, as that of an installed package is."""
    return {name: value for name, value in environment.items() if name != "PYTHONDONTWRITEBYTECODE"}


def measure(command: Sequence[str | Path], environment: dict[str, str], *, fails: bool = False) -> Sample:
    environment = _as_installed(environment)
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        output = log.read().decode(errors="replace")
    if bool(process.returncode) != fails:
        raise SystemExit(f"{' '.join(map(str, command[-6:]))} failed:\n{output[-3000:]}")
    own = output.rpartition("peak ")[2]
    return Sample(seconds, (int(own) if own.isdigit() else usage.ru_maxrss) / 1024, usage.ru_utime + usage.ru_stime)


def largest_process(command: Sequence[str], environment: dict[str, str]) -> float:
    """Give the peak memory, in megabytes, of the largest among a command and its descendants, by sampling them."""
    peak = 0
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            family = [process.pid]
            for member in family:  # which grows
                with suppress(OSError):  # it has ended meanwhile
                    family += _children_of(member)
                    lines = Path(f"/proc/{member}/status").read_text().splitlines()
                    peak = max([peak, *(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))])
            time.sleep(0.02)
    return peak / 1024


def _children_of(process_id: int) -> list[int]:
    lists = Path(f"/proc/{process_id}/task").glob("*/children")
    return [int(number) for file in lists for number in file.read_text().split()]


def in_turn(runs: int, one_round: Callable[[], Sequence[Sample]], *, warms_up: bool = True) -> list[Sample]:
    """Each side's summary. One more round may come first, to bring the installations and the cache into their state."""
    rounds = [one_round() for _ in range(runs + warms_up)]
    return [_summarize(side) for side in zip(*rounds[warms_up:], strict=True)]


def ours(racket: Disposable, flags: str, command: str = "run") -> Sample:
    return measure([*SETUPSIM, command, "--racket", racket.racket, *flags.split()], racket.environment)


def raco(racket: Disposable, arguments: str, *, fails: bool = False) -> Sample:
    return measure([racket.racket, "-N", "raco", "-l-", "raco", *arguments.split()], racket.environment, fails=fails)


def _started(racket: Disposable, command: str, flags: str) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        [*SETUPSIM, command, "--racket", racket.racket, *flags.split()],
        env=_as_installed(racket.environment),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def until_first_error(racket: Disposable, flags: str) -> tuple[Sample, Sample]:
    """Time a run that fails: until its error arrives through a pipe, and until it ends."""
    start = time.perf_counter()
    with _started(racket, "run", flags) as process:
        first, *_ = [time.perf_counter() for line in process.stdout or () if ": error: " in line]
    return Sample(first - start, 0), Sample(time.perf_counter() - start, 0)


class Watch:
    """A `setupsim watch` that has been through its first round."""

    def __init__(self, racket: Disposable, flags: str) -> None:
        self._process = _started(racket, "watch", flags)
        self._await_round()
        time.sleep(5)  # for it to save its cache

    def __enter__(self) -> "Watch":
        return self

    def __exit__(self, *exception: object) -> None:
        self._process.terminate()
        self._process.communicate()

    def _await_round(self) -> str:
        line = next((line for line in self._process.stdout or () if line.startswith("Watching")), "")
        if not line or "error" in line:
            raise SystemExit(f"a round of the watch failed: {line}")
        return line

    def save(self, file: Path, text: str, pause: float = 0.3) -> Sample:
        """Time from saving a module to the end of the round that builds it."""
        time.sleep(pause)
        start = time.perf_counter()
        file.write_text(text)
        while file.name not in self._await_round():
            pass
        return Sample(time.perf_counter() - start, _resident(self._process.pid))

    def save_manual(self, file: Path, text: str) -> list[Sample]:
        """Time from saving a manual to its page, to the end of the round, and until the watch has come to rest."""
        self._await_rest()
        start, used = time.perf_counter(), self._processor_seconds()

        def so_far() -> Sample:
            return Sample(time.perf_counter() - start, 0, self._processor_seconds() - used)

        file.write_text(text)
        news = next((line for line in self._process.stdout or () if line.startswith(("Rendered", "Watching"))), "")
        if not news.startswith("Rendered"):
            raise SystemExit(f"the watch did not render {file}")
        page = so_far()
        self._await_round()
        whole = so_far()
        self._await_rest()
        return [page, whole, so_far()]

    def _await_rest(self) -> None:
        used = -1.0
        while (now := self._processor_seconds()) - used > 0.02:
            used = now
            time.sleep(0.5)

    def _processor_seconds(self) -> float:
        """Sum the processor time of the watch and its children, those that have ended too."""
        while True:
            with suppress(FileNotFoundError, ProcessLookupError):  # one has ended meanwhile
                files = [Path(f"/proc/{number}/stat") for number in (self._process.pid, *self._children())]
                ticks = sum(int(field) for file in files for field in file.read_text().split()[13:17])
                return ticks / os.sysconf("SC_CLK_TCK")

    def _children(self) -> list[int]:
        return _children_of(self._process.pid)

    def megabytes_of_children(self) -> float:
        return sum(map(_resident, self._children()))

    def share_of_a_processor(self, seconds: float) -> float:
        """Measure the processor time of the watch and its children, once they have come to rest."""
        time.sleep(3)
        before = self._processor_seconds()
        time.sleep(seconds)
        return (self._processor_seconds() - before) / seconds


def _resident(process_id: int) -> float:
    _, pages, *_ = Path(f"/proc/{process_id}/statm").read_text().split()
    return int(pages) * os.sysconf("SC_PAGE_SIZE") / 2**20


def ratio_cell(ratio: float, goal: float | None, *, at_least: bool) -> str:
    figure = f"{ratio:.2f}" if ratio < 10 else f"{ratio:.0f}"
    if goal is None:
        return figure
    is_reached = ratio >= goal if at_least else ratio <= goal
    return f"{figure} ({goal:.2g})" if is_reached else f"{figure} ({goal:.2g}, missed)"


def _summarize(samples: Sequence[Sample]) -> Sample:
    """The median times, and the greatest memory."""
    seconds, megabytes, processor_seconds = zip(*samples, strict=True)
    return Sample(statistics.median(seconds), max(megabytes), statistics.median(processor_seconds))
