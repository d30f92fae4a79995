"""Actions as doit tasks. The planner says what is due, and doit only schedules: its database is never consulted."""

from collections.abc import Container
from typing import Any, Protocol

from doit.control import TaskControl
from doit.dependency import Dependency
from doit.reporter import ZeroReporter
from doit.runner import Runner
from doit.task import dict_to_task

from setupsim.values.actions import Action


class ActionHandler(Protocol):
    """What doit's tasks call upon."""

    def is_due(self, action: Action) -> bool: ...

    def perform(self, action: Action) -> object: ...


class Due:
    """An `uptodate` check that `doit info` can print."""

    def __init__(self, handler: ActionHandler, action: Action) -> None:
        self._handler = handler
        self._action = action

    def __call__(self) -> bool:
        return not self._handler.is_due(self._action)

    def __repr__(self) -> str:
        return self._action.reason


def task_definition(action: Action, handler: ActionHandler, tasks: Container[str]) -> dict[str, Any]:
    """Describe an action as a doit task, which may depend on any of `tasks`."""
    return {
        "name": action.id,
        "doc": action.stated_reason,
        "actions": [(handler.perform, [action])],
        "uptodate": [Due(handler, action)],
        "task_dep": [earlier for earlier in action.after if earlier in tasks],
        "io": {"capture": False},
        "meta": {"status": action.status, "writes": list(action.writes), "deletes": list(action.deletes)},
    }


def execute(actions: list[Action], handler: ActionHandler) -> None:
    """Run actions with doit's runner, which is not a public interface.

    DoitMain is, but it scans every installed package for plugins at each call. That takes 11 to 27 ms where this takes
    0.5, up to five times in a run, and a whole round of a watch takes about 100.
    """
    if not actions:
        return
    names = dict.fromkeys(action.id for action in actions)
    lenient = _KeepGoing(handler)
    control = TaskControl([dict_to_task(task_definition(action, lenient, names)) for action in actions])
    control.process(list(names))
    Runner(Dependency(_NoDatabase, ""), _RaisingReporter(None, {})).run_all(control.task_dispatcher())


class _KeepGoing:
    """As in raco setup, an error is recorded and the rest goes on."""

    def __init__(self, handler: ActionHandler) -> None:
        self._handler = handler
        self.is_due = handler.is_due

    def perform(self, action: Action) -> None:
        self._handler.perform(action)


class _NoDatabase:
    def __init__(self, name: str, **settings: object) -> None:
        self.name = name

    def _nothing(self, *arguments: object) -> None:
        return None

    get = set = in_ = remove = remove_all = dump = _nothing


class _RaisingReporter(ZeroReporter):  # type: ignore[misc]
    """Expected failures become diagnostics, so any that reaches doit is a fault of ours."""

    def add_failure(self, task: Any, failure: Any) -> None:
        raise RuntimeError(f"{task.name}: {failure.get_msg()}")

    def runtime_error(self, message: str) -> None:
        raise RuntimeError(message)
