"""Performing one action, or a batch of actions, when doit runs its task."""

import os
from collections.abc import Iterable

from setupsim.core.actions import Action, Kind
from setupsim.core.diagnostics import Diagnostic, Place
from setupsim.core.effects import CallInstaller, Effect, RacketEffect, Remove, Render
from setupsim.core.paths import is_within, nearby
from setupsim.fs.writing import Files
from setupsim.runner.file_effects import apply
from setupsim.runner.planning import RunPlanner
from setupsim.runner.racket_effects import RacketWork
from setupsim.steps.common.execution.context import Context


class Executor:
    """With `is_whole_run`, every action will be requested, so a whole batch runs at the first request."""

    def __init__(self, planner: RunPlanner, context: Context, *, is_whole_run: bool) -> None:
        self._planner = planner
        self._context = context
        self._is_whole_run = is_whole_run
        self._racket = RacketWork(context)
        self._attempted = context.results.attempted
        self._failed: dict[str, Kind] = {}
        # Manuals that were rendered before the others. They are rendered again if they depend on any of those.
        self._rendered_early: set[str] | None = None

    def perform(self, action: Action) -> list[Diagnostic]:
        """Perform an action, and return its errors. An up-to-date action is repeated, as `doit -a` requires."""
        self._planner.enter(action.traits.phase)
        now = self._planner.actions.get(action.id)  # as currently planned, after its prerequisites
        if now and now.is_stopped_by_error:
            return [Place().error("blocked", f"{now.id}: {now.reason}")]
        is_wanted = now and (now.pending or action.status == "fresh")
        if now and is_wanted and now.id not in self._attempted and not self._has_stopped():
            self._attempt(now)
        return self._context.results.errors(action.id)

    def _has_stopped(self) -> bool:
        if self._context.options.fail_fast:
            return bool(self._failed) or not self._context.plan.ok
        return any(kind.stops_run_on_failure for kind in self._failed.values())

    def _attempt(self, action: Action) -> None:
        kind = action.traits
        if kind.chained and any(self._failed[name].chained for name in action.after if name in self._failed):
            self._failed[action.id] = kind
        elif kind.batched and (self._is_whole_run or kind.always_runs_as_batch) and not action.simulated:
            self._attempt_all(kind)
        else:
            self._perform_batch([action])
        self._attempted[action.id] = action

    def _attempt_all(self, kind: Kind) -> None:
        """Do all actions of a kind. One without effects can be decided only once the others are done."""
        while batch := [action for action in self._waiting(kind) if action.effects]:
            if self._restore(batch):
                continue
            first = _edited_manual_first(batch) if self._rendered_early is None else batch
            self._perform_batch(first)
            if len(first) < len(batch):
                self._rendered_early = {action.id for action in first if action.id not in self._failed}
            if self._waiting(kind):
                self._planner.replan()

    def _waiting(self, kind: Kind) -> list[Action]:
        finished = self._attempted.keys() - (self._rendered_early or ())
        actions = self._context.plan.actions
        return [action for action in actions if action.pending and action.traits == kind and action.id not in finished]

    def _restore(self, batch: list[Action]) -> bool:
        """Restore what the bytecode cache has of a batch of manuals. The next plan checks them like any others."""
        context = self._context
        restored = self._racket.restore([action for action in batch if not self._missing_module(action)])
        if restored:
            context.progress.performed(restored)
            self._planner.replan()
        pending = {action.id for action in context.plan.actions if action.pending}
        accepted = [action for action in restored if action.id not in pending]
        for action in accepted:
            context.progress.action(action._replace(reason="restored from the bytecode cache"))
            self._attempted[action.id] = action
            context.results.performed.append(action)
        if accepted and context.cache.verifier.is_on:
            self._racket.verify_restored(accepted)
            self._planner.replan()
        return bool(restored)

    def _perform_batch(self, batch: list[Action]) -> None:
        context = self._context
        self._attempted.update((action.id, action) for action in batch)
        if self._rendered_early:
            self._rendered_early -= {action.id for action in batch}
        working = [action for action in batch if action.effects or (action.simulated and action.status == "run")]
        for action in working:
            if module := self._missing_module(action):
                context.results.skip_for(action, module)
            else:
                context.progress.action(action)
                self._apply(action, action.effects[: _racket_position(action)])
        self._racket.perform(self._without_failed(working))
        for action in self._without_failed(working):
            self._apply(action, action.effects[_racket_position(action) :])
        done = {action.id for action in context.results.performed} if self._rendered_early is not None else ()
        context.results.performed += (action for action in self._without_failed(working) if action.id not in done)
        context.progress.performed(working)

    def _missing_module(self, action: Action) -> str | None:
        """Return the source of a manual or an installer, if this run failed to compile it."""
        for effect in action.effects:
            if isinstance(effect, Render | CallInstaller) and self._context.results.failures.cause_of(effect.source):
                return effect.source
        return None

    def _without_failed(self, actions: list[Action]) -> list[Action]:
        self._failed.update((action.id, action.traits) for action in actions if self._context.results.errors(action.id))
        return [action for action in actions if action.id not in self._failed]

    def _apply(self, action: Action, effects: Iterable[Effect]) -> None:
        context = self._context
        files = Files(
            context.plan.boundary, lambda warning: context.results.report(action, warning), anywhere=action.anywhere
        )
        for effect in effects:
            try:
                if not isinstance(effect, RacketEffect):
                    apply(effect, files)
                if isinstance(effect, Remove) and effect.notice and not os.path.lexists(effect.path):
                    context.progress.say(f"Deleted {nearby(effect.path)}: {effect.notice}")
            except OSError as error:
                path = getattr(effect, "path", error.filename)
                where = f" ({error.filename})" if error.filename not in (None, path) else ""
                message = f"{action.id} failed: {error.strerror}{where}"
                context.results.report(
                    action, Place(path).error("write-failed", message, "nothing is lost; run again to finish")
                )
                return


def _edited_manual_first(batch: list[Action]) -> list[Action]:
    """Choose the one edited manual, if the others only depend on it or list it. Otherwise choose the whole batch."""
    jobs = {action.id: job for action in batch for job in action.effects if isinstance(job, Render)}
    if len(jobs) < len(batch):
        return batch
    match [jobs[action.id] for action in batch if action.status == "run" and jobs[action.id].weight]:
        case [job] if job.is_edited:  # the builder takes all the manuals in and below a directory
            return [action for action in batch if is_within(jobs[action.id].directory, job.directory)]
    return batch


def _racket_position(action: Action) -> int:
    """Return the index of the action's first Racket effect, or the number of effects if there is none."""
    effects = action.effects
    return next((index for index, effect in enumerate(effects) if isinstance(effect, RacketEffect)), len(effects))
