"""What each command does. Each imports what it needs, so that none pays for another."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO

from setupsim.arguments import options_of
from setupsim.values.diagnostics import Diagnostic, Place, UsageError, has_errors
from setupsim.values.options import Options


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
    from setupsim.values.views.text import diagnostic_lines, styler

    stream = stream or sys.stderr
    emit(diagnostic_lines(diagnostics, styler(stream)), stream)


def plan(namespace: Namespace) -> int:
    from setupsim.planner.memo import current_plan
    from setupsim.values.views.text import plan_text, styler
    from setupsim.world.disk.cache import Cache

    options = options_of(namespace)
    planned = current_plan(options, Cache.of(options)).plan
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
    from setupsim.execution.progress import Progress
    from setupsim.execution.run import run_all
    from setupsim.values.views.text import run_summary

    options = options_of(namespace)
    result = run_all(options, Progress(sys.stdout, verbose=options.verbose))
    diagnostics = list(result.diagnostics)
    if options.error_in and os.path.exists(options.error_in):
        diagnostics.append(Place(options.error_in).error("earlier-errors", "an earlier run reported errors"))
    _emit_diagnostics(diagnostics)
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


def check(namespace: Namespace) -> int:
    from setupsim.check.packages import check_packages
    from setupsim.values.views.text import check_summary

    for directory in namespace.operands:
        if not os.path.isdir(directory):
            raise UsageError(f"{directory} is not a directory")
    report = check_packages([os.path.abspath(directory) for directory in namespace.operands or [os.curdir]])
    if namespace.json:
        _emit_json(report.to_json())
    else:
        _emit_diagnostics(report.diagnostics, sys.stdout)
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
