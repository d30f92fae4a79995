"""`pkg --rehearse`: raco pkg in a view, and then the setup that it asks for."""

import os
import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from setupsim.core.actions import Action, Kind, Observed
from setupsim.core.diagnostics import Diagnostic, Place, UsageError
from setupsim.core.options import Options
from setupsim.core.paths import is_within_any
from setupsim.core.quoting import command_line
from setupsim.model.installation import installation_of
from setupsim.plan.plan import Plan
from setupsim.tools.pkg.command import change_packages, is_changing
from setupsim.tools.pkg.removed_files import keeping_added_files
from setupsim.tools.pkg.unfinished import note_unfinished
from setupsim.tools.rehearse.difference import difference_in
from setupsim.tools.rehearse.observing import begin_looking
from setupsim.tools.rehearse.plans import observed_plan
from setupsim.tools.rehearse.protocol import Call, Inside
from setupsim.tools.rehearse.view import in_view
from setupsim.tools.rehearse.writable_folders import collection_folders, own_folders, places_for

_PKG = Kind("pkg", "Packages")


class _Changed(NamedTuple):
    status: int
    setups: list[Options]
    observed: Observed
    warnings: tuple[Diagnostic, ...]


class _Uncovered(NamedTuple):
    """The folders that raco pkg has linked, and that the view does not let setup write in."""

    folders: tuple[str, ...]


def rehearse_pkg(options: Options, arguments: list[str]) -> Plan:
    if not is_changing(arguments):
        raise UsageError("--rehearse is for install, update, remove and migrate")
    calls = Call(partial(_change, options, arguments), has_network=True), Call(partial(_set_up, options, arguments))
    folders = tuple(named_folders(arguments))
    outcome = in_view(partial(places_for, options, *folders), *calls)
    if isinstance(outcome, _Uncovered):  # a catalog has named them, which nobody could know beforehand
        calls = calls[0], Call(partial(_set_up, options, arguments, is_last_try=True))
        outcome = in_view(partial(places_for, options, *folders, *outcome.folders), *calls)
    assert isinstance(outcome, Plan)
    return outcome


def named_folders(arguments: list[str]) -> Iterator[str]:
    """List the arguments that may be folders for raco pkg to link, or to clone or install into."""
    for before, word in zip(["", *arguments], arguments, strict=False):
        path = unquote(urlsplit(word).path) if re.match("file://", word) else word
        if os.path.isdir(path) or before in ("--clone", "--scope-dir"):
            yield os.path.abspath(path)


def _change(options: Options, arguments: list[str], inside: Inside, _: None) -> _Changed:
    os.dup2(2, 1)  # the report has standard output to itself
    difference = difference_in(inside, own_folders(options))
    begin_looking(difference, options)
    kept: list[Diagnostic] = []
    with keeping_added_files(options, arguments, kept.append) as backups:
        status, setups = change_packages(options, arguments, backups)
    note_unfinished(options, None)  # as the command does at its end
    return _Changed(status, setups, difference.look(), tuple(kept))


def _set_up(
    options: Options, arguments: list[str], inside: Inside, changed: _Changed, *, is_last_try: bool = False
) -> Plan | _Uncovered:
    tops = [top for top, _ in inside.layers]
    folders = map(os.path.realpath, collection_folders(installation_of(options)))
    uncovered = tuple(folder for folder in folders if os.path.isdir(folder) and not is_within_any(folder, tops))
    if uncovered and not is_last_try:
        return _Uncovered(uncovered)
    reason = command_line(["raco", "pkg", *arguments])
    name = arguments[0]
    first = Action(f"pkg:{name}", _PKG.name, name, None, "run", reason, traits=_PKG, observed=changed.observed)
    failure = Place().error("pkg-failed", f"raco pkg ended with status {changed.status}")
    plan = Plan(
        actions=(first,), diagnostics=(*changed.warnings, *([failure] if changed.status else [])), is_rehearsed=True
    )
    for wanted in changed.setups:
        later = observed_plan(wanted, inside, shows_progress=True)
        actions = {action.id: action for action in plan.actions}
        for action in later.actions:
            earlier = actions[action.id].observed if action.id in actions else None
            observed = earlier.then(action.observed or Observed()) if earlier else action.observed
            actions[action.id] = action._replace(observed=observed)
        diagnostics = tuple(dict.fromkeys([*plan.diagnostics, *later.diagnostics]))
        plan = later._replace(actions=tuple(actions.values()), diagnostics=diagnostics)
    return plan
