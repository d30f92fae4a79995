"""Asking Racket what compiled modules import at run time."""

import os
from contextlib import closing

from setupsim.racket.start import Start
from setupsim.racket.worker import Worker


def run_time_imports(start: Start, modules: list[tuple[str, str]]) -> list[tuple[str, ...]]:
    """List, for each bytecode file and module name, the collection-based modules that it needs."""
    with closing(Worker(start)) as worker:
        worker.request("imports", "run-time-imports", tuple((os.fsencode(path), name) for path, name in modules))
        return [tuple(sorted(set(names))) for names in worker.result("racket-failed")]
