"""Calling each step with what its signature asks for."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, TypeVar, get_args

from setupsim.planner.order import STEPS
from setupsim.shared.clashes import fold_clashes
from setupsim.shared.results import StepResult
from setupsim.shared.setup import Setup
from setupsim.values.actions import Phase
from setupsim.values.diagnostics import SetupError, diagnostic_of, has_errors

T = TypeVar("T")


def run_steps(setup: Setup, phase: Phase) -> list[StepResult]:
    """A parameter of a result's class gets the one such result. A tuple of that class gets all of them so far."""
    given: list[tuple[Any, object]] = [(setup, setup.version), (phase, phase)]  # each with its version
    for name in STEPS:
        module, _, function = name.partition(":")
        step: Callable[..., StepResult] = getattr(import_module(f"setupsim.steps.{module}"), function)
        *parameters, result = step.__annotations__.values()
        found = [
            [pair for pair in given if isinstance(pair[0], get_args(wanted)[:1] or wanted)] for wanted in parameters
        ]
        arguments = [
            tuple(value for value, _ in pairs) if get_args(wanted) else only(wanted, [value for value, _ in pairs])
            for wanted, pairs in zip(parameters, found, strict=True)
        ]
        versions = [version for pairs in found for _, version in pairs]
        call = partial(_call, step, arguments, result)
        # What is decided at another point of a run is kept apart, so that neither displaces the other.
        point = bool(setup.awaited), Phase in parameters and phase
        given.append(setup.disk.keep((name, *point), versions, call, _lasts))
    return [value for value, _ in given[2:]]


def _call(step: Callable[..., StepResult], arguments: list[Any], result: type[StepResult]) -> StepResult:
    try:
        return step(*arguments)
    except (SetupError, OSError) as error:
        return result(diagnostics=(diagnostic_of(error),))


def _lasts(result: StepResult) -> bool:
    """Work changes what it was decided from, and an error may lie in what no signature shows."""
    return not any(action.changes_files for action in result.actions) and not has_errors(
        fold_clashes(result.diagnostics)
    )


def only(wanted: type[T], among: list[Any]) -> T:
    (found,) = (each for each in among if isinstance(each, wanted))
    return found
