"""A plan's actions by step and package, as every summary shows them."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby

from setupsim.core.actions import Action, Kind

_NAMED = 8  # files in one folder


def by_step(actions: Iterable[Action]) -> list[tuple[Kind, list[Action]]]:
    return [(kind, list(found)) for kind, found in groupby(actions, lambda action: action.traits)]


def by_package(actions: Iterable[Action]) -> dict[str, list[Action]]:
    """Group actions by package, or else by top-level collection, or else by their own name."""
    groups: dict[str, list[Action]] = {}
    for action in actions:
        owner = action.package or (action.collection or "").partition("/")[0] or action.name
        groups.setdefault(owner, []).append(action)
    return groups


def outermost(paths: tuple[str, ...]) -> tuple[str, ...]:
    """Collapse a large folder into one entry. Small ones, such as an installer's, are listed file by file."""
    listed = set(paths)
    below = Counter(folder for path in paths for folder in _folders_above(path, listed))
    large = {folder for folder, count in below.items() if count > _NAMED}
    kept = (path for path in paths if large.isdisjoint(_folders_above(path, listed)))
    return tuple(
        f"{path}{os.sep} ({below[path]} inside)" if path in large else path
        for path in kept
        if path in large or path not in below
    )


def _folders_above(path: str, listed: set[str]) -> Iterator[str]:
    while (path := os.path.dirname(path)) in listed:
        yield path


def deletions(action: Action) -> tuple[str, ...]:
    return outermost(action.observed.deleted) if action.observed and not action.simulated else action.deletes


def lasting_deletions(action: Action) -> list[str]:
    """List an action's deletions, except bytecode, which can be rebuilt."""
    return [path for path in deletions(action) if not path.endswith((".zo", ".dep"))]
