"""A whole run."""

from collections.abc import Callable

from setupsim.execution import staging
from setupsim.execution.cache_saving import save
from setupsim.execution.progress import Progress
from setupsim.execution.session import Result, Session
from setupsim.values.actions import Phase
from setupsim.values.diagnostics import SetupError
from setupsim.values.options import Options
from setupsim.values.plan import Plan


def run_all(options: Options, progress: Progress, announce: Callable[[Plan], None] = lambda plan: None) -> Result:
    """`announce` is told of a plan that has something to do, before any of it is done."""
    session = Session(options, progress)
    try:
        session.begin()
        if any(action.pending for action in session.plan.actions):
            announce(session.plan)
            _perform(session)
        return finish(session)
    except SetupError as error:
        return Result(Plan(), (), (error.diagnostic,))
    finally:
        session.close()


def _perform(session: Session) -> None:
    from setupsim.execution.performer import Performer
    from setupsim.execution.tasks import execute

    performer = Performer(session, whole=True)
    for phase in Phase:
        session.enter(phase)
        execute(
            [action for action in session.plan.actions if action.traits.phase == phase and action.pending], performer
        )


def finish(session: Session) -> Result:
    session.enter(Phase.VERIFY)
    if not session.plan.places:  # there is no installation
        return session.result()
    save(session.cache, session.kept)
    return session.result(*staging.finish(session))
