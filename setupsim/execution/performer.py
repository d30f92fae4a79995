"""Performing an action when doit says to."""

from setupsim.execution.file_effects import apply
from setupsim.execution.files import Files
from setupsim.execution.racket_effects import RacketWork
from setupsim.execution.session import Session
from setupsim.values.actions import Action, Kind
from setupsim.values.diagnostics import Diagnostic, Place
from setupsim.values.effects import RacketEffect


class Performer:
    """With `whole`, every action is going to be asked for, so a batch can be done at the first request."""

    def __init__(self, session: Session, *, whole: bool) -> None:
        self._session, self._whole = session, whole
        self._racket = RacketWork(session.options, session.cache, session.pool, session.progress, self._report)
        self._attempted = session.attempted
        self._failed: dict[str, Kind] = {}

    def is_due(self, action: Action) -> bool:
        now = self._current(action)
        return bool(
            now and (now.pending or now.id in self._attempted or (now.status == "blocked" and not now.deferred))
        )

    def perform(self, action: Action) -> list[Diagnostic]:
        """Returns the errors. A fresh action is done over, which is what `doit -a` asks for."""
        now = self._current(action)
        if now and now.status == "blocked" and not now.deferred:
            return [Place().error("blocked", f"{now.id}: {now.reason}")]
        if (
            now
            and (now.pending or action.status == "fresh")
            and now.id not in self._attempted
            and not self._has_stopped()
        ):
            self._attempt(now)
        return self._session.errors(action.id)

    def _current(self, action: Action) -> Action | None:
        """What has become of `action`, now that all that it comes after has run."""
        self._session.enter(action.traits.phase)
        return self._session.actions.get(action.id)

    def _has_stopped(self) -> bool:
        if self._session.options.fail_fast:
            return bool(self._failed) or not self._session.plan.ok
        return any(kind.vital for kind in self._failed.values())

    def _attempt(self, action: Action) -> None:
        kind = action.traits
        if kind.chained and any(self._failed[name].chained for name in action.after if name in self._failed):
            self._failed[action.id] = kind
        elif kind.batched and (self._whole or kind.entwined) and not action.simulated:
            while batch := self._waiting(kind, ready=True):
                self._carry_out(batch)
                if self._waiting(kind, ready=False):
                    self._session.replan()  # for those that could only be decided once this batch was done
        else:
            self._carry_out([action])
        self._attempted[action.id] = action

    def _waiting(self, kind: Kind, *, ready: bool) -> list[Action]:
        pending = (action for action in self._session.plan.actions if action.traits == kind and action.pending)
        return [action for action in pending if action.id not in self._attempted and bool(action.effects) == ready]

    def _carry_out(self, batch: list[Action]) -> None:
        session = self._session
        self._attempted.update((action.id, action) for action in batch)
        working = [action for action in batch if action.effects or (action.simulated and action.status == "run")]
        for action in working:
            session.progress.action(action)
            self._apply(action, before_racket=True)
        if call := session.call:
            self._racket.perform(call, session.plan, [a for a in working if a.id not in self._failed])
        for action in working:
            if action.id not in self._failed:
                self._apply(action, before_racket=False)
        session.performed += [action for action in working if action.id not in self._failed]

    def _apply(self, action: Action, *, before_racket: bool) -> None:
        boundary, effects = self._session.plan.boundary, action.effects
        files = Files(boundary, lambda warning: self._report(action, warning), anywhere=action.anywhere)
        split = next((index for index, effect in enumerate(effects) if isinstance(effect, RacketEffect)), len(effects))
        for effect in effects[:split] if before_racket else effects[split:]:
            try:
                if not isinstance(effect, RacketEffect):
                    apply(effect, files)
            except OSError as error:
                path = getattr(effect, "path", error.filename)
                where = f" ({error.filename})" if error.filename not in (None, path) else ""
                message = f"{action.id} failed: {error.strerror}{where}"
                self._report(action, Place(path).error("write-failed", message, "nothing is lost; run again to finish"))
                return

    def _report(self, action: Action, problem: Diagnostic) -> None:
        self._session.report(action, problem)
        if problem.severity == "error":
            self._failed[action.id] = action.traits
