"""Reporting a run's progress to the user."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from setupsim.core.actions import Action
from setupsim.core.diagnostics import Diagnostic, printable
from setupsim.report.streams import emit
from setupsim.report.styles import is_terminal


class Progress:
    """A live meter on a terminal, plain lines elsewhere, and nothing without a stream."""

    def __init__(
        self,
        stream: TextIO | None = None,
        *,
        verbose: bool = False,
        names_actions: bool = True,
        names_work: bool = True,
        meter_delay: float = 0,
    ) -> None:
        self._stream = stream
        self.verbose = verbose
        self._names_actions = names_actions
        self._names_work = names_work
        self._meter_delay = meter_delay
        self._live: Any = None
        self._showing = threading.Lock()  # the meter starts in a thread of its own
        self._shown: dict[Diagnostic, Diagnostic] = {}
        self.under_way: dict[object, str] = {}  # descriptions of Racket's current work

    def say(self, text: str) -> None:
        text = printable(text.expandtabs())
        with self._showing:
            if self._live:
                self._live.console.out(text, highlight=False)
            elif self._stream:
                emit([text], self._stream)

    def pass_on(self, output: str) -> None:
        """Show a test's output as raco test would have."""
        with self._meter_aside():
            if self._stream and output:
                emit([output], self._stream, end="")

    @contextmanager
    def _meter_aside(self) -> Iterator[None]:
        with self._showing:
            if self._live:
                self._live.stop()
            yield
            if self._live:
                self._live.start()

    def remark(self, text: str) -> None:
        """Add a line to the last action's."""
        if self._names_work:
            self.say("  " + text)

    def detail(self, text: str) -> None:
        """Say what a meter would show in passing."""
        if self.verbose or (self._names_work and not is_terminal(self._stream)):
            self.say("  " + text)

    def action(self, action: Action) -> None:
        if self._names_actions:
            self.say(f"{action.kind} {action.name}: {action.stated_reason}")

    def performed(self, batch: Sequence[Action]) -> None:
        """Called when some actions have finished or failed. A rehearsal inspects the disk then."""

    def installer_printed(self, line: str) -> None:
        """Called for each line that an installer or its child prints. The line also goes to `say`."""

    def compiled(self, modules: Sequence[str]) -> None:
        """Called when these modules are built, before manuals are rendered."""

    def rendered(self, name: str, page: str) -> None:
        """Called when a manual's pages are in place."""

    def show(self, diagnostic: Diagnostic) -> None:
        """Called once for each diagnostic, as soon as it is known."""

    def begin(self, verb: str, source: str) -> None:
        self.under_way[verb, source] = f"{verb} {source}"
        if self.verbose:
            self.detail(f"{verb} {source}")

    def end(self, verb: str, source: str) -> None:
        self.under_way.pop((verb, source), None)

    def report(self, diagnostic: Diagnostic) -> None:
        """Show a diagnostic now, unless it has been shown."""
        if not self.as_shown(diagnostic):
            self._shown[diagnostic._replace(not_built=())] = diagnostic
            with self._meter_aside():
                self.show(diagnostic)

    def as_shown(self, diagnostic: Diagnostic) -> Diagnostic | None:
        """Return a diagnostic as it was shown, if it was. More may have been counted under it since."""
        return self._shown.get(diagnostic._replace(not_built=()))

    @contextmanager
    def meter(self, label: str, total: int | None) -> Iterator[Callable[[str], None]]:
        """Show a meter on a terminal, once the work has gone on for a while. Yield the function that advances it."""
        if not is_terminal(self._stream):
            yield lambda text: None
            return
        done: list[str] = []

        def show() -> None:
            from setupsim.report.meter import start_meter

            def state() -> tuple[int, str]:
                work = list(self.under_way.copy().values())
                if work:
                    return len(done), work[-1]
                return len(done), f"{label}: {done[-1]}" if done else label

            with self._showing:
                if not timer.finished.is_set():
                    self._live = start_meter(self._stream, total, state)

        timer = threading.Timer(self._meter_delay, show)
        timer.daemon = True
        timer.start()
        try:
            yield done.append
        finally:
            with self._showing:
                timer.cancel()
                if self._live:
                    self._live.stop()
                self._live = None
