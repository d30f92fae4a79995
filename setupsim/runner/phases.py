"""A whole run: plan, perform every phase, and collect the result."""

from collections.abc import Callable

from setupsim.core.actions import Phase
from setupsim.core.diagnostics import SetupError, with_warnings_denied
from setupsim.core.options import Options
from setupsim.plan.plan import Plan
from setupsim.report.progress import Progress
from setupsim.runner.session import Result, Session


def run_all(options: Options, progress: Progress) -> Result:
    return run_session(Session(options, progress))


def run_session(session: Session, announce: Callable[[Plan], object] = lambda plan: None) -> Result:
    """Plan and perform. If there is work to do, `announce` is called with the plan first."""
    try:
        session.begin()
        if any(action.pending for action in session.plan.actions):
            announce(session.plan)
            from setupsim.runner.driver import PhaseDriver  # it imports doit, which is slow to load

            PhaseDriver(session, is_whole_run=True).perform_all()
        return finish(session)
    except SetupError as error:
        return Result(Plan(), (), (error.diagnostic,))
    finally:
        session.close()


def finish(session: Session) -> Result:
    if session.results.attempted:
        session.planner.enter(Phase.VERIFY)
    problems = []
    if session.plan.places:  # or else there is no installation
        # A watch saves the cache when it is idle.
        if not session.resources.outlasts_run:
            session.resources.save_cache()
        if session.target.has_scopes and session.resources.cache.earlier.has_manual_data:
            from setupsim.steps.docs.execution.manual_marks import carry_over

            carry_over(session.resources.cache, session.plan)
        if session.options.manifest or session.options.source_date_epoch is not None:
            from setupsim.runner import manifest as staging

            problems = staging.finish(session)
    result = session.result(*problems)
    if session.options.deny_warnings:
        return result._replace(diagnostics=with_warnings_denied(result.diagnostics))
    return result
