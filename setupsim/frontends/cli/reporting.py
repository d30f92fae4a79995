"""Printing diagnostics: each error when it happens, and the rest at the end of the run."""

import sys
from collections.abc import Iterable, Sequence
from typing import Self, TextIO

from setupsim.core.actions import PlanData
from setupsim.core.diagnostics import Diagnostic, printable
from setupsim.racket.overlay.notices import is_first_notice
from setupsim.report.progress import Progress
from setupsim.report.streams import emit
from setupsim.report.styles import styler
from setupsim.report.summaries import diagnostic_lines, failed_lines


def emit_diagnostics(diagnostics: Iterable[Diagnostic], stream: TextIO | None = None, *, verbose: bool = False) -> None:
    stream = stream or sys.stderr
    if found := list(diagnostics):
        emit(diagnostic_lines(found, styler(stream), verbose=verbose), stream)


def emit_notice(plan: PlanData) -> None:
    """Print, once for each checkout, that plain Racket would not find its packages."""
    if plan.checkout_notice and is_first_notice(plan.checkout_overlay):
        emit([f"setupsim: {printable(plan.checkout_notice)}"], sys.stderr)


class Reporter(Progress):
    """Prints the progress of a run on the command line."""

    def show(self, diagnostic: Diagnostic) -> None:
        emit_diagnostics([diagnostic], verbose=self.verbose)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *details: object) -> None:
        """On Ctrl-C, report what Racket was working on. That is how a user finds a macro that loops."""
        if kind is KeyboardInterrupt:
            raise KeyboardInterrupt(*self.under_way.values()) from None

    def emit_rest(self, diagnostics: Sequence[Diagnostic], *, is_brief: bool = False) -> None:
        """Print the diagnostics not yet reported, and list again the files whose errors may have scrolled away.

        With `is_brief`, a single error is assumed to be still on screen.
        """
        emit_diagnostics((each for each in diagnostics if not self.as_shown(each)), verbose=self.verbose)
        errors = [(each, shown) for each in diagnostics if each.severity == "error" and (shown := self.as_shown(each))]
        is_still_on_screen = is_brief and len(diagnostics) == 1 and all(error == shown for error, shown in errors)
        if not is_still_on_screen:
            emit(failed_lines(errors, verbose=self.verbose))
