"""`setupsim test`."""

import sys
import time
from contextlib import suppress

from setupsim.core.diagnostics import Place, SetupError, counted, printable
from setupsim.core.options import Options
from setupsim.core.paths import nearby
from setupsim.frontends.cli.recompiling import recompile_installed_packages
from setupsim.frontends.cli.reporting import Reporter, emit_notice
from setupsim.plan.plan import Plan
from setupsim.report.streams import emit
from setupsim.runner.phases import run_session
from setupsim.runner.session import Result, Session
from setupsim.steps.test.execution.run import Testing, TestResults, WatchState


def build_and_test(session: Session, state: WatchState, *, reruns: bool) -> tuple[Result, TestResults | None]:
    """Build, then test. The test results are None if the tests could not be listed or run."""
    testing = Testing(session.context, state, reruns=reruns)

    def start_raco_meanwhile(plan: Plan) -> None:
        if plan.tests and session.options.jobs > 1:
            with suppress(SetupError):  # which is raised again if a test must run
                testing.warm_up(plan.tests)

    try:
        result = run_session(session, start_raco_meanwhile)
        try:
            began = time.time_ns()
            results = testing.run() if result.plan.has_racket else None
            if results and results.ran:
                testing.problems += recompile_installed_packages(session.context, began)
            if result.ok and not result.plan.tests:
                message = "raco test finds no test file here; `test-omit-paths` in an info file above may leave all out"
                testing.problems.append(Place().warning("not-found", message))
            return result._replace(diagnostics=tuple(dict.fromkeys([*result.diagnostics, *testing.problems]))), results
        except SetupError as error:
            return result._replace(diagnostics=(*result.diagnostics, error.diagnostic)), None
    finally:
        testing.close()


def test_once(options: Options, *, reruns: bool) -> int:
    with Reporter(
        sys.stdout, verbose=options.verbose, names_actions=False, names_work=False, meter_delay=1
    ) as progress:
        session = Session(options, progress)
        result, results = build_and_test(session, WatchState(session.resources.cache), reruns=reruns)
    progress.emit_rest(result.diagnostics, is_brief=not (results and results.ran))
    if result.modules or (results and results.ran):
        emit_notice(result.plan)
    if results:
        errors = "" if result.ok or results.unbuilt else ", with errors"
        emit([*failure_lines(results), f"Tests: {summary(results)}{errors}"])
    return 0 if result.ok and results and not results.failed else 1


def failure_lines(results: TestResults) -> list[str]:
    """Name the files that failed, and count the tests as raco test does."""
    lines = [printable(f"Failed: {nearby(file)}") for file in results.failed]
    lines += (printable(f"Not built: {nearby(file)}") for file in results.unbuilt)
    lines += map(printable, results.collisions)
    if results.failures:
        return [*lines, f"{results.failures}/{results.tests} test failures"]
    all_passed = results.tests and not lines
    return [f"{counted(results.tests, 'test')} passed"] if all_passed else lines


def summary(results: TestResults) -> str:
    parts = [f"{counted(len(results.ran), 'file')} ran", f"{len(results.cached_files)} remembered"]
    parts.append(f"{len(results.failed)} failed")
    if results.unbuilt:
        parts.append(f"{len(results.unbuilt)} not built")
    return ", ".join(parts)
