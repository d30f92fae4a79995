"""A Racket that loads the documentation builder before it is needed. It opens no index, and serves one run."""

from collections.abc import Callable, Set
from contextlib import suppress
from os import fsdecode

from setupsim.core.diagnostics import SetupError
from setupsim.fs.disk import Disk
from setupsim.fs.recording import Recording
from setupsim.fs.traces import Trace, without_attributes
from setupsim.racket.start import Start
from setupsim.racket.worker import Inbox, Message, Worker


class EarlyBuilder:
    def __init__(self, start: Start, checkpoint: Callable[[], None] | None, *, is_for_watch: bool) -> None:
        """With `is_for_watch`, there is time to load more libraries, and the files that are read are recorded."""
        self.worker = Worker(start, Inbox(checkpoint))
        self.is_for_watch = is_for_watch
        self.is_taken = False
        self._recording = Recording()
        self.worker.request("render", "load-ahead" if is_for_watch else "load-builder")

    def take(self, start: Start, disk: Disk, rewritten: Set[str]) -> Worker | None:
        """Return the worker, unless something that it loaded has changed.

        `rewritten` are the modules built in this run.
        """
        if self.worker.start != start or not self.worker.alive:
            return None
        if self.is_taken:
            return self.worker
        self.is_taken = True
        recording = self._recording

        def notice(message: Message) -> None:
            if message.kind == Recording.MESSAGE:
                recording.add_message(*message.values)

        with suppress(SetupError):  # it fails again, and is reported then
            modules = map(fsdecode, self.worker.result("render-error", notice))
            # A module whose timestamp alone has changed is still valid.
            trace = Trace((path, without_attributes(state)) for path, state in recording.trace_as_read(disk).items())
            if rewritten.isdisjoint(modules) and not trace.first_changed(disk):
                return self.worker
        return None
