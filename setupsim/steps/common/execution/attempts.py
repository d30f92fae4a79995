"""The trace of each piece of work when a watch last tried it. It is not due again until some of that changes."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from setupsim.core.diagnostics import Diagnostic
from setupsim.fs.disk import Disk
from setupsim.fs.traces import Trace


class WorkOutdated(BaseException):
    """A save has changed what the work under way rests on. Like Ctrl-C, this is no failure of that work."""


class ModuleFailure(NamedTuple):
    """Why a module failed. Modules that fail with the same `identity` have run into one mistake."""

    errors: tuple[Diagnostic, ...]
    identity: object = None


class Attempt(NamedTuple):
    """What one piece of work rested on in a watch's last round, and how it ended."""

    inputs: Trace
    is_always_checked: bool = False  # a failure or a test, of which no plan knows whether it is due
    mistake: ModuleFailure | None = None  # of a module that failed by itself
    imports: tuple[tuple[str, str], ...] = ()  # that it had asked for by then, each with its hash
    saved: tuple[str, int] | None = None  # its source and that file's change time: any save asks for another try
    has_succeeded: bool = False

    def holds(self, disk: Disk) -> bool:
        is_saved_again = self.saved and disk.changed(self.saved[0]) != self.saved[1]
        return not is_saved_again and not self.inputs.first_changed(disk)


class Attempts:
    """Those of the round under way, or just over, and of the one before. A module goes by its `.zo` file."""

    def __init__(self) -> None:
        self.latest: dict[str, Attempt] = {}
        self.earlier: dict[str, Attempt] = {}
        self.under_way: Callable[[], Iterable[Trace]] = tuple  # what Racket's present work has rested on so far

    def begin_round(self) -> None:
        self.earlier, self.latest = self.latest, {}
        self.under_way = tuple

    def cancel_if_outdated(self, disk: Disk) -> None:
        """Only content counts: work may well be waiting for a file to appear."""
        for inputs in self.under_way():
            if inputs.contents().first_changed(disk):
                self.latest = self.earlier | self.latest
                raise WorkOutdated
