"""Running test files in parallel through `raco test`, and showing their output."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from os.path import commonpath

from setupsim.core.paths import nearby
from setupsim.report.progress import Progress
from setupsim.steps.test.execution.output import Output
from setupsim.steps.test.file_runs import FileRun, Request
from setupsim.steps.test.raco_test import RacoTest

_LOST_OVERLAY = "setupsim's state folder changed each time that this ran, so Racket may not have found the checkout\n"


class Scheduler:
    """Files that run side by side are each shown whole, when they end. A file that runs alone is shown live."""

    def __init__(self, raco: RacoTest, progress: Progress, jobs: int, heading_of: Callable[[str], str]) -> None:
        self._raco = raco
        self._progress = progress
        self._jobs = jobs
        self._heading_of = heading_of
        self._outputs: dict[str, Output] = {}  # of the files under way
        self._waiting: deque[Request] = deque()
        self._repeated: set[str] = set()

    def run(self, requests: list[Request]) -> Iterator[FileRun]:
        """Yield each file's run as it ends."""
        self._waiting.extend(requests)
        with ExitStack() as meter:
            is_parallel = self._jobs > 1 and len(requests) > 1
            advance = meter.enter_context(self._progress.meter("testing", len(requests))) if is_parallel else None
            try:
                while self._waiting or self._raco.under_way:
                    self._start_more()
                    run = self._raco.next()
                    if run and not self._is_to_be_repeated(run):
                        self._finish(run)
                        if advance:
                            advance(nearby(run.file))
                        yield run
                    elif not run and len(self._raco.under_way) == 1:
                        meter.close()  # it would draw over a line that is not finished
                        self._show_live(*self._raco.under_way)
            except KeyboardInterrupt:
                for output in self._outputs.values():
                    output.show_rest()
                raise

    def _start_more(self) -> None:
        while self._waiting and len(self._raco.under_way) < self._jobs:
            run = self._raco.start(self._waiting.popleft())
            self._progress.under_way["testing", run.file] = f"testing {run.file}"
            self._outputs[run.file] = Output(run, self._heading_of(run.file), self._progress.pass_on)

    def _show_live(self, run: FileRun) -> None:
        if run.log:
            run.log.read_new_events()
        if not run.log or run.log.processes_begun:  # until then, it may have to start again without the recorder
            self._outputs[run.file].show_so_far()

    def _is_to_be_repeated(self, run: FileRun) -> bool:
        if run.lost_overlay and run.file not in self._repeated:
            self._repeated.add(run.file)
            self._waiting.appendleft(run.request)
        elif run.has_recorder_failed:
            self._waiting.appendleft(run.request._replace(is_recorded=False))
        else:
            return False
        del self._outputs[run.file]
        return True

    def _finish(self, run: FileRun) -> None:
        self._progress.end("testing", run.file)
        self._outputs.pop(run.file).show_rest()
        if run.lost_overlay:
            self._progress.pass_on(_LOST_OVERLAY)
        elif run.report.status == 0 and not run.has_reached_all_files:
            self._progress.say(f"raco test ended without running {nearby(run.files[run.report.files_reached])}")
        elif run.report.is_unfinished:
            self._progress.say(f"Racket ended before raco test had a result for {nearby(commonpath(run.files))}")
