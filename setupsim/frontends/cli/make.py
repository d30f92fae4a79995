"""`setupsim make`. `exec` uses the same build."""

import sys

from setupsim.core.options import Options
from setupsim.frontends.cli.reporting import Reporter, emit_notice
from setupsim.runner.phases import run_session
from setupsim.runner.session import Result, Session

_METER_DELAY = 1.5  # seconds of compiling, which begins about half a second into a run


def build(options: Options) -> tuple[Session, Result]:
    verbose = options.verbose
    with Reporter(
        sys.stdout, verbose=verbose, names_actions=False, names_work=verbose, meter_delay=_METER_DELAY
    ) as progress:
        session = Session(options, progress)
        result = run_session(session)
    progress.emit_rest(result.diagnostics, is_brief=True)
    if result.modules:
        emit_notice(result.plan)
    return session, result
