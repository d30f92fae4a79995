"""Printing what a run has to say: each error when it happens, and the rest at the end."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TextIO

from setupsim.execution.progress import Progress
from setupsim.values.actions import Outline
from setupsim.values.diagnostics import Diagnostic, printable
from setupsim.views.reports import diagnostic_lines, failed_lines
from setupsim.views.streams import emit
from setupsim.views.styles import styler


def emit_diagnostics(diagnostics: Iterable[Diagnostic], stream: TextIO | None = None, *, verbose: bool = False) -> None:
    stream = stream or sys.stderr
    if found := list(diagnostics):
        emit(diagnostic_lines(found, styler(stream), verbose=verbose), stream)


def emit_notice(plan: Outline) -> None:
    """Say that plain Racket would not find the checkout's packages, if that is so."""
    if plan.checkout_notice:
        emit([f"setupsim: {printable(plan.checkout_notice)}"], sys.stderr)


def new_progress(
    *,
    verbose: bool,
    names_actions: bool = True,
    names_work: bool = True,
    meter_delay: float = 0,
    kind: type[Progress] = Progress,
) -> Progress:
    def show(diagnostic: Diagnostic) -> None:
        emit_diagnostics([diagnostic], verbose=verbose)

    return kind(
        sys.stdout,
        verbose=verbose,
        names_actions=names_actions,
        names_work=names_work,
        meter_delay=meter_delay,
        show=show,
    )


def emit_rest(progress: Progress, diagnostics: Iterable[Diagnostic], *, verbose: bool, is_brief: bool = False) -> None:
    """Print what has not been told yet, and name the files again whose errors may have scrolled away.

    In a run that `is_brief`, a lone error is still in sight.
    """
    found = list(diagnostics)
    emit_diagnostics((each for each in found if not progress.as_told(each)), verbose=verbose)
    errors = [(each, shown) for each in found if each.severity == "error" and (shown := progress.as_told(each))]
    if not (is_brief and len(found) == 1 and all(error == shown for error, shown in errors)):
        emit(failed_lines(errors, verbose=verbose))


@contextmanager
def naming_interrupted_work(progress: Progress) -> Iterator[None]:
    """Have Ctrl-C say what Racket was at, since that is how one finds a macro that loops."""
    try:
        yield
    except KeyboardInterrupt:
        raise KeyboardInterrupt(*progress.under_way.values()) from None
