"""Compiling modules that the plan could not know about, such as those that a test loaded without importing them."""

from setupsim.core.diagnostics import Diagnostic
from setupsim.steps.common.execution.context import Context
from setupsim.steps.compile.execution.batch import Compiling
from setupsim.steps.compile.execution.build import Build
from setupsim.steps.compile.execution.dispatch import Dispatcher


def rebuild(context: Context, sources: list[str]) -> list[Diagnostic]:
    """Compile some modules after the run's own work is over, and give what went wrong."""
    problems: list[Diagnostic] = []
    context.locks.open()  # lock against other runs again
    try:
        build = Build(context, lambda source, problem: problems.append(problem))
        try:
            build.want(list(dict.fromkeys(sources)))
            Dispatcher(build, context).run()
        finally:
            Compiling(context).finish(build)
    finally:
        context.resources.end_run()
        context.locks.close()
    return [*problems, *context.results.failures.errors()]
