"""`plan --rehearse`: a run in a view, reported as a plan."""

import sys
from functools import partial

from setupsim.core.actions import INSTALLER_KINDS
from setupsim.core.diagnostics import with_warnings_denied
from setupsim.core.options import Options
from setupsim.plan.plan import Plan
from setupsim.report.styles import is_terminal
from setupsim.runner.session import Session
from setupsim.tools.rehearse.difference import difference_in
from setupsim.tools.rehearse.observing import ObservedRun, Observer
from setupsim.tools.rehearse.protocol import Call, Inside
from setupsim.tools.rehearse.refusals import diagnostics_of
from setupsim.tools.rehearse.view import in_view
from setupsim.tools.rehearse.writable_folders import own_folders, places_for


def rehearse(options: Options, *, shows_progress: bool = False) -> Plan:
    """Raises SetupError if there is no view."""
    plan: Plan = in_view(
        partial(places_for, options), Call(partial(observed_plan, options, shows_progress=shows_progress))
    )
    return plan


def observed_plan(options: Options, inside: Inside, _: None = None, *, shows_progress: bool) -> Plan:
    stream = sys.stderr if shows_progress and is_terminal(sys.stderr) else None
    observer = Observer(difference_in(inside, own_folders(options)), inside, stream)
    plan = _as_plan(observer.run(Session(options, observer)))
    return plan._replace(diagnostics=with_warnings_denied(plan.diagnostics)) if options.deny_warnings else plan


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
