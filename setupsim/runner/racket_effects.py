"""Carrying out the effects that Racket performs."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING

from setupsim.core.actions import Action
from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.effects import CallInstaller, Compile, Export, MakeLauncher, RacketEffect, Render
from setupsim.fs.disk import Disk
from setupsim.fs.traces import Trace, content_of
from setupsim.steps.common.execution.context import Context
from setupsim.steps.compile.execution.batch import Compiling
from setupsim.steps.installers.execution import call_installer
from setupsim.steps.launchers.execution import replace_launcher

if TYPE_CHECKING:
    from setupsim.steps.docs.execution.rendering import Rendering


class RacketWork:
    """Hands each kind of effect to the part of the run that drives Racket for it."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._compiling = Compiling(context)

    @cached_property
    def _rendering(self) -> "Rendering":
        from setupsim.steps.docs.execution.rendering import Rendering

        return Rendering(self._context)

    def _pending_manuals(self) -> set[str]:
        pending = (action for action in self._context.plan.actions if action.pending)
        return {effect.source for action in pending for effect in action.effects if isinstance(effect, Render)}

    def _compile(self, jobs: list[tuple[Action, Compile]]) -> None:
        context = self._context
        manuals = self._pending_manuals()
        self._compiling.compile(jobs, self._load_builder if manuals and context.options.jobs > 1 else lambda: None)
        if manuals and not manuals.issuperset(context.results.modules_built):
            context.progress.compiled(context.results.modules_built)

    def _load_builder(self) -> None:
        """Have another process load the documentation builder while modules compile."""
        self._context.pool.load_builder(self._context.call.start)

    def restore(self, actions: list[Action]) -> list[Action]:
        """Restore from the bytecode cache what it has of some actions' manuals, and return those actions."""
        jobs = _manuals_of(actions)
        return self._rendering.restore(jobs) if jobs else []

    def verify_restored(self, actions: list[Action]) -> None:
        with self._reporting(actions):
            self._rendering.verify_restored(_manuals_of(actions))

    @contextmanager
    def _reporting(self, actions: list[Action]) -> Iterator[None]:
        """Report a Racket or disk failure as an error of each of the actions."""
        context = self._context
        try:
            yield
        except SetupError as error:
            for action in actions:
                context.results.report(action, error.diagnostic)
        except OSError as error:
            for action in actions:
                context.results.report(action, Place(error.filename).error("write-failed", str(error.strerror)))
        finally:
            if context.resources.attempts:
                context.resources.attempts.under_way = lambda: ()

    def perform(self, actions: list[Action]) -> None:
        """Perform the Racket effects of one action or of a batch."""
        context = self._context
        jobs = [(action, effect) for action in actions for effect in action.effects if isinstance(effect, RacketEffect)]
        attempts = context.resources.attempts
        with self._reporting([action for action, _ in jobs]):
            match jobs[0] if jobs else None:
                case _, Compile():
                    self._compile([(action, job) for action, job in jobs if isinstance(job, Compile)])
                case _, Render():
                    self._rendering.render(_manuals_of(actions))
                case action, Export() as export:
                    self._rendering.export(action, export)
                case action, CallInstaller() as installer:
                    if attempts:  # only its own source, since an installer may rewrite its imports
                        text = Trace({installer.source: content_of(Disk(context.cache), installer.source)})
                        attempts.under_way = lambda: [text]
                    call_installer(context, self._compiling, action, installer)
                case action, MakeLauncher() as launcher:
                    replace_launcher(context, action, launcher)


def _manuals_of(actions: list[Action]) -> list[tuple[Action, Render]]:
    return [(action, job) for action in actions for job in action.effects if isinstance(job, Render)]
