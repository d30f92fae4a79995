"""The inputs of each piece of work when a watch last tried it. It is not retried until one of them changes."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from setupsim.core.diagnostics import Diagnostic
from setupsim.fs.disk import Disk
from setupsim.fs.traces import Trace


class WorkOutdated(BaseException):
    """A save has changed an input of the work in progress. Like Ctrl-C, this is not a failure of that work."""


class ModuleFailure(NamedTuple):
    """Why a module failed. Modules that fail with the same `identity` have hit the same error."""

    errors: tuple[Diagnostic, ...]
    identity: object = None


class Attempt(NamedTuple):
    """The inputs and the outcome of one piece of work in a watch's last round."""

    inputs: Trace
    is_always_checked: bool = False  # a failure or a test; a plan cannot know whether those are out of date
    failure: ModuleFailure | None = None  # of a module that failed by itself
    imports: tuple[tuple[str, str], ...] = ()  # that it had asked for by then, each with its hash
    saved: tuple[str, int] | None = None  # its source and that file's change time: any save causes a retry
    has_succeeded: bool = False

    def is_unchanged(self, disk: Disk) -> bool:
        is_saved_again = False
        if self.saved:
            source, changed_ns = self.saved
            is_saved_again = disk.changed(source) != changed_ns
        return not is_saved_again and not self.inputs.first_changed(disk)


class Attempts:
    """The attempts of the latest round and of the one before. A module's key is its `.zo` file."""

    def __init__(self) -> None:
        self.latest: dict[str, Attempt] = {}
        self.earlier: dict[str, Attempt] = {}
        self.under_way: Callable[[], Iterable[Trace]] = tuple  # the inputs of Racket's current work so far

    def begin_round(self) -> None:
        self.earlier, self.latest = self.latest, {}
        self.under_way = tuple

    def cancel_if_outdated(self, disk: Disk) -> None:
        """Raise WorkOutdated if the current work read content that has changed. It may be waiting for a new file."""
        for inputs in self.under_way():
            if inputs.contents().first_changed(disk):
                self.latest = self.earlier | self.latest
                raise WorkOutdated
