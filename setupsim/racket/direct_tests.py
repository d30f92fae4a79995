"""A Racket process in which `raco test` runs files directly. drivers/test-direct.rkt is its other side."""

import os
import subprocess
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

from setupsim.core.diagnostics import SetupError
from setupsim.core.notation.reader import read
from setupsim.model.rktd import encode_data
from setupsim.racket.overlay.environment import environment_with
from setupsim.racket.overlay.saved_files import return_saved_files
from setupsim.racket.precompiling import drivers_for
from setupsim.racket.process_trees import ProcessTree
from setupsim.racket.start import Start, path_argument, running


class DirectJob(NamedTuple):
    arguments: tuple[str, ...]  # of raco test
    stem: str  # for the names of temporary files
    outputs: tuple[str, str]  # the files for standard output and standard error, which may be the same
    log: str | None
    traced_folders: tuple[bytes, ...]


class DirectProcess:
    """It writes straight into the output files, so nothing waits for a child that it leaves running."""

    def __init__(self, start: Start, job: DirectJob, on_exit: Callable[[], None]) -> None:
        """Start it, or raise OSError. `on_exit` is called from another thread."""
        self.status: int | None = None  # until it has ended
        self.wrote_errors = False
        self._overlay = start.overlay
        results_file = job.stem + ".results"
        request_file = job.stem + ".request"
        log = os.fsencode(job.log) if job.log else False
        with open(request_file, "wb") as stream:
            stream.write(encode_data((job.arguments, os.fsencode(results_file), log, job.traced_folders)))
        command = list(start.command)
        launcher = os.path.join(os.path.dirname(command[0]), "raco")
        environment = None
        if start.overlay:
            environment = environment_with(start.overlay)
            command[0] = start.overlay.racket or command[0]
        drivers = drivers_for(start._replace(command=tuple(command)), environment)
        command += *running(os.path.join(drivers, "test-direct.rkt")), "-N", launcher, "--", path_argument(request_file)
        with ExitStack() as files:
            self._results = files.enter_context(open(results_file, "w+b"))  # a test may delete its name
            output, self._errors = (files.enter_context(open(file, "ab", buffering=0)) for file in job.outputs)
            streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": self._errors}
            self._tree = ProcessTree(command, environment, streams)
            self._files = files.pop_all()
        self._waiter = threading.Thread(target=self._wait, args=[on_exit], daemon=True)
        self._waiter.start()

    def _wait(self, on_exit: Callable[[], None]) -> None:
        status = self._tree.root.wait()
        # Even if both go to one file, each stream has its own position, which moves only when it is written to.
        self.wrote_errors = self._errors.tell() > 0
        self.status = status
        on_exit()

    def results(self) -> tuple[Any, ...] | None:
        """Read what the driver wrote as it exited. There is nothing if it crashed or was killed."""
        with suppress(SetupError):
            if isinstance(values := read(self._results.read()), tuple):
                return values
        return None

    def close(self) -> None:
        """End it, and any process that a test has left running."""
        self._tree.close()
        self._waiter.join()
        self._files.close()
        if self._overlay:
            with suppress(OSError):  # they are safe where they are, and the next start reports it
                return_saved_files(self._overlay.folder)
