"""`setupsim watch`, `make --watch` and `test --watch`."""

import gc
import sys
import time
from collections.abc import Sequence
from typing import NoReturn

from setupsim.core.options import Options
from setupsim.frontends.cli.reporting import Reporter, emit_notice
from setupsim.frontends.cli.test import build_and_test, failure_lines, summary
from setupsim.report.streams import emit
from setupsim.report.styles import is_terminal, styler
from setupsim.report.summaries import compiled_line, page_line, round_summary
from setupsim.runner.phases import run_session
from setupsim.runner.session import Result, Session
from setupsim.runner.watch.rounds import Watch
from setupsim.steps.common.execution.resources import RunResources
from setupsim.steps.test.execution.run import WatchState

_METER_DELAY = 0.2  # seconds; most rounds are over sooner
_CLEAR_SCREEN = "\x1b[H\x1b[2J"


def watch_forever(options: Options, *, reruns: bool = False) -> NoReturn:
    Watch(options, _Rounds(options, reruns=reruns).run_round).forever()


class _RoundProgress(Reporter):
    """Reports modules and manuals as soon as they are ready, before the round ends."""

    def compiled(self, modules: Sequence[str]) -> None:
        self.say(compiled_line(modules))

    def rendered(self, name: str, page: str) -> None:
        self.say(page_line(name, page))


class _Rounds:
    """Runs each round and prints its summary."""

    def __init__(self, options: Options, *, reruns: bool) -> None:
        self._options = options
        self._reruns = reruns
        self._test_state: WatchState | None = None
        self._built: list[str] = []  # including modules built by cancelled rounds
        self._shows_problems = False

    def run_round(self, resources: RunResources) -> tuple[Session, Result]:
        verbose = self._options.verbose
        began = time.monotonic()
        style = styler(sys.stdout)
        if self._shows_problems and is_terminal(sys.stdout):  # remaining problems are reported again
            emit([_CLEAR_SCREEN])
        progress = _RoundProgress(
            sys.stdout, verbose=verbose, names_actions=verbose, names_work=verbose, meter_delay=_METER_DELAY
        )
        session = Session(self._options, progress, resources)
        self._shows_problems = True
        gc.disable()  # planning makes many objects and few cycles
        try:
            with progress:
                if self._options.purpose == "test":
                    self._test_state = self._test_state or WatchState(resources.cache)
                    result, results = build_and_test(session, self._test_state, reruns=self._reruns)
                else:
                    result, results = run_session(session), None
        finally:
            self._built += session.results.modules_built
            gc.enable()
        progress.emit_rest(result.diagnostics, is_brief=True)
        built, self._built = list(dict.fromkeys(self._built)), []
        if built:
            emit_notice(result.plan)
        tests = summary(results) if results else ""
        done = [action for action in result.performed if action.id not in session.results.left_alone]
        line = round_summary(built, done, result.diagnostics, time.monotonic() - began, tests)
        has_failed = not result.ok or bool(results and results.failed)
        emit(failure_lines(results) if results else ())
        if has_failed:
            color = "bold red"
        elif result.diagnostics:
            color = "yellow"
        else:
            color = "green"
        emit([style(line, color)])
        self._shows_problems = has_failed or bool(result.diagnostics)
        return session, result
