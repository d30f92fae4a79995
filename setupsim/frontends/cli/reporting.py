"""Printing what a run has to say: each error when it happens, and the rest at the end."""

import sys
from collections.abc import Iterable, Sequence
from typing import Self, TextIO

from setupsim.core.actions import PlanData
from setupsim.core.diagnostics import Diagnostic, printable
from setupsim.racket.notices import is_first_notice
from setupsim.report.progress import Progress
from setupsim.report.streams import emit
from setupsim.report.styles import styler
from setupsim.report.summaries import diagnostic_lines, failed_lines


def emit_diagnostics(diagnostics: Iterable[Diagnostic], stream: TextIO | None = None, *, verbose: bool = False) -> None:
    stream = stream or sys.stderr
    if found := list(diagnostics):
        emit(diagnostic_lines(found, styler(stream), verbose=verbose), stream)


def emit_notice(plan: PlanData) -> None:
    """Say that plain Racket would not find the checkout's packages, if that is so and has not been said."""
    if plan.checkout_notice and is_first_notice(plan.checkout_overlay):
        emit([f"setupsim: {printable(plan.checkout_notice)}"], sys.stderr)


class Reporter(Progress):
    """The progress of a run that the command line has asked for."""

    def show(self, diagnostic: Diagnostic) -> None:
        emit_diagnostics([diagnostic], verbose=self.verbose)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *details: object) -> None:
        """Have Ctrl-C say what Racket was at, since that is how one finds a macro that loops."""
        if kind is KeyboardInterrupt:
            raise KeyboardInterrupt(*self.under_way.values()) from None

    def emit_rest(self, diagnostics: Sequence[Diagnostic], *, is_brief: bool = False) -> None:
        """Print what has not been told yet, and name the files again whose errors may have scrolled away.

        In a run that `is_brief`, a lone error is still in sight.
        """
        emit_diagnostics((each for each in diagnostics if not self.as_shown(each)), verbose=self.verbose)
        errors = [(each, shown) for each in diagnostics if each.severity == "error" and (shown := self.as_shown(each))]
        if not (is_brief and len(diagnostics) == 1 and all(error == shown for error, shown in errors)):
            emit(failed_lines(errors, verbose=self.verbose))
