"""Calling each step with what its signature asks for."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar, get_args

from setupsim.planner.order import STEPS
from setupsim.shared.results import Decided
from setupsim.shared.setup import Setup
from setupsim.values.actions import Phase
from setupsim.values.diagnostics import SetupError, diagnostic_of

T = TypeVar("T")


def run_steps(setup: Setup, phase: Phase) -> list[Decided]:
    """A parameter of a result's class gets the one such result. A tuple of that class gets all of them so far."""
    results: list[Decided] = []
    for name in STEPS:
        module, _, function = name.partition(":")
        step: Callable[..., Decided] = getattr(import_module(f"setupsim.steps.{module}"), function)
        *parameters, result = step.__annotations__.values()
        arguments = [_argument(wanted, [setup, phase, *results]) for wanted in parameters]
        try:
            results.append(step(*arguments))
        except (SetupError, OSError) as error:
            results.append(result(diagnostics=(diagnostic_of(error),)))
    return results


def only(wanted: type[T], among: list[Any]) -> T:
    (found,) = (each for each in among if isinstance(each, wanted))
    return found


def _argument(wanted: Any, among: list[Any]) -> object:
    if several := get_args(wanted):
        return tuple(each for each in among if isinstance(each, several[0]))
    return only(wanted, among)
