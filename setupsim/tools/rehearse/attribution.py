"""Attributing the events seen in a view to the actions that caused them."""

import os
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from setupsim.core.actions import INSTALLER_KINDS, Action
from setupsim.core.effects import Compile
from setupsim.core.paths import upwards
from setupsim.tools.rehearse.monitor import all_processes
from setupsim.tools.rehearse.protocol import Event


class Span(NamedTuple):
    """The time during which a module was being compiled, by the monotonic clock."""

    source: str
    began: int
    ended: int


class Attribution:
    """Racket does a batch of actions all at once, in several processes, and an installer may leave one running."""

    def __init__(self) -> None:
        self._starters: dict[int, str] = {}  # the processes that installers have left, each with its action
        # These give a path's action.
        self._recent: dict[str, str] = {}  # the first of the latest batch to write it
        self._earlier: dict[str, str] = {}  # one of an earlier batch that wrote it
        self._planned: dict[str, str] = {}  # the only one of the latest batch that was planned to write it
        self._nearest: dict[str, str] = {}  # one that was planned to write it, or in it
        self._first = ""

    def assign(self, batch: Sequence[Action], events: list[Event], spans: list[Span]) -> list[tuple[str, Event]]:
        """Return each event of a finished batch with the id of the action that caused it."""
        self._note_plans(batch)
        compilers = {
            source: action.id
            for action in batch
            for effect in action.effects
            if isinstance(effect, Compile)
            for source in effect.sources
        }
        # A worker ends each job by writing a planned file. So, going backwards, that write identifies the job.
        next_planned: dict[int, str] = {}
        assigned = []
        for event in reversed(events):
            worker = _worker_of(event)
            planned = self._planner_of(event.target) if event.kind == "write" else None
            if planned:
                next_planned[event.thread] = next_planned[worker] = planned
            under_way = [compilers.get(each.source) for each in spans if each.began <= event.time <= each.ended]
            guesses = next_planned.get(event.thread), next_planned.get(worker), *reversed(under_way)
            possible = [name for name in guesses if name and (name in under_way or not any(under_way))]
            name = planned or self._starter_of(event) or next(iter(possible), self._nearest_to(event.target))
            assigned.append((name, event))
        self._earlier |= self._recent
        self._recent = {event.target: name for name, event in assigned if event.kind == "write"}
        if batch[0].kind in INSTALLER_KINDS:
            self._starters = {process: self._starters.get(process, self._first) for process in all_processes()}
        return assigned[::-1]

    def share(self, paths: Iterable[str]) -> dict[str, list[str]]:
        """Sort changed paths by action. What is in a folder that was renamed has no event of its own."""
        shares: dict[str, list[str]] = {}
        for path in paths:
            shares.setdefault(self._writer_of(path), []).append(path)
        return shares

    def _writer_of(self, path: str) -> str:
        if name := self._recent.get(path) or self._planner_of(path):
            return name
        by_folder = next(filter(None, map(self._recent.get, upwards(path))), None)
        return by_folder or self._earlier.get(path) or self._nearest_to(path)  # an earlier one may have left it open

    def _note_plans(self, batch: Sequence[Action]) -> None:
        self._first = batch[0].id
        planners: dict[str, list[str]] = {}
        if len(batch) > 1:
            for action in batch:
                for path in {*action.writes, *action.deletes}:
                    planners.setdefault(os.path.realpath(path), []).append(action.id)
        self._planned = {path: names[0] for path, names in planners.items() if len(names) == 1}
        self._nearest = {path: names[0] for path, names in planners.items()}
        for path, name in list(self._nearest.items()):
            while (path := os.path.dirname(path)) not in self._nearest:
                self._nearest[path] = name

    def _planner_of(self, path: str) -> str | None:
        return next(filter(None, map(self._planned.get, upwards(path))), None)

    def _nearest_to(self, path: str) -> str:
        return next(filter(None, map(self._nearest.get, upwards(path))), self._first)

    def _starter_of(self, event: Event) -> str | None:
        is_attached = event.lineage[-1:] == [os.getpid()]
        below_worker = event.lineage[:-2] if is_attached else event.lineage
        return next(filter(None, map(self._starters.get, reversed(below_worker))), None)


def _worker_of(event: Event) -> int:
    """Name the process that this one started, and from which an event's process descends."""
    return event.lineage[-2] if len(event.lineage) > 1 else event.thread
