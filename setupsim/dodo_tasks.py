"""Setup's tasks inside someone's own doit run, where any of them may be selected, and other processes may run them."""

import multiprocessing
import os
import secrets
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from doit.exceptions import InvalidDodoFile, TaskFailed
from doit.task import DelayedLoader, Task, dict_to_task

from setupsim.arguments import parse_options
from setupsim.execution.performer import Performer
from setupsim.execution.progress import Progress
from setupsim.execution.run import finish, run_all
from setupsim.execution.session import Session
from setupsim.execution.tasks import task_definition
from setupsim.planner.kept_plan import current_plan
from setupsim.values.actions import Action, Phase
from setupsim.values.diagnostics import Diagnostic, SetupError, UsageError
from setupsim.values.options import Options
from setupsim.views.reports import new_launchers
from setupsim.views.text import plan_text

_NEEDS = "_needs:"  # doit hides a task whose name begins with an underscore
_GUESTS: dict[str, "_Guest"] = {}


def task_creator(arguments: Iterable[str | os.PathLike[str]]) -> Callable[[], Iterator[dict[str, Any]]]:
    def create() -> Iterator[dict[str, Any]]:
        # doit has changed to the dodo file's directory by now, and relative paths start there.
        try:
            options = parse_options(arguments)
        except UsageError as error:
            raise InvalidDodoFile(f"setupsim: {error}") from None
        yield from dodo_tasks(options)

    return create


def dodo_tasks(options: Options) -> Iterator[dict[str, Any] | Task]:
    """Yield one task for each action, named by its id, in a group named by its kind."""
    guest = _Guest(options)
    actions = guest.session.plan.actions
    # A blocked task fails, and should not take with it those that merely come later.
    names = [action.id for action in actions if action.status != "blocked"]
    preparing = [action.id for action in actions if action.calls_racket and action.traits.phase == Phase.PREPARE]
    waiting = [action.id for action in actions if action.traits.phase > Phase.PREPARE] + ["setup"] if preparing else []
    for name in waiting:
        yield Task(_NEEDS + name, None, loader=DelayedLoader(partial(guest.arisen, name), executed=preparing[-1]))
    for kind in dict.fromkeys(action.traits for action in actions):
        yield {"basename": kind.name, "name": None, "doc": kind.heading}
    known = set(names)
    for action in actions:
        task = guest.task(action, known)
        task |= {"basename": action.kind, "name": action.id.removeprefix(action.kind + ":")}
        if action.id in waiting:
            task["task_dep"].append(_NEEDS + action.id)
        cleaning = [(guest.clean, [action.name])] if action.traits.cleanable else []
        yield task | {"clean": cleaning, "teardown": [guest.stop]}
    yield {
        "basename": "setup",
        "doc": "All of setup, and its report",
        "actions": [guest.report],
        "uptodate": [guest.has_nothing_to_report],
        "task_dep": [*names, _NEEDS + "setup"] if preparing else names,
        "clean": [(guest.clean, [None])],
        "io": {"capture": False},
        "verbosity": 2,
    }


class _Handle(NamedTuple):
    """doit pickles a task that is created late, and a guest's lock cannot be. Its other processes have the guest."""

    key: str

    def is_due(self, action: Action) -> bool:
        return _GUESTS[self.key].is_due(action)

    def perform(self, action: Action) -> TaskFailed | None:
        return _GUESTS[self.key].perform(action)


class _Guest:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._key = secrets.token_hex(8)
        self._home = os.getpid()
        # Racket spreads its work over processors by itself, and two builders must never overlap.
        self._one_at_a_time = multiprocessing.Lock()
        self._cleaned = False
        self._start()
        self._tasks = {action.id for action in self.session.plan.actions}

    def _start(self) -> None:
        _GUESTS[self._key] = self
        self.session = Session(self._options, Progress(sys.stderr, names_actions=False))
        self._performer = Performer(self.session, whole=False)
        self._arisen: list[Action] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name not in ("session", "_performer")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ |= state
        self._start()

    def task(self, action: Action, known: set[str]) -> dict[str, Any]:
        return task_definition(action, _Handle(self._key), known) | {"verbosity": 2}

    def arisen(self, name: str) -> Iterator[Task]:
        """Yield tasks for what the pre-installers gave rise to, and one for those of them that `name` needs."""
        with self._one_at_a_time:
            self.session.enter(Phase.BUILD)
        if self._arisen is None:
            actions = [action for action in self.session.plan.actions if action.status != "blocked"]
            self._arisen = [action for action in actions if action.id not in self._tasks]
            yield from (dict_to_task(self.task(action, {each.id for each in actions})) for action in self._arisen)
        now = self.session.actions.get(name)
        needed = [action.id for action in self._arisen if name == "setup" or (now and action.id in now.after)]
        yield Task(_NEEDS + name, None, task_dep=needed)

    def is_due(self, action: Action) -> bool:
        """Say whether an action is due. doit asks in its first process, which so holds the lock for all others."""
        try:
            self.session.begin()
        except SetupError:
            return True
        with self._one_at_a_time:
            return self._performer.is_due(action)

    def perform(self, action: Action) -> TaskFailed | None:
        with self._one_at_a_time:
            if os.getpid() != self._home:
                self.session.refresh()
            return _outcome(self._performer.perform(action))

    def stop(self) -> None:
        self.session.close()

    def has_nothing_to_report(self) -> bool:
        """Release the lock, and say whether all is well. `doit info` asks too, so this changes nothing."""
        self.stop()
        plan = self.session.plan
        return (
            not plan.diagnostics and not self._options.manifest and not any(action.pending for action in plan.actions)
        )

    def report(self) -> TaskFailed | None:
        try:
            if os.getpid() == self._home:
                self.session.begin()
            else:
                self.session.refresh()
            result = finish(self.session)
        except SetupError as error:
            return _outcome([error.diagnostic])
        finally:
            self.stop()
        for warning in result.diagnostics:
            if warning.severity == "warning":
                print(warning, file=sys.stderr)
        for line in new_launchers(result.performed):
            print(line, file=sys.stderr)
        simulated = sum(action.simulated for action in result.performed)
        if simulated:
            print(f"{simulated} of these actions need a Racket, and were only simulated", file=sys.stderr)
        return _outcome([diagnostic for diagnostic in result.diagnostics if diagnostic.severity == "error"])

    def clean(self, collection: str | None, dryrun: bool) -> TaskFailed | None:
        """Clean one collection, or all. doit cleans `setup` first, and its tasks then have nothing left to clean."""
        options = self._options.cleaning()._replace(sources=(), main_sources=(), keep_packages=True, manifest=None)
        if collection:
            options = options._replace(collections=(collection,), packages=())
        if self._cleaned or (options.prefix and not os.path.isdir(options.prefix)):
            return None
        self._cleaned = not collection
        if dryrun:
            print("\n".join(plan_text(current_plan(options), verbose=False, all_paths=True)))
            return None
        result = run_all(options, Progress(sys.stdout))
        return _outcome([diagnostic for diagnostic in result.diagnostics if diagnostic.severity == "error"])


def _outcome(errors: list[Diagnostic]) -> TaskFailed | None:
    return TaskFailed("\n".join(map(str, dict.fromkeys(errors)))) if errors else None
