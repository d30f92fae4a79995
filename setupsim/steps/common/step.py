"""Reusing a step's result for as long as its arguments, and all that it read from the disk, stay the same."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

from setupsim.core.actions import Phase
from setupsim.core.diagnostics import SetupError, diagnostic_of, has_errors
from setupsim.steps.common.clashes import fold_clashes
from setupsim.steps.common.results import StepResult
from setupsim.steps.common.setup import Setup

R = TypeVar("R", bound=StepResult)
P = ParamSpec("P")
Step = Callable[Concatenate[Setup, P], R]


def step(result_class: type[R]) -> Callable[[Step[P, R]], Step[P, R]]:
    """Mark a function as a step. If it raises, its result is an empty `result_class` that holds the error."""

    def decorate(plan: Step[P, R]) -> Step[P, R]:
        @wraps(plan)
        def reusing(setup: Setup, /, *arguments: P.args, **keywords: P.kwargs) -> R:
            def compute() -> R:
                try:
                    return plan(setup, *arguments, **keywords)
                except (SetupError, OSError) as error:
                    return result_class(diagnostics=(diagnostic_of(error),))

            given = [*arguments, *keywords.values()]
            # Calls in another phase, or for another kind of file, have their own cache entries.
            variants = [_version_of(argument) for argument in given if isinstance(argument, Phase | type)]
            name = (plan.__name__, setup.memo_namespace, *variants)
            known = setup.disk.memo.get_or_compute(
                name, [setup.version, *map(_version_of, given)], compute, _is_cacheable
            )
            return replace(known.value, version=known.version)

        return reusing

    return decorate


def _version_of(argument: object) -> object:
    if isinstance(argument, tuple):
        return tuple(map(_version_of, argument))
    return argument.version if isinstance(argument, StepResult) else getattr(argument, "__name__", argument)


def _is_cacheable(result: StepResult) -> bool:
    """Cache no result with work, which changes its inputs, or with errors, whose cause a signature may not show."""
    has_work = any(action.changes_files for action in result.actions)
    return not has_work and not has_errors(fold_clashes(result.diagnostics))
