"""The files that an action's task reads and writes, in the form that doit needs."""

import os
from collections.abc import Iterator, Sequence

from setupsim.core.actions import Action, PlanData
from setupsim.core.effects import CallInstaller, Copy, Render
from setupsim.core.paths import MODULE_SUFFIXES, is_within, nearby, relative_if_possible, resolve
from setupsim.fs.observations import FOLDER


def targets_by_action(plan: PlanData) -> dict[str, list[str]]:
    """Give each installed file to the last action that writes it. doit allows one task for a target."""
    # A task that needs a file which is no longer wanted must find it gone, as it would in a fresh checkout.
    tidying = (action for action in plan.actions if action.kind == "tidy")
    makers = {path: action.id for action in tidying for path in _files_at(action.deletes)}
    makers |= {path: action.id for action in plan.actions for path in _installed(action)}
    targets: dict[str, list[str]] = {}
    for path, maker in makers.items():
        targets.setdefault(maker, []).extend(_spellings(plan, path))
    return targets


def targets_hidden_by_errors(plan: PlanData) -> list[str]:
    """List the files that an earlier run made, and that no action accounts for now because of an error.

    They are targets of the task that reports the error, so that no other task runs on them meanwhile.
    """
    if plan.ok:
        return []
    tops = list(plan.receipt_files)
    info_files = (each.file for each in plan.diagnostics if each.severity == "error" and each.file)
    for folder in {os.path.dirname(file) for file in info_files if os.path.basename(file) in ("info.rkt", "info.ss")}:
        for parent, names, _ in os.walk(_copy(plan, folder)):
            tops += (resolve(parent, name) for name in names if name in ("compiled", "doc"))
    accounted_for = {path for paths in targets_by_action(plan).values() for path in paths}
    hidden = (path for path in _files_at(tops) if path not in accounted_for and not path.endswith(MODULE_SUFFIXES))
    return [spelling for path in hidden for spelling in _spellings(plan, path)]


def _files_at(tops: Sequence[str]) -> list[str]:
    files = [path for path in tops if os.path.isfile(path)]
    files += (resolve(parent, name) for top in tops for parent, _, names in os.walk(top) for name in names)
    return list(dict.fromkeys(files))


def _installed(action: Action) -> Iterator[str]:
    if action.simulated or action.status == "blocked":
        return
    paths = [*action.installs, *action.targets]
    for effect in action.effects:
        if isinstance(effect, Copy) and any(is_within(effect.path, top) for top in action.installs):
            paths += (resolve(effect.path, member.relative) for member in effect.members if member.kind != FOLDER)
    # doit runs a task whose target is missing, even if there is nothing to do.
    yield from (path for path in paths if action.pending or os.path.exists(path))


def _spellings(plan: PlanData, path: str) -> list[str]:
    """doit compares paths as text, and a dodo file may give either an absolute or a relative one."""
    places = dict(plan.places)
    is_ours = any(is_within(path, places[name]) for name in ("sandbox", "destdir") if name in places)
    relative = relative_if_possible(path, os.curdir) if is_ours else nearby(path)
    return list(dict.fromkeys([relative, path]))


def sources_of(plan: PlanData, action: Action) -> list[str]:
    """List the files that an action reads, as the user has them and not as a sandbox's copies."""
    paths = list(action.reads)
    for effect in action.effects:
        if isinstance(effect, Copy):
            paths += (each.source for each in effect.members if isinstance(each.source, str) and each.digest)
        elif isinstance(effect, Render | CallInstaller):
            paths.append(effect.source)
    return list(dict.fromkeys(nearby(_original(plan, path)) for path in paths))


def _copy(plan: PlanData, path: str) -> str:
    return next((copy + path[len(source) :] for copy, source in plan.origins if is_within(path, source)), path)


def _original(plan: PlanData, path: str) -> str:
    return next((source + path[len(copy) :] for copy, source in plan.origins if is_within(path, copy)), path)
