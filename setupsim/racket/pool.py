"""The Racket processes of a run, or of all the rounds of a watch."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from setupsim.racket.start import Start
from setupsim.racket.worker import Inbox, Worker

if TYPE_CHECKING:
    from setupsim.racket.early_builder import EarlyBuilder


class Pool:
    """Processes start when they are first needed. With `outlasts_run`, the compilers are kept for the next run."""

    def __init__(self, *, outlasts_run: bool = False, checkpoint: Callable[[], None] | None = None) -> None:
        self.checkpoint = checkpoint
        self.inbox = Inbox(checkpoint)
        self.builder: EarlyBuilder | None = None
        self._outlasts_run = outlasts_run
        self._compilers: list[Worker] = []
        self._helpers: list[Worker] = []
        self._singles: list[Worker] = []

    def compilers(self, start: Start, count: int) -> list[Worker]:
        """Return at least `count` workers for compiling, and any more that are running."""
        return self._fill(self._compilers, start, count, "compile")

    def helper(self, start: Start) -> Worker:
        """Return a worker for an installer or a manual. Those change a process permanently, so it serves one run."""
        return self._fill(self._helpers if self._outlasts_run else self._compilers, start, 1, None)[0]

    def single(self, start: Start) -> Worker:
        """Start a compiler for one module. The caller must close it."""
        self._singles = [*(worker for worker in self._singles if worker.alive), Worker(start, self.inbox, "compile")]
        return self._singles[-1]

    def load_builder(self, start: Start, *, is_for_watch: bool = False) -> None:
        """Start loading the documentation builder in a process, unless one has it already."""
        from setupsim.racket.early_builder import EarlyBuilder  # whose imports would delay the first compiler

        if self.builder and not (self.builder.worker.alive and self.builder.worker.start == start):
            self.drop_builder()
        self.builder = self.builder or EarlyBuilder(start, self.checkpoint, is_for_watch=is_for_watch)

    def _fill(self, workers: list[Worker], start: Start, count: int, driver: str | None) -> list[Worker]:
        for worker in [worker for worker in workers if not worker.alive or worker.start != start]:
            worker.close()
            workers.remove(worker)
        while len(workers) < count:
            workers.append(Worker(start, self.inbox, driver))
        return list(workers)

    def end_run(self) -> None:
        if not self._outlasts_run:
            self.close()
        if self.builder and (self.builder.is_taken or not self.builder.is_for_watch):
            self.drop_builder()
        for worker in (*self._helpers, *self._singles, *(each for each in self._compilers if each.holds_libraries)):
            worker.close()

    def close(self) -> None:
        self.drop_builder()
        for workers in self._compilers, self._helpers, self._singles:
            while workers:
                workers.pop().close()

    def drop_builder(self) -> None:
        builder = self.builder
        self.builder = None
        if builder:
            builder.worker.close()
