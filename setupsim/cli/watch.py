"""`setupsim watch`, and `make --watch`."""

import gc
import sys
import time
from typing import NoReturn

from setupsim.cli.reporting import emit_rest, naming_interrupted_work, new_progress
from setupsim.execution.run import run_session
from setupsim.execution.session import Result, RunResources, Session
from setupsim.values.options import Options
from setupsim.views.reports import round_summary
from setupsim.views.streams import emit
from setupsim.views.styles import is_terminal
from setupsim.watching.rounds import Watch


def watch_forever(options: Options) -> NoReturn:
    verbose = options.verbose
    is_first = True

    def run_round(resources: RunResources, changed: set[str] | None) -> Result:
        nonlocal is_first
        began = time.monotonic()
        has_meter = is_first and is_terminal(sys.stdout)
        is_first = False
        progress = new_progress(verbose=verbose, names_actions=verbose, names_work=verbose or has_meter)
        gc.disable()  # planning makes many objects and few cycles
        with naming_interrupted_work(progress):
            result = run_session(Session(options, progress, resources, changed))
        emit_rest(progress, result.diagnostics, verbose=verbose, is_brief=True)
        emit([round_summary(result.modules, result.performed, result.diagnostics, time.monotonic() - began)])
        gc.enable()
        return result

    Watch(options, run_round).forever()
