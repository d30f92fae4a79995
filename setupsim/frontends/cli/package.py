"""`pkg --destdir`, `pkg register` and `pkg unregister`."""

import sys

from setupsim.core.diagnostics import Place, SetupError, counted, has_errors, printable, with_warnings_denied
from setupsim.core.options import Options
from setupsim.frontends.cli.reporting import Reporter, emit_diagnostics
from setupsim.report.short_paths import problem_counts
from setupsim.report.streams import emit
from setupsim.runner.phases import run_all
from setupsim.tools.package.building import build
from setupsim.tools.package.registering import register, unregister
from setupsim.tools.package.report import Report
from setupsim.tools.package.stage import write_stage


def stage_packages(options: Options, arguments: list[str]) -> int:
    built = build(options, arguments)
    emit_diagnostics(built.diagnostics, verbose=options.verbose)
    if has_errors(built.diagnostics):
        emit([", ".join(["Staged nothing", *problem_counts(built.diagnostics)])])
        return 1
    count, warnings = write_stage(options, built, Reporter(sys.stdout).say)
    problems = with_warnings_denied(tuple(warnings)) if options.deny_warnings else warnings
    emit_diagnostics(problems, verbose=options.verbose)
    emit(
        printable(f"configuration file, for the package manager to keep on upgrades: {path}")
        for path in built.configuration
    )
    parts = counted(count, "file"), *problem_counts([*built.diagnostics, *problems])
    emit([f"Staged {', '.join(built.records)}: {', '.join(parts)}"])
    return 1 if has_errors(problems) else 0


def change_registration(options: Options, arguments: list[str]) -> int:
    subcommand, *words = arguments
    purges = subcommand == "unregister" and "--purge" in words
    names = [word for word in words if not (purges and word == "--purge")]
    report = Report(Reporter(sys.stdout).say)
    # A warning must not stop a step, so that the tables are complete whatever the exit status.
    lenient = options._replace(deny_warnings=False)

    def run(wanted: Options) -> bool:
        with Reporter(sys.stdout, verbose=options.verbose) as progress:
            result = run_all(wanted, progress)
        progress.emit_rest(result.diagnostics)
        report.warnings += sum(each.severity == "warning" for each in result.diagnostics)
        return result.ok

    if subcommand == "register":
        is_done = register(lenient, names, run, report)
    else:
        is_done = unregister(lenient, names, run, report, purges=purges)
    if is_done and options.deny_warnings and report.warnings:
        message = f"--deny-warnings does not allow the {counted(report.warnings, 'warning')}"
        raise SetupError(Place().error("denied-warnings", message))
    return 0 if is_done else 1
