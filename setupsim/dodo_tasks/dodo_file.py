"""What doit does not tell a task creator: where it stands in the dodo file, and what the other tasks are called."""

import inspect
import linecache
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, NamedTuple


class Neighbours(NamedTuple):
    names: frozenset[str] = frozenset()  # of the other tasks, as far as they are known yet
    awaited: str | None = None  # under `create_after`, the task that doit takes to stand for all that the creator makes


class _Creators:
    """Has each of our creators as an attribute. In a process that has not loaded the dodo file, they are None."""

    def __getattr__(self, name: str) -> None:
        return None


CREATORS = _Creators()


def introduce(creator: Callable[..., object]) -> None:
    """Make a creator as good as a function of the dodo file's own."""
    # Where doit does not fork, it pickles a `create_after` creator, which takes a name that leads to it.
    name = f"number{len(vars(CREATORS))}"
    setattr(CREATORS, name, creator)
    creator.__module__, creator.__qualname__ = __name__, f"CREATORS.{name}"
    _place_in_order(creator)


def _place_in_order(creator: Callable[..., object]) -> None:
    """Have doit take `creator` as defined where the dodo file asks for it, so that tasks run in the file's order.

    doit sorts creators by the line of their source. So this one is said to wrap an empty function on that line.
    """
    line = next((frame.f_lineno for frame in _callers() if frame.f_code.co_name == "<module>"), 1)
    file = f"<setupsim.doit_tasks, line {line}>"
    source = "\n" * (line - 1) + "def tasks(): pass\n"
    linecache.cache[file] = len(source), None, source.splitlines(keepends=True), file
    namespace: dict[str, Any] = {"__name__": __name__}
    exec(compile(source, file, "exec"), namespace)
    vars(creator)["__wrapped__"] = namespace["tasks"]


def neighbours() -> Neighbours:
    """Look into the part of doit that is calling a creator. Later creators that are ours will look for themselves."""
    for frame in _callers():
        where = frame.f_globals.get("__name__"), frame.f_code.co_name
        local = frame.f_locals if where in (("doit.loader", "load_tasks"), ("doit.control", "_add_task")) else {}
        if {"funcs", "task_list", "name", "delayed"} <= local.keys():  # the file is being loaded
            creators = [(name, creator) for name, creator, _ in local["funcs"]]
            later = creators[creators.index((local["name"], local["ref"])) + 1 :]
            names = {task.name for task in local["task_list"]}
            names |= {name for name, creator in later if creator not in vars(CREATORS).values()}
            return Neighbours(frozenset(names), local["name"] if local["delayed"] else None)
        if {"self", "ref", "to_load"} <= local.keys():  # the run has come to a `create_after`
            tasks = local["self"].tasks.values()
            names = {task.name for task in tasks if not (task.loader and task.loader.creator == local["ref"])}
            return Neighbours(frozenset(names - {local["to_load"]}), local["to_load"])
    return Neighbours()


def _callers() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    frame = frame and frame.f_back
    while frame:
        yield frame
        frame = frame.f_back
