"""Telling the user what a run is doing."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from setupsim.values.actions import Action
from setupsim.values.diagnostics import printable


class Progress:
    """A live meter on a terminal, plain lines elsewhere, and nothing without a stream."""

    def __init__(self, stream: TextIO | None = None, *, verbose: bool = False, names_actions: bool = True) -> None:
        self._stream, self._verbose, self._names_actions = stream, verbose, names_actions
        self._live: Any = None

    def say(self, text: str) -> None:
        text = printable(text.expandtabs())
        if self._live:
            self._live.console.out(text, highlight=False)
        elif self._stream:
            try:
                print(text, file=self._stream, flush=True)
            except BrokenPipeError:
                self._stream = None  # a reader that has gone is no reason to leave setup half done

    def detail(self, text: str) -> None:
        """What the meter shows in passing."""
        if not self._live or self._verbose:
            self.say("  " + text)

    def action(self, action: Action) -> None:
        if self._names_actions:
            self.say(f"{action.kind} {action.name}: {action.reason}{' (simulated)' * action.simulated}")

    @contextmanager
    def meter(self, label: str, total: int | None) -> Iterator[Callable[[str], None]]:
        if not self._stream or not self._stream.isatty() or os.environ.get("TERM") == "dumb":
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
