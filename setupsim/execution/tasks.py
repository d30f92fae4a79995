"""A plan as doit tasks. The planner says what is due, and doit only schedules: its database is never consulted."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

from doit.control import TaskControl
from doit.dependency import Dependency
from doit.loader import generate_tasks
from doit.reporter import ZeroReporter
from doit.runner import Runner

from setupsim.execution.run import Run
from setupsim.values.plan import KINDS, Action, Plan


class Performer(Protocol):
    def is_due(self, action: Action) -> bool: ...

    def perform(self, action: Action) -> object: ...


class Due:
    """An `uptodate` check that `doit info` can print."""

    def __init__(self, performer: Performer, action: Action) -> None:
        self._performer, self._action = performer, action

    def __call__(self) -> bool:
        return not self._performer.is_due(self._action)

    def __repr__(self) -> str:
        return self._action.reason


def task_definitions(
    plan: Plan, performer: Performer, extra: Callable[[Action], dict[str, Any]]
) -> Iterator[dict[str, Any]]:
    """One task for each action, named by its id, in a group named by its kind."""
    # A blocked task fails, and should not take with it those that merely come later.
    blocked = {action.id for action in plan.actions if action.status == "blocked"}
    for kind in dict.fromkeys(action.kind for action in plan.actions):
        yield {"basename": kind, "name": None, "doc": KINDS[kind]}
    for action in plan.actions:
        yield {
            "basename": action.kind,
            "name": action.id.partition(":")[2],
            "doc": action.reason + " (simulated)" * action.simulated,
            "actions": [(performer.perform, [action])],
            "uptodate": [Due(performer, action)],
            "task_dep": [earlier for earlier in action.after if earlier not in blocked],
            "io": {"capture": False},
            "meta": {"status": action.status, "writes": list(action.writes), "deletes": list(action.deletes)},
        } | extra(action)


class _KeepGoing:
    """As in raco setup, an error is recorded and the rest goes on."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.is_due = run.is_due

    def perform(self, action: Action) -> None:
        self._run.perform(action)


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


def execute(run: Run) -> None:
    plan = run.plan
    control = TaskControl(generate_tasks("setup", task_definitions(plan, _KeepGoing(run), lambda action: {})))
    control.process([action.id for action in plan.actions])
    Runner(Dependency(_NoDatabase, ""), _RaisingReporter(None, {})).run_all(control.task_dispatcher())
