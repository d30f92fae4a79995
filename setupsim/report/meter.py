"""The line that shows, on a terminal, that work goes on and what it is."""

import os
from collections.abc import Callable, Iterable
from typing import TextIO

from rich import progress
from rich.console import Console, RenderableType

from setupsim.core.diagnostics import printable
from setupsim.core.paths import directory_as_entered


def start_meter(stream: TextIO | None, total: int | None, state: Callable[[], tuple[int, str]]) -> progress.Progress:
    """`state` is asked, each time that the line is drawn, how much is done and what is under way."""
    here = os.path.join(directory_as_entered() or "", "")

    class Meter(progress.Progress):
        """Asks for the current state each time that it is drawn."""

        def get_renderables(self) -> Iterable[RenderableType]:
            done, work = state()
            for task in self.task_ids:
                self.update(task, completed=done, description=printable(work.replace(f" {here}", " ")))
            return super().get_renderables()

    counts = [progress.BarColumn(), progress.MofNCompleteColumn()] if total else []
    text = progress.TextColumn("{task.description}", markup=False)
    columns = progress.SpinnerColumn(), *counts, progress.TimeElapsedColumn(), text
    meter = Meter(*columns, console=Console(file=stream), transient=True)
    meter.add_task("", total=total)
    meter.start()
    return meter
