"""The dodo file that calls `doit_tasks`: the position of the call, and the file's other tasks."""

import importlib.util
import inspect
import sys
from collections.abc import Callable
from importlib.abc import InspectLoader
from typing import Any, cast

Creator = Callable[..., object]
_CREATOR_PREFIX = "task_"


class DodoFile:
    """What the `doit_tasks` calls in one dodo file need to know about each other and the user's tasks."""

    def __init__(self, namespace: dict[str, Any]) -> None:
        self._namespace = namespace
        self._prefixes: dict[Creator, str] = {}  # of our own creators
        self._targets: dict[str, set[str]] = {}  # by the prefix of the set-up that declares them

    def add(self, creator: Creator, prefix: str, line: int) -> None:
        """Make doit treat a creator like a function that the dodo file defines on `line`."""
        self._prefixes[creator] = prefix
        # Where doit does not fork, it pickles a `create_after` creator, so that needs an importable name.
        name = f"number{len(vars(CREATORS))}"
        setattr(CREATORS, name, creator)
        creator.__module__ = __name__
        creator.__qualname__ = f"CREATORS.{name}"
        # doit runs tasks in the order of their creators' lines, and `inspect` takes a wrapper for what it wraps.
        vars(creator)["__wrapped__"] = _function_on_line(line)

    def _creators(self) -> dict[str, Creator]:
        return {
            name.removeprefix(_CREATOR_PREFIX): value
            for name, value in self._namespace.items()
            if name.startswith(_CREATOR_PREFIX) and inspect.isfunction(value)
        }

    def placeholders(self, creator: Creator) -> list[str] | None:
        """Name the placeholder tasks that doit uses until `create_after` runs the creator.

        Return None if one of the user's functions calls the creator, since that function may have any name.
        """
        names = [name for name, value in self._creators().items() if value is creator]
        delay = getattr(creator, "doit_create_after", None)
        if not names:
            return None
        return (getattr(delay, "creates", None) or names) if delay else []

    def other_names(self, creator: Creator) -> set[str]:
        """Name the file's known tasks, other than this creator's. doit itself detects any other clash."""
        others = {name: other for name, other in self._creators().items() if other is not creator}
        if self.placeholders(creator) is None:  # one of the others is what calls this creator
            return set()
        setups = {self._prefixes[other] + "setup" for other in others.values() if other in self._prefixes}
        # A creator that is not a generator always makes a task with its own name.
        return setups | {name for name, other in others.items() if not inspect.isgeneratorfunction(other)}

    def declared_targets(self, prefix: str) -> set[str]:
        """List the targets of the other set-ups. Two may share a receipt, and doit allows one task for a target."""
        return {path for other, paths in self._targets.items() if other != prefix for path in paths}

    def start_declaring(self, prefix: str) -> set[str]:
        """Return the set in which a set-up records its own targets."""
        self._targets[prefix] = set()
        return self._targets[prefix]


_FILES: dict[int, DodoFile] = {}  # by the identity of the namespace, which each one keeps alive


def calling_file() -> tuple[DodoFile, int]:
    """Find the module that is being loaded, and the line that it has reached."""
    frame = inspect.currentframe()
    while frame and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    namespace = frame.f_globals if frame else {}
    return _FILES.setdefault(id(namespace), DodoFile(namespace)), frame.f_lineno if frame else 1


class _Creators:
    """Has each of our creators as an attribute. In a process that has not loaded the dodo file, they are None."""

    def __getattr__(self, name: str) -> None:
        return None


CREATORS = _Creators()


class _OneFunctionLoader(InspectLoader):
    """Loads a module whose only function is defined on a given line."""

    def __init__(self, line: int) -> None:
        self._line = line

    def get_source(self, fullname: str) -> str:
        return "\n" * (self._line - 1) + "def tasks(): pass\n"

    def get_code(self, fullname: str) -> Any:
        return compile(self.get_source(fullname), f"{fullname}.py", "exec")


def _function_on_line(line: int) -> object:
    name = f"setupsim_doit_tasks_line_{line}"
    loader = _OneFunctionLoader(line)
    spec = importlib.util.spec_from_loader(name, cast(Any, loader), is_package=False)
    assert spec
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    loader.exec_module(module)
    return module.tasks
