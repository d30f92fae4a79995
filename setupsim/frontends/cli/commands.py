"""One function for each command. Imports are local, so that a command loads only the code that it needs."""

import os
import sys
from argparse import Namespace

from setupsim.core.actions import PackageFolder, PlanData
from setupsim.core.diagnostics import Place, SetupError, UsageError, cannot_write, has_errors, with_warnings_denied
from setupsim.core.options import Options
from setupsim.frontends.arguments.options import options_of
from setupsim.frontends.cli.reporting import (
    Reporter,
    emit_diagnostics,
)
from setupsim.plan.plan import Plan
from setupsim.report.streams import emit
from setupsim.report.styles import styler
from setupsim.report.summaries import check_summary, package_lines, run_summary

# These usually make compiling fail after a long wait, so they are reported before it starts.
_REPORTED_EARLY = "package-missing", "package-too-old"


def _emit_json(value: object) -> bool:
    import json

    return emit([json.dumps(value, indent=1)])


def _leave_overlay() -> None:
    """Under `setupsim exec`, a setup must not take the checkout for an installed package."""
    if not os.environ.get("PLTCONFIGDIR"):
        return
    from setupsim.racket.overlay.layout import real_folder_behind

    before = dict(os.environ)
    for variable in "PLTCONFIGDIR", "PLTADDONDIR":
        while real := real_folder_behind(os.environ.get(variable, "")):
            os.environ[variable] = real
    if os.environ != before:
        emit(["setupsim: this command works on the real installation, and does not see the checkout"], sys.stderr)


def plan(namespace: Namespace) -> int:
    from setupsim.plan.cached_plan import current_plan

    _leave_overlay()
    options = options_of(namespace)
    if not namespace.rehearse:
        return _show_plan(namespace, options, current_plan(options))
    from setupsim.tools.rehearse.plans import rehearse

    try:
        return _show_plan(namespace, options, rehearse(options, shows_progress=True))
    except SetupError as error:
        return _show_plan(namespace, options, Plan(diagnostics=(error.diagnostic,)))


def _show_plan(namespace: Namespace, options: Options, planned: Plan) -> int:
    from setupsim.report.text import plan_text

    diagnostics = list(planned.diagnostics)
    is_written = True
    if namespace.json:
        is_written = _emit_json(planned.to_json())
    elif namespace.dot:
        from setupsim.report.graph import plan_graph

        is_written = emit(plan_graph(planned, verbose=options.verbose))
    elif namespace.html:
        from setupsim.report.page import plan_page

        try:
            with open(namespace.html, "w", encoding="utf-8", errors="backslashreplace") as stream:
                stream.write(plan_page(planned))
        except OSError as error:
            diagnostics.append(cannot_write(namespace.html, error))
    elif planned.actions or planned.ok:
        is_written = emit(plan_text(planned, verbose=options.verbose, style=styler(sys.stdout)))
    if not namespace.json:
        emit_diagnostics(diagnostics, verbose=options.verbose)
    fails_check = namespace.check and planned.would_change
    return 1 if has_errors(diagnostics) or not is_written or fails_check else 0


def run(namespace: Namespace) -> int:
    _leave_overlay()
    return _run(options_of(namespace))


def _run(options: Options) -> int:
    from setupsim.runner.phases import run_session
    from setupsim.runner.session import Session

    def announce(plan: PlanData) -> None:
        emit(package_lines(plan.packages, verbose=options.verbose))
        for diagnostic in plan.diagnostics:
            if diagnostic.code in _REPORTED_EARLY:
                progress.report(diagnostic)

    with Reporter(sys.stdout, verbose=options.verbose) as progress:
        result = run_session(Session(options, progress), announce)
    diagnostics = list(result.diagnostics)
    if options.error_in and os.path.exists(options.error_in):
        diagnostics.append(Place(options.error_in).error("earlier-errors", "an earlier run reported errors"))
    progress.emit_rest(diagnostics)
    emit(run_summary(result.plan, result.performed, diagnostics))
    return _status_of_run(options, failed=has_errors(diagnostics))


def make(namespace: Namespace) -> int:
    from setupsim.frontends.cli.make import build

    if namespace.watch:
        return watch(namespace)
    _, result = build(options_of(namespace))
    return 0 if result.ok else 1


def test(namespace: Namespace) -> int:
    from setupsim.frontends.cli.test import test_once

    return watch(namespace) if namespace.watch else test_once(options_of(namespace), reruns=namespace.rerun)


def exec(namespace: Namespace) -> int:
    from setupsim.frontends.cli.exec import build_and_execute

    return build_and_execute(options_of(namespace), namespace.program, keeps_going=namespace.keep_going)


def watch(namespace: Namespace) -> int:
    from setupsim.frontends.cli.watch import watch_forever

    if namespace.command == "watch":
        _leave_overlay()
    watch_forever(options_of(namespace), reruns=getattr(namespace, "rerun", False))


def _status_of_run(options: Options, *, failed: bool) -> int:
    if failed and options.pause:
        emit(["Setup failed. Press Enter to go on."], sys.stderr)
        if sys.stdin:
            sys.stdin.readline()
    if not options.error_out:
        return 1 if failed else 0
    try:
        if failed:
            with open(options.error_out, "w") as stream:
                stream.write("Errors reported\n")
        elif os.path.isfile(options.error_out):
            os.unlink(options.error_out)
    except OSError as error:
        emit_diagnostics([cannot_write(options.error_out, error)])
        return 1
    return 0


def pkg(namespace: Namespace) -> int:
    from setupsim.frontends.cli.pkg import run_pkg

    _leave_overlay()
    options = options_of(namespace)
    try:
        if not options.racket:
            raise SetupError(Place().error("no-racket", "there is no racket on PATH", "name one with --racket"))
        if namespace.rehearse:
            from setupsim.tools.rehearse.pkg import rehearse_pkg

            return _show_plan(namespace, options, rehearse_pkg(options, namespace.operands))
        if options.destdir or namespace.operands[:1] in (["register"], ["unregister"]):
            from setupsim.frontends.cli.package import change_registration, stage_packages

            if options.destdir:
                return stage_packages(options, namespace.operands)
            return change_registration(options, namespace.operands)
        return run_pkg(options, namespace.operands, namespace.racket, _run)
    except SetupError as error:
        if namespace.rehearse:
            return _show_plan(namespace, options, Plan(diagnostics=(error.diagnostic,)))
        emit_diagnostics([error.diagnostic])
        return 1


def check(namespace: Namespace) -> int:
    from setupsim.report.annotations import annotation
    from setupsim.tools.check.packages import check_packages

    options = options_of(namespace)
    report = check_packages(options._replace(racket=None))
    if namespace.lifecycle and report.packages:
        from setupsim.tools.check.lifecycle import with_lifecycle

        report = report._replace(diagnostics=with_lifecycle(options, report.diagnostics))
    if options.deny_warnings:
        report = report._replace(diagnostics=list(with_warnings_denied(tuple(report.diagnostics))))
    if namespace.format == "json":
        is_written = _emit_json(report.to_json())
        return 1 if has_errors(report.diagnostics) or not is_written else 0
    if namespace.format == "github":
        workspace = os.path.abspath(os.environ.get("GITHUB_WORKSPACE") or os.curdir)
        emit(annotation(diagnostic, workspace) for diagnostic in report.diagnostics)
    else:
        emit_diagnostics(report.diagnostics, sys.stdout, verbose=options.verbose)
        found = [PackageFolder(package.name, package.directory, "copied") for package in report.packages]
        emit(package_lines([*found, *report.skipped], verbose=options.verbose), sys.stderr)
    emit([check_summary(len(report.packages), report.diagnostics)], sys.stderr)
    return 1 if has_errors(report.diagnostics) else 0


def info(namespace: Namespace) -> int:
    from setupsim.core.notation.writer import write_fields
    from setupsim.frontends.cli.info_data import info_data
    from setupsim.model.info_reader import InfoReader

    if not namespace.operands:
        raise UsageError("info needs at least one directory")
    reader = InfoReader(options_of(namespace))
    found = {os.path.abspath(name): reader.read(os.path.abspath(name)) for name in namespace.operands}
    infos = [(directory, found[directory]) for directory in map(os.path.abspath, namespace.operands)]
    if namespace.json:
        _emit_json([info_data(directory, each) for directory, each in infos])
    else:
        emit("#f" if each.problem else write_fields(each.fields) for _, each in infos)
    emit_diagnostics(diagnostic for each in found.values() for diagnostic in each.diagnostics)
    return 1 if any(each.problem for each in found.values()) else 0
