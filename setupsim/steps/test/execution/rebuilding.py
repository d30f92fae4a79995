"""Compiling modules that no plan knew to be needed: those that a test has loaded without importing them."""

from setupsim.core.diagnostics import Diagnostic
from setupsim.run.session import Session
from setupsim.steps.compile.execution.batch import Compiling
from setupsim.steps.compile.execution.build import Build
from setupsim.steps.compile.execution.dispatch import Dispatcher


def rebuild(session: Session, sources: list[str]) -> list[Diagnostic]:
    """Compile some modules after the run's own work is over, and give what went wrong."""
    problems: list[Diagnostic] = []
    session.begin()  # so that it takes turns with other runs again
    try:
        build = Build(session, lambda source, problem: problems.append(problem))
        try:
            build.want(list(dict.fromkeys(sources)))
            Dispatcher(build, session).run()
        finally:
            Compiling(session).finish(build)
    finally:
        session.close()
    return [*problems, *session.failures.errors()]
