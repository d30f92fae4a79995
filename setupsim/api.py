"""The public API. Functions that take `arguments` accept the same ones as the command line."""

import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from setupsim.core.actions import Action
from setupsim.core.diagnostics import Diagnostic, SetupError, UsageError
from setupsim.core.notation.values import Symbol
from setupsim.frontends.arguments.grammar import parse_plan
from setupsim.frontends.arguments.options import options_of, parse_options
from setupsim.plan.cached_plan import current_plan
from setupsim.plan.plan import Plan
from setupsim.report.progress import Progress
from setupsim.runner.phases import run_all
from setupsim.runner.session import Result

__all__ = [
    "Action",
    "Diagnostic",
    "Plan",
    "Result",
    "SetupError",
    "Symbol",
    "UsageError",
    "doit_tasks",
    "make_plan",
    "read_info",
    "run",
]

Argument = str | os.PathLike[str]


def read_info(directory: Argument) -> dict[str, object]:
    """Read the fields of a directory's info file, in order. Raises SetupError if the file is missing or wrong."""
    from setupsim.model.info_reader import InfoReader

    info = InfoReader(parse_options([])).read(os.path.abspath(directory))
    if info.problem:
        raise SetupError(info.problem)
    return dict(info.fields)


def make_plan(*arguments: Argument) -> Plan:
    """Return what `setupsim plan` shows, and change nothing.

    Raises UsageError for wrong arguments, and SetupError if `--rehearse` has no private view of the disk.
    """
    namespace = parse_plan(arguments)
    if namespace.rehearse:
        from setupsim.tools.rehearse.plans import rehearse

        return rehearse(options_of(namespace))
    return current_plan(options_of(namespace))


def run(*arguments: Argument) -> Result:
    """Do what `setupsim run` does, without printing. Raises UsageError for invalid arguments."""
    return run_all(parse_options(arguments), Progress())


def doit_tasks(
    *arguments: Argument, after: str | Iterable[str] = (), prefix: str = ""
) -> Callable[[], Iterator[dict[str, Any]]]:
    """Make a task creator for a dodo.py: `task_setup = setupsim.doit_tasks("--from", "my-package")`."""
    from setupsim.frontends.doit import task_creator

    return task_creator(arguments, after, prefix)
