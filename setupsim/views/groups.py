"""A plan's actions by step and package, as every summary shows them."""

from collections.abc import Iterable
from itertools import groupby

from setupsim.values.actions import Action, Kind


def by_step(actions: Iterable[Action]) -> list[tuple[Kind, list[Action]]]:
    return [(kind, list(found)) for kind, found in groupby(actions, lambda action: action.traits)]


def by_package(actions: Iterable[Action]) -> dict[str, list[Action]]:
    """Group actions by package, or else by top-level collection, or else by their own name."""
    groups: dict[str, list[Action]] = {}
    for action in actions:
        owner = action.package or (action.collection or "").partition("/")[0] or action.name
        groups.setdefault(owner, []).append(action)
    return groups


def lasting_deletions(action: Action) -> list[str]:
    """List an action's deletions, but for bytecode, which can be made again."""
    return [path for path in action.deletes if not path.endswith((".zo", ".dep"))]
