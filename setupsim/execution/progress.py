"""Telling the user what a run is doing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from setupsim.values.actions import Action
from setupsim.values.diagnostics import Diagnostic, printable
from setupsim.views.streams import emit
from setupsim.views.styles import is_terminal


class Progress:
    """A live meter on a terminal, plain lines elsewhere, and nothing without a stream."""

    def __init__(
        self,
        stream: TextIO | None = None,
        *,
        verbose: bool = False,
        names_actions: bool = True,
        names_work: bool = True,
        show: Callable[[Diagnostic], None] = lambda diagnostic: None,
    ) -> None:
        """`show` prints a diagnostic as soon as it is known."""
        self._stream = stream
        self._verbose = verbose
        self._names_actions = names_actions
        self._names_work = names_work
        self._show = show
        self._live: Any = None
        self._told: dict[Diagnostic, Diagnostic] = {}
        self.under_way: dict[object, str] = {}  # what Racket is at just now, in words

    def say(self, text: str) -> None:
        text = printable(text.expandtabs())
        if self._live:
            self._live.console.out(text, highlight=False)
        elif self._stream:
            emit([text], self._stream)

    def remark(self, text: str) -> None:
        """Add a line to the last action's."""
        if self._names_work:
            self.say("  " + text)

    def detail(self, text: str) -> None:
        """Say what a meter would show in passing."""
        if self._verbose or (self._names_work and not self._live):
            self.say("  " + text)

    def action(self, action: Action) -> None:
        if self._names_actions:
            self.say(f"{action.kind} {action.name}: {action.stated_reason}")

    def begin(self, verb: str, source: str) -> None:
        self.under_way[verb, source] = f"{verb} {source}"
        if self._verbose:
            self.detail(f"{verb} {source}")

    def end(self, verb: str, source: str) -> None:
        self.under_way.pop((verb, source), None)

    def tell(self, diagnostic: Diagnostic) -> None:
        """Show a diagnostic now, unless it has been shown."""
        if self.as_told(diagnostic):
            return
        self._told[diagnostic._replace(not_built=())] = diagnostic
        if self._live:
            self._live.stop()
        self._show(diagnostic)
        if self._live:
            self._live.start()

    def as_told(self, diagnostic: Diagnostic) -> Diagnostic | None:
        """Return a diagnostic as it was shown, if it was. More may have been counted under it since."""
        return self._told.get(diagnostic._replace(not_built=()))

    @contextmanager
    def meter(self, label: str, total: int | None) -> Iterator[Callable[[str], None]]:
        """Show a meter on a terminal, and yield the function that advances it."""
        if not is_terminal(self._stream) or not self._names_work:
            yield lambda text: None
            return
        from rich import progress
        from rich.console import Console

        counts = [progress.BarColumn(), progress.MofNCompleteColumn()] if total else []
        columns = (
            progress.SpinnerColumn(),
            *counts,
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}", markup=False),
        )
        with progress.Progress(*columns, console=Console(file=self._stream), transient=True) as live:
            task = live.add_task(label, total=total)
            self._live = live
            try:
                yield lambda text: live.update(task, advance=1, description=printable(f"{label}: {text}"))
            finally:
                self._live = None
