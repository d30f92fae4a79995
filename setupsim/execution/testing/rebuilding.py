"""Compiling modules that no plan knew to be needed: those that a test has loaded without importing them."""

from setupsim.execution.compiling.batch import Compiling
from setupsim.execution.compiling.build import Build
from setupsim.execution.compiling.dispatch import Dispatcher
from setupsim.execution.session import Session
from setupsim.values.diagnostics import Diagnostic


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
