"""What each command does. Each imports what it needs, so that none pays for another."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO

from setupsim.arguments import options_of
from setupsim.values.actions import Found, Outline
from setupsim.values.diagnostics import Diagnostic, Place, SetupError, UsageError, has_errors, printable
from setupsim.values.options import Options
from setupsim.values.views.reports import check_summary, diagnostic_lines, package_lines, run_summary
from setupsim.values.views.styles import styler

# Compiling is likely to fail for want of these, and only after a wait.
_FOREWARNED = "package-missing", "package-too-old"


def emit(lines: Iterable[str], stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    try:
        stream.writelines(line + "\n" for line in lines)
        stream.flush()
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _emit_json(value: object) -> None:
    import json

    emit([json.dumps(value, indent=1)])


def _emit_diagnostics(diagnostics: Iterable[Diagnostic], stream: TextIO | None = None) -> None:
    stream = stream or sys.stderr
    emit(diagnostic_lines(diagnostics, styler(stream)), stream)


def plan(namespace: Namespace) -> int:
    from setupsim.planner.kept_plan import current_plan
    from setupsim.values.views.text import plan_text

    options = options_of(namespace)
    planned = current_plan(options)
    diagnostics = list(planned.diagnostics)
    if namespace.json:
        _emit_json(planned.to_json())
    elif namespace.dot:
        from setupsim.values.views.graph import plan_graph

        emit(plan_graph(planned, verbose=options.verbose))
    elif namespace.html:
        from setupsim.values.views.page import plan_page

        try:
            with open(namespace.html, "w", encoding="utf-8", errors="backslashreplace") as stream:
                stream.write(plan_page(planned))
        except OSError as error:
            diagnostics.append(Place(namespace.html).error("write-failed", f"cannot be written: {error.strerror}"))
    elif planned.actions or planned.ok:
        emit(plan_text(planned, verbose=options.verbose, style=styler(sys.stdout)))
    if not namespace.json:
        _emit_diagnostics(diagnostics)
    return int(has_errors(diagnostics) or (namespace.check and planned.would_change))


def run(namespace: Namespace) -> int:
    return _run(options_of(namespace))


def _run(options: Options) -> int:
    from setupsim.execution.progress import Progress
    from setupsim.execution.run import run_all

    told: list[Diagnostic] = []

    def announce(plan: Outline) -> None:
        emit(package_lines(plan.packages, verbose=options.verbose))
        told.extend(diagnostic for diagnostic in plan.diagnostics if diagnostic.code in _FOREWARNED)
        _emit_diagnostics(told)

    result = run_all(options, Progress(sys.stdout, verbose=options.verbose), announce)
    diagnostics = list(result.diagnostics)
    if options.error_in and os.path.exists(options.error_in):
        diagnostics.append(Place(options.error_in).error("earlier-errors", "an earlier run reported errors"))
    _emit_diagnostics(diagnostic for diagnostic in diagnostics if diagnostic not in told)
    emit(run_summary(result.plan, result.performed, diagnostics))
    return _status_of_run(options, failed=has_errors(diagnostics))


def _status_of_run(options: Options, *, failed: bool) -> int:
    if failed and options.pause:
        emit(["Setup failed. Press Enter to go on."], sys.stderr)
        sys.stdin.readline()
    if not options.error_out:
        return int(failed)
    try:
        if failed:
            with open(options.error_out, "w") as stream:
                stream.write("Errors reported\n")
        else:
            with suppress(FileNotFoundError):
                os.unlink(options.error_out)
    except OSError as error:
        _emit_diagnostics([Place(options.error_out).error("write-failed", f"cannot be written: {error.strerror}")])
        return 1
    return 0


def pkg(namespace: Namespace) -> int:
    from setupsim.cli.pkg import package_work, run_command

    options = options_of(namespace)
    try:
        if not options.racket:
            raise SetupError(Place().error("no-racket", "there is no racket on PATH", "name one with --racket"))
        status, wanted = package_work(options, namespace.operands)
    except SetupError as error:
        _emit_diagnostics([error.diagnostic])
        return 1
    if wanted and _run(wanted):
        again = printable(run_command(wanted, namespace.racket))
        emit(
            ["setupsim pkg: the packages have changed, but setup reported errors. To try it again:", f"  {again}"],
            sys.stderr,
        )
        return status or 1
    return status


def check(namespace: Namespace) -> int:
    from setupsim.check.packages import check_packages
    from setupsim.values.views.annotations import annotation

    options = options_of(namespace)
    report = check_packages(options)
    if namespace.format == "json":
        _emit_json(report.to_json())
        return int(has_errors(report.diagnostics))
    if namespace.format == "github":
        workspace = os.path.abspath(os.environ.get("GITHUB_WORKSPACE") or os.curdir)
        emit(annotation(diagnostic, workspace) for diagnostic in report.diagnostics)
    else:
        _emit_diagnostics(report.diagnostics, sys.stdout)
        found = [Found(package.name, package.directory, "copied") for package in report.packages]
        emit(package_lines([*found, *report.passed_over], verbose=options.verbose), sys.stderr)
    emit([check_summary(len(report.packages), report.diagnostics)], sys.stderr)
    return int(has_errors(report.diagnostics))


def info(namespace: Namespace) -> int:
    from setupsim.cli.info_data import info_data
    from setupsim.notation.writer import write_fields
    from setupsim.world.installation.info_reader import InfoReader

    if not namespace.operands:
        raise UsageError("info needs at least one directory")
    reader = InfoReader(options_of(namespace))
    found = {os.path.abspath(name): reader.read(os.path.abspath(name)) for name in namespace.operands}
    infos = [(directory, found[directory]) for directory in map(os.path.abspath, namespace.operands)]
    if namespace.json:
        _emit_json([info_data(directory, each) for directory, each in infos])
    else:
        emit("#f" if each.problem else write_fields(each.fields) for _, each in infos)
    _emit_diagnostics(diagnostic for each in found.values() for diagnostic in each.diagnostics)
    return int(any(each.problem for each in found.values()))
