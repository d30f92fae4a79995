"""Short names for paths, and the wording that the text, graph and HTML reports share."""

import os
import re
from collections.abc import Iterable, Iterator

from setupsim.core.actions import INSTALLER_KINDS, Action, Observed, PlanData
from setupsim.core.diagnostics import Diagnostic, counted, printable
from setupsim.core.paths import nearby, upwards

POINTER_TO_REHEARSAL = "--rehearse shows what the installers do."


class ShortPaths:
    """Writes a path as `<user-lib>/x.so`, by the nearest directory that has a name, alike on every system."""

    def __init__(self, places: Iterable[tuple[str, str]]) -> None:
        self._names = {path: name for name, path in places}

    def __call__(self, path: str) -> str:
        for directory in filter(self._names.get, upwards(path)):
            return f"<{self._names[directory]}>{path[len(directory) :].replace(os.sep, '/')}"
        return nearby(path)

    def within(self, text: str) -> str:
        """Shorten every path in a text."""
        for path in sorted(self._names, key=len, reverse=True):
            text = text.replace(path, f"<{self._names[path]}>")
        text = re.sub(r"<[\w:-]+>\S+", lambda short: short[0].replace(os.sep, "/"), text)
        return text.replace(os.path.join(os.getcwd(), ""), "")


def status_word(action: Action) -> str:
    return "deferred" if action.deferred else action.status


def problem_counts(diagnostics: Iterable[Diagnostic]) -> list[str]:
    severities = [diagnostic.severity for diagnostic in diagnostics]
    return [counted(severities.count(name), name) for name in ("error", "warning") if name in severities]


def has_unknown_effects(plan: PlanData) -> bool:
    called = (action for action in plan.actions if action.pending and not action.simulated)
    return not plan.is_rehearsed and any(action.kind in INSTALLER_KINDS for action in called)


def observed_counts(actions: Iterable[Action]) -> str:
    observed = [action.observed for action in actions if action.observed]
    parts = []
    for change in Observed._fields:
        paths = {path for each in observed for path in getattr(each, change)}
        if paths:
            parts.append(f"{len(paths)} {change}")
    return ", ".join(parts)


def diff_lines(action: Action, short: ShortPaths) -> Iterator[str]:
    """Yield a unified diff of the text files that an installer has modified in a rehearsal."""
    for path, hunks in action.diffs:
        for line in f"--- {short(path)}", f"+++ {short(path)}", *hunks:
            yield "\t".join(map(printable, line.split("\t")))


def plan_summary(plan: PlanData) -> str:
    simulated = sum(action.simulated and action.pending for action in plan.actions)
    if plan.is_rehearsed:
        ran = [action for action in plan.actions if action.observed]
        parts = [counted(len(ran), "action")]
        if simulated:
            parts.append(f"{simulated} simulated")
        parts.append(observed_counts(plan.actions) or "no change")
        return ", ".join(parts + problem_counts(plan.diagnostics)) + "; nothing real was changed"
    words = [status_word(action) for action in plan.actions]
    deletions = sum(len(action.deletes) for action in plan.actions)
    parts = []
    if "run" in words:
        parts.append(f"{words.count('run')} to run")
    elif "maybe" not in words and "blocked" not in words:
        parts.append("nothing to do")
    parts += [f"{words.count(word)} {word}" for word in ("maybe", "blocked", "deferred", "fresh") if word in words]
    if simulated:
        parts.append(f"{simulated} simulated")
    if restores := sum(action.restores for action in plan.actions):
        parts.append(f"{counted(restores, 'module')} from the bytecode cache")
    if deletions:
        parts.append(counted(deletions, "deletion"))
    return ", ".join(parts + problem_counts(plan.diagnostics))
