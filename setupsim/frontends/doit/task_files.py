"""The files that an action's task reads and writes, in the form that doit needs."""

import os
from collections.abc import Iterator

from setupsim.core.actions import Action, PlanData
from setupsim.core.effects import CallInstaller, Copy, Render
from setupsim.core.paths import is_within, nearby, relative_if_possible, resolve
from setupsim.fs.observations import FOLDER


def targets_by_action(plan: PlanData) -> dict[str, list[str]]:
    """Give each installed file to the last action that writes it. doit allows one task for a target."""
    makers = {path: action.id for action in plan.actions for path in _installed(action)}
    targets: dict[str, list[str]] = {}
    for path, maker in makers.items():
        targets.setdefault(maker, []).extend(_spellings(plan, path))
    return targets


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


def _original(plan: PlanData, path: str) -> str:
    return next((source + path[len(copy) :] for copy, source in plan.origins if is_within(path, copy)), path)
