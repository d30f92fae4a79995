"""A run, with a look at the disk after each action."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple, TextIO

from setupsim.engine.cache import Cache
from setupsim.execution.progress import Progress
from setupsim.execution.run import run_session
from setupsim.execution.session import Result, Session
from setupsim.rehearsal.difference import Difference
from setupsim.rehearsal.places import own_folders
from setupsim.rehearsal.view import REAL, Inside
from setupsim.rehearsal.vouching import voucher_for
from setupsim.values.actions import Action, Observed
from setupsim.values.options import Options
from setupsim.values.paths import upwards


class ObservedRun(NamedTuple):
    result: Result
    actions: list[Action]  # as last planned, and those that ran with what was observed
    printed: dict[str, list[str]]  # by action, while it ran
    rewritten: dict[str, list[str]]  # by action, the files that it wrote without changing them


def difference_in(inside: Inside, options: Options) -> Difference:
    return Difference(inside.layers, REAL, own_folders(options))


def begin_looking(difference: Difference, options: Options) -> None:
    """Take the first look, once setupsim's own cache is there: no action is to seem to have made its folders."""
    if folder := Cache.of(options).directory:
        with suppress(OSError):
            os.makedirs(folder, exist_ok=True)
    difference.look()


class Observer(Progress):
    """Hears of each action as it ends, and puts down to it what has changed since the one before."""

    def __init__(self, difference: Difference, stream: TextIO | None = None, *, verbose: bool = False) -> None:
        super().__init__(stream, verbose=verbose)
        self._difference = difference
        self._ran: dict[str, Action] = {}
        self._observed: dict[str, Observed] = {}
        self._printed: dict[str, list[str]] = {}
        self._rewritten: dict[str, list[str]] = {}
        self._lines: list[str] = []
        self._last: Sequence[Action] = ()

    def run(self, session: Session) -> ObservedRun:
        """Run a session whose progress this is."""
        begin_looking(self._difference, session.options)
        if not session.cache.verifier.is_on:
            session.kept.voucher = lambda: voucher_for(written) if (written := self._difference.written()) else None
        result = run_session(session)
        self.performed(self._last)  # what an installer left in a buffer is written as its process ends
        latest = {action.id: action for action in result.plan.actions}
        # A later plan knows better what came of all that did not run, and has what a pre-installer gave rise to.
        latest |= {name: now for name, now in session.actions.items() if name not in self._observed}
        latest |= self._ran
        actions = [action._replace(observed=self._observed.get(name)) for name, action in latest.items()]
        actions.sort(key=lambda action: action.traits.position)
        return ObservedRun(result, actions, self._printed, self._rewritten)

    def say(self, text: str) -> None:
        self._lines.append(text)
        super().say(text)

    def action(self, action: Action) -> None:
        super().action(action)
        self._lines.clear()

    def performed(self, batch: Sequence[Action]) -> None:
        if not batch:
            return
        self._last = batch
        self._ran.update((action.id, action) for action in batch)
        found = self._difference.look()
        owners = _Owners(batch)
        shares = list(map(owners.share, found))
        rewritten = owners.share(self._difference.rewritten)
        for name in (action.id for action in batch):
            now = Observed(*(tuple(share[name]) for share in shares))
            self._observed[name] = self._observed.get(name, Observed()).then(now)
            self._rewritten.setdefault(name, []).extend(rewritten[name])
        self._printed.setdefault(batch[0].id, []).extend(self._lines)
        self._lines.clear()


class _Owners:
    """Racket does a batch all at once. A path goes to the action that was planned to write nearest to it."""

    def __init__(self, batch: Sequence[Action]) -> None:
        self._names = [action.id for action in batch]
        self._owners: dict[str, str] = {}
        planned = [
            (os.path.realpath(path), action.id)
            for action in (batch if len(batch) > 1 else ())
            for path in (*action.writes, *action.deletes)
        ]
        for path, name in planned:
            self._owners.setdefault(path, name)
        for path, name in planned:
            while (path := os.path.dirname(path)) not in self._owners:
                self._owners[path] = name

    def share(self, paths: Iterable[str]) -> dict[str, list[str]]:
        shares: dict[str, list[str]] = {name: [] for name in self._names}
        for path in paths:
            shares[next(filter(None, map(self._owners.get, upwards(path))), self._names[0])].append(path)
        return shares
