"""Actions as doit tasks. The planner decides what is out of date and doit only schedules, without its database."""

from collections.abc import Callable, Container, Iterable
from typing import Any

from doit.control import TaskControl
from doit.dependency import Dependency
from doit.reporter import ZeroReporter
from doit.runner import Runner
from doit.task import Task

from setupsim.core.actions import Action
from setupsim.runner.executor import Executor


def make_task(name: str, perform: Callable[[], object], after: Iterable[str], **attributes: object) -> Task:
    """Make a doit task. Its output is not captured, so that progress appears as it happens."""
    return Task(name, [perform], task_dep=list(after), io={"capture": False}, **attributes)


def prerequisites(action: Action, with_tasks: Container[str], prefix: str = "") -> list[str]:
    """Name the tasks that an action's task depends on. `with_tasks` has the ids of the actions that have one."""
    return [prefix + earlier for earlier in action.after if earlier in with_tasks]


def execute(actions: list[Action], executor: Executor) -> None:
    """Run actions with doit's runner, which is not a public interface.

    DoitMain is, but it scans every installed package for plugins at each call. That takes 11 to 27 ms where this takes
    0.5, up to five times in a run, and a whole round of a watch takes about 100.
    """
    names = dict.fromkeys(action.id for action in actions)

    def task_for(action: Action) -> Task:
        def perform() -> None:
            executor.perform(action)  # as in raco setup, an error is recorded and the other actions still run

        return make_task(action.id, perform, prerequisites(action, names))

    if actions:
        control = TaskControl(list(map(task_for, actions)))
        control.process(list(names))
        Runner(Dependency(_NoDatabase, ""), _RaisingReporter(None, {})).run_all(control.task_dispatcher())


class _NoDatabase:
    def __init__(self, name: str, **settings: object) -> None:
        self.name = name

    def _nothing(self, *arguments: object) -> None:
        return None

    get = set = in_ = remove = remove_all = dump = _nothing


class _RaisingReporter(ZeroReporter):  # type: ignore[misc]
    """Expected failures become diagnostics, so a failure that reaches doit is a bug in setupsim."""

    def add_failure(self, task: Any, failure: Any) -> None:
        raise RuntimeError(f"{task.name}: {failure.get_msg()}")

    def runtime_error(self, message: str) -> None:
        raise RuntimeError(message)
