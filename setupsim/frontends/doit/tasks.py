"""The tasks of one set-up, and their order.

    your tasks, by `after` -> _begin -> a task for each action, in a group for each kind ------> setup
                                     -> _prepare -> _arisen, and tasks for the actions that are new -^

doit hides a task whose name begins with an underscore.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from itertools import takewhile
from typing import Any, NamedTuple

from doit.dependency import UptodateCalculator
from doit.exceptions import InvalidDodoFile
from doit.task import DelayedLoader, Task

from setupsim.core.actions import Action, Kind, Phase
from setupsim.core.diagnostics import UsageError
from setupsim.frontends.arguments.grammar import words_of
from setupsim.frontends.doit.dodo_file import Creator, DodoFile, calling_file
from setupsim.frontends.doit.relay import Relay
from setupsim.frontends.doit.requests import Requests, TaskSelector, options_for_tasks
from setupsim.frontends.doit.task_files import sources_of, targets_by_action
from setupsim.model.archives import MissingSource
from setupsim.runner.tasks import make_task, prerequisites


def task_creator(
    arguments: Iterable[str | os.PathLike[str]], after: str | Iterable[str] = (), prefix: str = ""
) -> Callable[[], Iterator[dict[str, Any]]]:
    try:
        words = words_of(arguments)
    except UsageError as error:
        raise InvalidDodoFile(f"setupsim: {error}") from None
    earlier = [after] if isinstance(after, str) else list(after)
    for name in earlier:
        if not isinstance(name, str):
            raise InvalidDodoFile(f"setupsim: after= takes the names of tasks, and {name!r} is not one")
    if not isinstance(prefix, str):
        raise InvalidDodoFile("setupsim: prefix= takes text to put before task names; for a folder, pass --prefix")
    if prefix.startswith("-") or any(sign in prefix for sign in ":=*"):
        raise InvalidDodoFile(f"setupsim: prefix={prefix!r} cannot begin a task's name: no :, = or *, and no - first")
    dodo_file, line = calling_file()

    def create() -> Iterator[Any]:
        # doit has changed to the dodo file's directory by now, and relative paths start there.
        try:
            options = options_for_tasks(words)
        except MissingSource:  # an earlier task may make it
            options = None
        except UsageError as error:
            raise InvalidDodoFile(f"setupsim: {error}") from None
        yield from _Tasks(Requests(words, options), prefix, dodo_file, create).initial_tasks(earlier)

    dodo_file.add(create, prefix, line)
    return create


class _Tasks:
    """Creates the tasks: most when the dodo file is loaded, and the rest once the plan is complete."""

    def __init__(self, requests: Requests, prefix: str, dodo_file: DodoFile, creator: Creator) -> None:
        self._requests = requests
        self._prefix = prefix
        self._dodo_file = dodo_file
        self._placeholders = dodo_file.placeholders(creator)
        self._other_names = dodo_file.other_names(creator)
        self._own_names: set[str] = set()
        self._declared = dodo_file.start_declaring(prefix)
        self._targets: dict[str, list[str]] = {}
        self._known = {action.id for action in requests.plan.actions}
        self._begin = f"_{prefix}begin"
        self._prepare = f"_{prefix}prepare"
        self._delayed = f"_{prefix}arisen"

    def __getstate__(self) -> None:
        """Where doit does not fork, it pickles all tasks for its other processes. They never make any."""

    def initial_tasks(self, after: list[str]) -> Iterator[Task | dict[str, Any]]:
        requests = self._requests
        actions = requests.plan.actions
        self._targets = targets_by_action(requests.plan)
        # A blocked task fails, so other tasks must not depend on it merely for ordering.
        unblocked = [action for action in actions if action.status != "blocked"]
        unblocked_ids = {action.id for action in unblocked}
        preparing = self._names(action for action in unblocked if action.traits.phase == Phase.PREPARE)
        setup = self._task(
            self._prefix + "setup",
            _Call(requests.relay, "finish"),
            [self._begin, *self._names(unblocked), self._delayed],
            doc="All of setup, and its report",
            uptodate=[_FinishedCheck(requests)],
            targets=self._declare(requests.targets_of_setup()),
            clean=[_CleanAction(requests.relay, None)],
        )
        begun = _BegunCheck(requests, self._check_other_tasks)
        begin = self._task(self._begin, _Call(requests.relay, "begin"), after, uptodate=[begun])
        prepare = self._task(self._prepare, _Call(requests.relay, "prepare"), [self._begin, *preparing])
        delayed = Task(self._delayed, None, loader=DelayedLoader(self._delayed_tasks, executed=self._prepare))
        tasks = [setup, prepare, delayed]
        for kind in dict.fromkeys(action.traits for action in actions):
            members = [action for action in actions if action.traits == kind]
            tasks.append(self._group(kind, members))
            tasks += (self._for_action(action, unblocked_ids) for action in members)
        self._own_names = {task.name for task in tasks}
        self._refuse_clashes(self._other_names)
        yield begin
        if self._placeholders is None or not self._own_names.issuperset(self._placeholders):
            # Under `create_after`, doit expects a task that is named after the creator. A subtask brings one.
            yield {"name": setup.name, "actions": None, "task_dep": [setup.name]}
        yield from tasks

    def _check_other_tasks(self, names: list[str]) -> None:
        """Check for name clashes, given the names of all doit's tasks in order of definition."""
        self._other_names = set(names) - self._own_names
        # doit lets a `create_after` task replace another of its name, and so take its place before our first one.
        if self._placeholders:
            defined_earlier = takewhile(lambda name: name != self._begin, names)
            self._refuse_clashes(set(defined_earlier) - set(self._placeholders))

    def _refuse_clashes(self, others: set[str]) -> None:
        if taken := sorted(others & self._own_names):
            raise InvalidDodoFile(
                f"setupsim: setup has a task named {taken[0]}, and so has another part of the dodo file; "
                f'give doit_tasks {"another" if self._prefix else "a"} prefix=, such as prefix="racket-"'
            )

    def _delayed_tasks(self) -> Iterator[Task]:
        """Yield tasks for the actions that earlier tasks and pre-installers have added to the plan."""
        self._targets = {}  # doit has matched targets with dependencies by now
        unblocked = [action for action in self._requests.plan.actions if action.status != "blocked"]
        # If the user has a task of the same name, the action gets no task, and `setup` performs it.
        unblocked = [a for a in unblocked if a.id in self._known or self._prefix + a.kind not in self._other_names]
        ids = {action.id for action in unblocked}
        for action in unblocked:
            if action.id not in self._known:
                yield self._for_action(action, ids, self._prepare)
        yield Task(self._delayed, None, task_dep=self._names(unblocked))

    def _group(self, kind: Kind, members: list[Action]) -> Task:
        """Make a group task. It depends on its members, and also performs actions of its kind that are added later."""
        selector = TaskSelector(kind.phase, kind.name)
        return self._for_selector(kind.name, selector, kind.heading, self._names(members), has_subtask=True)

    def _declare(self, paths: Iterable[str]) -> list[str]:
        """Return those of some targets that no other set-up has declared."""
        taken = self._dodo_file.declared_targets(self._prefix)
        targets = [path for path in paths if path not in taken]
        self._declared.update(targets)
        return targets

    def _for_action(self, action: Action, tasks: set[str], *also_after: str) -> Task:
        # Sources are not `file_dep`: doit would use them to decide, but only the plan knows what is out of date.
        reads = sources_of(self._requests.plan, action)
        return self._for_selector(
            action.id,
            TaskSelector(action.traits.phase, action.kind, action.id),
            action.stated_reason,
            [*prerequisites(action, tasks, self._prefix), *also_after],
            subtask_of=self._prefix + action.kind,
            targets=self._declare(self._targets.get(action.id, ())),
            clean=[_CleanAction(self._requests.relay, action.name)] if action.traits.cleanable else [],
            meta={"status": action.status, "reads": reads, "writes": [*action.writes], "deletes": [*action.deletes]},
        )

    def _for_selector(self, name: str, selector: TaskSelector, doc: str, after: list[str], **more: object) -> Task:
        call = _Call(self._requests.relay, "perform", (selector,))
        fresh = _UpToDateCheck(self._requests, selector, doc if selector.id else "some of its tasks are out of date")
        return self._task(self._prefix + name, call, [self._begin, *after], doc=doc, uptodate=[fresh], **more)

    def _task(self, name: str, call: "_Call", after: list[str], **more: object) -> Task:
        stop = _Call(self._requests.relay, "stop")
        return make_task(name, call.run, after, verbosity=2, teardown=[stop.run], **more)

    def _names(self, actions: Iterable[Action]) -> list[str]:
        return [self._prefix + action.id for action in actions]


class _Call(NamedTuple):
    """A task's action, which any of doit's processes may run."""

    relay: Relay
    method: str
    arguments: tuple[object, ...] = ()

    def run(self) -> object:
        return self.relay.call(self.method, *self.arguments)


class _CleanAction:
    """A task's clean action, which doit prints."""

    def __init__(self, relay: Relay, collection: str | None) -> None:
        self._relay = relay
        self._collection = collection

    def __call__(self, dryrun: bool) -> object:
        return self._relay.call("clean", self._collection, dryrun)

    def __repr__(self) -> str:
        return f"<clean {self._collection or 'all collections'}>"  # doit drops the first and last characters


class _BegunCheck(UptodateCalculator):  # type: ignore[misc]
    """The first task's `uptodate` check. doit gives a check of this class access to all tasks."""

    def __init__(self, requests: Requests, on_task_names: Callable[[list[str]], None]) -> None:
        super().__init__()
        self._requests = requests
        self._on_task_names = on_task_names

    def __call__(self) -> bool:
        self._on_task_names(list(self.tasks_dict))
        return self._requests.is_begun()

    def __repr__(self) -> str:
        return "setup has not begun"


class _UpToDateCheck:
    """An `uptodate` check that `doit info` can print."""

    def __init__(self, requests: Requests, selector: TaskSelector, reason: str) -> None:
        self._requests = requests
        self._selector = selector
        self._reason = reason

    def __call__(self) -> bool:
        return self._requests.is_fresh(self._selector)

    def __repr__(self) -> str:
        return self._reason


class _FinishedCheck:
    """The `uptodate` check of `setup`. It also fails if doit's stored digest differs from what is installed."""

    def __init__(self, requests: Requests) -> None:
        self._requests = requests

    def __call__(self, task: Task, values: dict[str, str]) -> bool:
        return self._requests.is_finished(values.get("installed"))

    def __repr__(self) -> str:
        return "there is something to do or to report, or doit has no record of what is installed"
