"""Timing whole processes."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from tests.support.installations import Disposable

# Runs setupsim as its console script does, and reports the peak memory of the Python process alone.
_SETUPSIM = """
import os, sys
from setupsim.cli.main import console
leave = os._exit
def report(status):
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


def measure(command: Sequence[str | Path], environment: dict[str, str]) -> Sample:
    # An installed package has its Python bytecode.
    environment = {name: value for name, value in environment.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        output = log.read().decode(errors="replace")
    if process.returncode:
        raise SystemExit(f"{' '.join(map(str, command[-6:]))} failed:\n{output[-3000:]}")
    own = output.rpartition("peak ")[2]
    return Sample(seconds, (int(own) if own.isdigit() else usage.ru_maxrss) / 1024)


def in_turn(runs: int, one_round: Callable[[], Sequence[Sample]]) -> list[Sample]:
    """Each side's summary. One more round comes first, to bring the installations and the cache into their state."""
    return [_summarize(side) for side in zip(*[one_round() for _ in range(runs + 1)][1:], strict=True)]


def ours(racket: Disposable, flags: str, command: str = "run") -> Sample:
    return measure([*SETUPSIM, command, "--racket", racket.racket, *flags.split()], racket.environment)


def raco(racket: Disposable, arguments: str) -> Sample:
    return measure([racket.racket, "-N", "raco", "-l-", "raco", *arguments.split()], racket.environment)


def _summarize(samples: Sequence[Sample]) -> Sample:
    """The median time, and the greatest memory."""
    return Sample(statistics.median(sample.seconds for sample in samples), max(sample.megabytes for sample in samples))
