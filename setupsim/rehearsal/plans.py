"""`plan --rehearse`: a run in a view, told as a plan."""

import re
import sys
from collections.abc import Iterable
from functools import partial

from setupsim.execution.session import Session
from setupsim.planner.plan import Plan
from setupsim.rehearsal.observing import ObservedRun, Observer, difference_in
from setupsim.rehearsal.places import places_for
from setupsim.rehearsal.view import Inside, Visit, in_view
from setupsim.values.actions import INSTALLER_KINDS, Action
from setupsim.values.diagnostics import Diagnostic, Place
from setupsim.values.options import Options
from setupsim.views.styles import is_terminal

_READ_ONLY = re.compile(r"Read-only file system|errno=30\b")


def rehearse(options: Options, *, shows_progress: bool = False) -> Plan:
    """Raises SetupError if there is no view."""
    plan: Plan = in_view(partial(places_for, options), Visit(partial(observed_plan, options, shows_progress)))
    return plan


def observed_plan(options: Options, shows_progress: bool, inside: Inside, _: None = None) -> Plan:
    stream = sys.stderr if shows_progress and is_terminal(sys.stderr) else None
    observer = Observer(difference_in(inside, options), stream)
    return _as_plan(observer.run(Session(options, observer)))


def refused_writes(lines: Iterable[str]) -> list[str]:
    """Pick from a program's output, or from errors, what tells of a write that the view did not allow."""
    return list(filter(_READ_ONLY.search, lines))


def _as_plan(run: ObservedRun) -> Plan:
    actions = []
    earlier: set[str] = set()
    for action in run.actions:
        if action.observed and action.kind in INSTALLER_KINDS:
            printed = run.printed.get(action.id, [])
            notes = *action.notes, *(f"printed: {line}" for line in printed)
            action = action._replace(reason="installers are called on every run", notes=notes)
        actions.append(action._replace(after=tuple(filter(earlier.__contains__, action.after)), effects=()))
        earlier.add(action.id)
    return run.result.plan._replace(
        actions=tuple(actions), diagnostics=tuple(diagnostics_of(run)), last_failures=(), is_rehearsed=True
    )


def diagnostics_of(run: ObservedRun) -> list[Diagnostic]:
    """List a run's diagnostics, and say where the view has made it differ from a real one."""
    installers = (action for action in run.actions if action.kind in INSTALLER_KINDS)
    unseen = (warning for action in installers for warning in _unseen(action, run.printed.get(action.id, [])))
    return [*map(_explained, run.result.diagnostics), *unseen]


def _explained(diagnostic: Diagnostic) -> Diagnostic:
    if not refused_writes([diagnostic.message]):
        return diagnostic
    remark = "a private view allows writes only to the installation, the packages, and the home and temporary folders"
    return diagnostic._replace(message=f"{diagnostic.message}\n{remark}; a real run may not meet this error")


def _unseen(action: Action, printed: list[str]) -> list[Diagnostic]:
    """An installer may pass over a command that fails, and then a real run does more than is shown."""
    lines = "\n".join(refused_writes(printed))
    message = f"the {action.kind}er of {action.name} tried to write what the view keeps read-only"
    return [Place().warning("writes-outside", f"{message}, so a real run may do more\n{lines}")] if lines else []
