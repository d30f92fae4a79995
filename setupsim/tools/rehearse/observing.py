"""A run that checks the disk for changes after each action."""

import os
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, TextIO

from setupsim.core.actions import INSTALLER_KINDS, Action, Observed
from setupsim.core.diagnostics import Diagnostic
from setupsim.core.options import Options
from setupsim.fs.cache import Cache
from setupsim.report.progress import Progress
from setupsim.runner.phases import run_session
from setupsim.runner.session import Result, Session
from setupsim.tools.rehearse.attribution import Attribution, Span
from setupsim.tools.rehearse.difference import Difference
from setupsim.tools.rehearse.overlay_stat import unchanged_check_for
from setupsim.tools.rehearse.protocol import Event, EventReader, Inside
from setupsim.tools.rehearse.text_diffs import TextHistory, hunks
from setupsim.tools.rehearse.writable_folders import is_housekeeping, own_folders


class ObservedRun(NamedTuple):
    """The tables are by the id of an action."""

    result: Result
    actions: list[Action]  # as last planned, and those that ran with what was observed
    printed: dict[str, list[str]]  # while it ran
    rewritten: dict[str, list[str]]  # the files that it wrote without changing them
    refused: dict[str, list[str]]  # the paths that the view kept it from writing
    connections: dict[str, list[str]]  # the addresses that it tried to reach
    errors: dict[str, list[Diagnostic]]
    unmonitored: str  # why `refused` and `connections` are not known, in a view that has no monitor


def begin_looking(difference: Difference, options: Options) -> None:
    """Take the first snapshot. setupsim's cache folder is created first, so that no action is blamed for it."""
    if folder := Cache.of(options).directory:
        with suppress(OSError):
            os.makedirs(folder, exist_ok=True)
    difference.look()


class Observer(Progress):
    """Is notified when each action ends, and attributes to it the changes since the previous one."""

    def __init__(
        self, difference: Difference, inside: Inside | None, stream: TextIO | None = None, *, verbose: bool = False
    ) -> None:
        super().__init__(stream, verbose=verbose)
        self._difference = difference
        self._inside = inside
        self._events = EventReader(inside.log) if inside else None
        self._attribution = Attribution()
        self._history = TextHistory(difference.original_path)
        self._own_folders: list[str] = []
        self._ran: dict[str, Action] = {}
        self._observed: dict[str, Observed] = {}
        self._texts: dict[str, dict[str, tuple[str, str]]] = defaultdict(dict)
        self._printed: dict[str, list[str]] = defaultdict(list)
        self._rewritten: dict[str, list[str]] = defaultdict(list)
        self._refused: dict[str, list[str]] = defaultdict(list)
        self._connections: dict[str, list[str]] = defaultdict(list)
        self._lines: list[str] = []
        self._began: dict[str, int] = {}
        self._spans: list[Span] = []
        self._last: Sequence[Action] = ()

    def run(self, session: Session) -> ObservedRun:
        """Run a session whose progress this is."""
        self._own_folders = list(map(os.path.realpath, own_folders(session.options)))
        begin_looking(self._difference, session.options)
        self._new_events()
        self._history.advance(Observed(created=tuple(self._difference.states)))
        if not session.resources.cache.verifier.is_on:
            session.resources.cached.unchanged_check = lambda: (
                unchanged_check_for(written) if (written := self._difference.written()) else None
            )
        result = run_session(session)
        self.performed(self._last)  # what an installer left in a buffer is written as its process ends
        latest = {action.id: action for action in result.plan.actions}
        # The latest plan is more accurate for actions that did not run, and has those that a pre-installer added.
        latest |= {name: now for name, now in session.planner.actions.items() if name not in self._observed}
        latest |= self._ran
        return ObservedRun(
            result,
            sorted(map(self._with_findings, latest.values()), key=lambda action: action.traits.position),
            printed=dict(self._printed),
            rewritten=dict(self._rewritten),
            refused=dict(self._refused),
            connections=dict(self._connections),
            errors={name: session.results.errors(name) for name in self._ran},
            unmonitored=self._inside.unmonitored if self._inside else "",
        )

    def _with_findings(self, action: Action) -> Action:
        observed = self._observed.get(action.id)
        texts = self._texts[action.id] if action.kind in INSTALLER_KINDS else {}
        modified = observed.modified if observed else ()
        diffs = ((path, hunks(*texts[path])) for path in modified if path in texts)
        return action._replace(observed=observed, diffs=tuple((path, lines) for path, lines in diffs if lines))

    def say(self, text: str) -> None:
        self._lines.append(text)
        super().say(text)

    def action(self, action: Action) -> None:
        super().action(action)
        self._lines.clear()

    def begin(self, verb: str, source: str) -> None:
        self._began[source] = time.monotonic_ns()
        super().begin(verb, source)

    def end(self, verb: str, source: str) -> None:
        if source in self._began:
            self._spans.append(Span(source, self._began.pop(source), time.monotonic_ns()))
        super().end(verb, source)

    def performed(self, batch: Sequence[Action]) -> None:
        if not batch:
            return
        self._last = batch
        self._ran.update((action.id, action) for action in batch)
        changes = self._difference.look()
        for name, event in self._attribution.assign(batch, self._new_events(), self._spans):
            self._note(name, event)
        self._spans.clear()
        shares = list(map(self._attribution.share, changes))
        texts = self._history.advance(changes)
        for name in {action.id for action in batch}.union(*shares):
            now = Observed(*(tuple(share.get(name, ())) for share in shares))
            self._observed[name] = self._observed.get(name, Observed()).then(now)
            for path in texts.keys() & now.modified:
                before, _ = self._texts[name].get(path, texts[path])
                self._texts[name][path] = before, texts[path][1]
        for name, paths in self._attribution.share(self._difference.rewritten).items():
            self._rewritten[name] += paths
        self._printed[batch[0].id] += self._lines
        self._lines.clear()

    def _new_events(self) -> list[Event]:
        return self._events.new_events() if self._events else []

    def _note(self, name: str, event: Event) -> None:
        if event.kind == "write" or event.lineage == [os.getpid()]:  # setupsim reports its own failures
            return
        found = self._connections if event.kind == "network" else self._refused
        if not is_housekeeping(event.target, self._own_folders) and event.target not in found.get(name, ()):
            found[name].append(event.target)
