"""The tasks of one set-up, and their order.

    your tasks, by `after` -> _begin -> a task for each action, in a group for each kind ------> setup
                                     -> _prepare -> _arisen, and tasks for the actions that are new -^

doit hides a task whose name begins with an underscore.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from doit.exceptions import InvalidDodoFile
from doit.task import DelayedLoader, Task

from setupsim.arguments.meaning import parse_options
from setupsim.dodo_tasks.dodo_file import Neighbours, introduce, neighbours
from setupsim.dodo_tasks.relay import Relay
from setupsim.dodo_tasks.requests import Requests, Wish
from setupsim.values.actions import Action, Kind, Phase
from setupsim.values.diagnostics import UsageError
from setupsim.world.installation.archives import MissingSource


def task_creator(
    arguments: Iterable[str | os.PathLike[str]], after: str | Iterable[str] = (), prefix: str = ""
) -> Callable[[], Iterator[dict[str, Any]]]:
    words = [os.fspath(argument) for argument in arguments]
    earlier = [after] if isinstance(after, str) else list(after)
    for name in earlier:
        if not isinstance(name, str):
            raise InvalidDodoFile(f"setupsim: after= takes the names of tasks, and {name!r} is not one")
    if not isinstance(prefix, str) or prefix.startswith("-") or any(sign in prefix for sign in ":=*"):
        raise InvalidDodoFile(f"setupsim: prefix={prefix!r} cannot begin a task's name: no :, = or *, and no - first")

    def create() -> Iterator[Any]:
        # doit has changed to the dodo file's directory by now, and relative paths start there.
        try:
            options = parse_options(words)
        except MissingSource:  # an earlier task may make it
            options = None
        except UsageError as error:
            raise InvalidDodoFile(f"setupsim: {error}") from None
        around = neighbours()
        yield from _Tasks(Requests(words, options), prefix, around).at_first(earlier)

    introduce(create)
    return create


class _Tasks:
    """Makes the tasks: most as the dodo file is loaded, and the rest once the run has its whole plan."""

    def __init__(self, requests: Requests, prefix: str, around: Neighbours) -> None:
        self._requests = requests
        self._prefix = prefix
        self._around = around
        self._known = {action.id for action in requests.actions}
        self._begin, self._prepare, self._arisen = (f"_{prefix}{name}" for name in ("begin", "prepare", "arisen"))

    def __getstate__(self) -> None:
        """Where doit does not fork, it pickles all tasks for its other processes. They never make any."""

    def at_first(self, after: list[str]) -> Iterator[Task | dict[str, Any]]:
        requests = self._requests
        actions = requests.actions
        # A blocked task fails, and should not take with it those that merely come later.
        able = [action for action in actions if action.status != "blocked"]
        preparing = self._names(action for action in able if action.traits.phase == Phase.PREPARE)
        setup = self._task(
            self._prefix + "setup",
            _Call(requests.relay, "finish"),
            [*self._names(able), self._arisen],
            doc="All of setup, and its report",
            uptodate=[_Finished(requests)],
            clean=[_Cleaning(requests.relay, None).clean],
        )
        begin = self._task(self._begin, _Call(requests.relay, "begin"), [], uptodate=[requests.is_begun])
        begin.task_dep.clear()
        begin.update_deps({"task_dep": after})
        tasks = [setup, begin, self._task(self._prepare, _Call(requests.relay, "prepare"), preparing)]
        tasks.append(Task(self._arisen, None, loader=DelayedLoader(self._later, executed=self._prepare)))
        for kind in dict.fromkeys(action.traits for action in actions):
            members = [action for action in actions if action.traits == kind]
            tasks.append(self._group(kind, members))
            tasks += (self._for_action(action, {each.id for each in able}) for action in members)
        self._require_own_names(tasks)
        if self._around.awaited and self._around.awaited not in (task.name for task in tasks):
            yield {"name": setup.name, "actions": None, "task_dep": [setup.name]}
        yield from tasks

    def _later(self) -> Iterator[Task]:
        """Yield tasks for what earlier tasks and pre-installers gave rise to."""
        able = [action for action in self._requests.actions if action.status != "blocked"]
        # `setup` does by itself what cannot have a task, for the user's having one of that name.
        able = [a for a in able if a.id in self._known or self._prefix + a.kind not in self._around.names]
        ids = {action.id for action in able}
        for action in (action for action in able if action.id not in self._known):
            task = self._for_action(action, ids)
            task.task_dep.append(self._prepare)
            yield task
        yield Task(self._arisen, None, task_dep=self._names(able))

    def _require_own_names(self, tasks: list[Task]) -> None:
        taken = [task.name for task in tasks if task.name in self._around.names and not task.name.startswith("_")]
        if taken:
            raise InvalidDodoFile(
                f"setupsim: setup has a task named {taken[0]}, and so has another part of the dodo file; "
                f'give doit_tasks {"another" if self._prefix else "a"} prefix=, such as prefix="racket-"'
            )

    def _group(self, kind: Kind, members: list[Action]) -> Task:
        """Besides depending on its members, a group does those of its kind that arise later."""
        return self._for_wish(
            kind.name, Wish(kind.phase, kind.name), kind.heading, self._names(members), has_subtask=True
        )

    def _for_action(self, action: Action, tasks: set[str]) -> Task:
        return self._for_wish(
            action.id,
            Wish(action.traits.phase, action.kind, action.id),
            action.stated_reason,
            [self._prefix + earlier for earlier in action.after if earlier in tasks],
            subtask_of=self._prefix + action.kind,
            clean=[_Cleaning(self._requests.relay, action.name).clean] if action.traits.cleanable else [],
            meta={"status": action.status, "writes": list(action.writes), "deletes": list(action.deletes)},
        )

    def _for_wish(self, name: str, wish: Wish, doc: str, after: list[str], **more: object) -> Task:
        call = _Call(self._requests.relay, "perform", (wish,))
        fresh = _Fresh(self._requests, wish, doc if wish.id else "some of its tasks are due")
        return self._task(self._prefix + name, call, after, doc=doc, uptodate=[fresh], **more)

    def _task(self, name: str, call: "_Call", after: list[str], **more: object) -> Task:
        stop = _Call(self._requests.relay, "stop")
        settings = {"io": {"capture": False}, "verbosity": 2, "teardown": [stop.run], **more}
        return Task(name, [call.run], task_dep=[self._begin, *after], **settings)

    def _names(self, actions: Iterable[Action]) -> list[str]:
        return [self._prefix + action.id for action in actions]


class _Call(NamedTuple):
    """A task's action, which any of doit's processes may run."""

    relay: Relay
    method: str
    arguments: tuple[object, ...] = ()

    def run(self) -> object:
        return self.relay.call(self.method, *self.arguments)


class _Cleaning:
    """A task's clean action, which doit prints."""

    def __init__(self, relay: Relay, collection: str | None) -> None:
        self._relay = relay
        self._collection = collection

    def clean(self, dryrun: bool) -> object:
        return self._relay.call("clean", self._collection, dryrun)

    def __repr__(self) -> str:
        return self._collection or "setup"


class _Fresh:
    """An `uptodate` check that `doit info` can print."""

    def __init__(self, requests: Requests, wish: Wish, reason: str) -> None:
        self._requests = requests
        self._wish = wish
        self._reason = reason

    def __call__(self) -> bool:
        return self._requests.is_fresh(self._wish)

    def __repr__(self) -> str:
        return self._reason


class _Finished:
    """The check of `setup`, which also runs if the result that doit has of it is not what is installed."""

    def __init__(self, requests: Requests) -> None:
        self._requests = requests

    def __call__(self, task: Task, values: dict[str, str]) -> bool:
        return self._requests.is_finished(values.get("installed"))

    def __repr__(self) -> str:
        return "there is something to do or to report, or doit has no record of what is installed"
