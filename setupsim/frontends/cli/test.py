"""`setupsim test`."""

import sys

from setupsim.core.diagnostics import SetupError, counted, printable
from setupsim.core.options import Options
from setupsim.core.paths import nearby
from setupsim.frontends.cli.reporting import Reporter, emit_notice
from setupsim.plan.plan import Plan
from setupsim.report.streams import emit
from setupsim.run.phases import run_session
from setupsim.run.session import Result, Session
from setupsim.steps.test.execution.run import Testing, TestMemory, Verdicts


def build_and_test(session: Session, memory: TestMemory, *, reruns: bool) -> tuple[Result, Verdicts | None]:
    """There are no verdicts if the tests could not even be found, or raco test could not be run."""
    testing = Testing(session.context, memory, reruns=reruns)

    def start_raco_meanwhile(plan: Plan) -> None:
        if plan.tests and session.options.jobs > 1:
            testing.warm_up()

    try:
        result = run_session(session, start_raco_meanwhile)
        try:
            verdicts = testing.run() if result.plan.has_racket else None
            return result._replace(diagnostics=tuple(dict.fromkeys([*result.diagnostics, *testing.problems]))), verdicts
        except SetupError as error:
            return result._replace(diagnostics=(*result.diagnostics, error.diagnostic)), None
    finally:
        testing.close()


def test_once(options: Options, *, reruns: bool) -> int:
    with Reporter(
        sys.stdout, verbose=options.verbose, names_actions=False, names_work=False, meter_delay=1
    ) as progress:
        session = Session(options, progress)
        result, verdicts = build_and_test(session, TestMemory(session.resources.cache), reruns=reruns)
    progress.emit_rest(result.diagnostics, is_brief=not (verdicts and verdicts.ran))
    if result.modules or (verdicts and verdicts.ran):
        emit_notice(result.plan)
    if verdicts:
        errors = "" if result.ok or verdicts.unbuilt else ", with errors"
        emit([*failure_lines(verdicts), f"Tests: {summary(verdicts)}{errors}"])
    return int(not result.ok or not verdicts or bool(verdicts.failed))


def failure_lines(verdicts: Verdicts) -> list[str]:
    """Name the files that failed, and count the tests as raco test does."""
    lines = [printable(f"Failed: {nearby(file)}") for file in verdicts.failed]
    lines += (printable(f"Not built: {nearby(file)}") for file in verdicts.unbuilt)
    lines += map(printable, verdicts.collisions)
    if verdicts.failures:
        return [*lines, f"{verdicts.failures}/{verdicts.tests} test failures"]
    is_green = verdicts.tests and not lines
    return [f"{counted(verdicts.tests, 'test')} passed"] if is_green else lines


def summary(verdicts: Verdicts) -> str:
    parts = [f"{counted(len(verdicts.ran), 'file')} ran", f"{len(verdicts.remembered)} remembered"]
    parts.append(f"{len(verdicts.failed)} failed")
    if verdicts.unbuilt:
        parts.append(f"{len(verdicts.unbuilt)} not built")
    return ", ".join(parts)
