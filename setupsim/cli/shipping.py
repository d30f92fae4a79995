"""`pkg --destdir`, `pkg register` and `pkg unregister`."""

import sys

from setupsim.cli.reporting import Reporter, emit_diagnostics
from setupsim.execution.run import run_all
from setupsim.shipping.building import build
from setupsim.shipping.registering import register, unregister
from setupsim.shipping.stage import write_stage
from setupsim.values.diagnostics import counted, has_errors
from setupsim.values.options import Options
from setupsim.views.names import problem_counts
from setupsim.views.streams import emit


def stage_packages(options: Options, arguments: list[str]) -> int:
    built = build(options, arguments)
    emit_diagnostics(built.diagnostics, verbose=options.verbose)
    if has_errors(built.diagnostics):
        emit([", ".join(["Staged nothing", *problem_counts(built.diagnostics)])])
        return 1
    count = write_stage(options, built, Reporter(sys.stdout).say)
    parts = counted(count, "file"), *problem_counts(built.diagnostics)
    emit([f"Staged {', '.join(built.records)}: {', '.join(parts)}"])
    return 0


def change_registration(options: Options, arguments: list[str]) -> int:
    subcommand, *names = arguments

    def run(wanted: Options) -> bool:
        with Reporter(sys.stdout, verbose=options.verbose) as progress:
            result = run_all(wanted, progress)
        progress.emit_rest(result.diagnostics)
        return result.ok

    change = register if subcommand == "register" else unregister
    if not change(options, names, run, Reporter(sys.stdout).say):
        return 1
    emit([f"{subcommand.capitalize()}ed {', '.join(names)}"])
    return 0
