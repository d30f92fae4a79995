"""`setupsim exec`: build a checkout, then run a program that can find its packages."""

import os
import sys
import time
from contextlib import redirect_stdout

from setupsim.core.diagnostics import Diagnostic, Place, SetupError, has_errors
from setupsim.core.options import Options
from setupsim.frontends.cli.make import build
from setupsim.frontends.cli.programs import end_by_signal, run_program
from setupsim.frontends.cli.recompiling import recompile_installed_packages
from setupsim.frontends.cli.reporting import emit_diagnostics
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.fs.observations import signature
from setupsim.model.environment import delete_temporary_state
from setupsim.model.info_caches import own_tables, tables_of
from setupsim.model.installation import installation_of
from setupsim.model.sources import is_sandbox
from setupsim.racket.overlay.backups import files_backed_up
from setupsim.racket.overlay.environment import environment_with
from setupsim.racket.overlay.kept_files import take_errors, take_warnings
from setupsim.racket.overlay.saved_files import return_saved_files
from setupsim.racket.overlay.stand_ins import hard_links
from setupsim.racket.sandbox_environment import path_with, sandbox_environment, scratch_bytecode_root
from setupsim.report.progress import Progress
from setupsim.report.streams import emit
from setupsim.runner.phases import run_all
from setupsim.runner.session import Session
from setupsim.steps.compile.execution.other_bytecode import OtherBytecode, stale_dependents
from setupsim.steps.compile.execution.stale_bytecode import delete_stale_bytecode
from setupsim.targets.sandbox.shadowing import shadows_a_collection


def build_and_execute(options: Options, command: list[str], *, keeps_going: bool) -> int:
    try:
        if options.prefix:
            status = _execute_in_sandbox(options, options.prefix, command)
        else:
            session = _build(options, keeps_going=keeps_going)
            status = _execute_in_checkout(session, command) if session else 1
    except SetupError as error:
        emit_diagnostics([error.diagnostic])
        return 1
    if status < 0:
        delete_temporary_state()
        end_by_signal(-status)
    return status


def _execute_in_sandbox(options: Options, prefix: str, command: list[str]) -> int:
    if not is_sandbox(Disk(Cache()), prefix):
        raise SetupError(Place(prefix).error("not-found", "there is no sandbox here"))
    environment = sandbox_environment(prefix, options.racket)
    if not (options.racket and shadows_a_collection(installation_of(options), prefix)):
        return run_program(command, environment, wait=False)
    with scratch_bytecode_root(prefix) as root:
        # The empty entry stands for the usual roots. Racket reads all, and compiles into the first.
        return run_program(command, environment | {"PLTCOMPILEDROOTS": root + os.pathsep}, wait=True)


def _build(options: Options, *, keeps_going: bool) -> Session | None:
    """Build the checkout. Return the session, or None if the command must not run."""
    with redirect_stdout(sys.stderr):  # the program's output may be data
        session, result = build(options)
    if not result.plan.has_racket:
        return session if result.ok else None
    if keeps_going and not result.ok:
        delete_stale_bytecode(session.context)
    errors = OtherBytecode(session.context).refresh(keeps_going=keeps_going) if result.ok or keeps_going else []
    if keeps_going or (result.ok and not has_errors(errors)):
        return session
    emit(["setupsim: the command is not run, since the build failed; --keep-going runs it anyway"], sys.stderr)
    return None


def _execute_in_checkout(session: Session, command: list[str]) -> int:
    racket = session.options.racket
    overlay = session.context.call.start.overlay
    if not overlay:
        return run_program(command, os.environ | {"PATH": path_with(racket)}, wait=False)
    emit_diagnostics(stale_dependents(session.context.call.installation_data.checkout))
    environment = environment_with(overlay, path_with(racket))
    if overlay.racket and racket and command[0] == racket:
        command = [overlay.racket, *command[1:]]
    installation = session.context.installation()
    before = {table: signature(table) for table in own_tables(installation)}
    began = time.time_ns()
    with files_backed_up(overlay), hard_links(overlay.folder):
        status = run_program(command, environment, wait=True)
        problems = _return_files(overlay.folder)
    problems += (*take_errors(overlay.folder), *take_warnings(overlay.folder))
    emit_diagnostics(problems)
    emit_diagnostics(recompile_installed_packages(session.context, began))
    if changed := {table for table in before if before[table] != signature(table)}:
        # A setup under the overlay has listed the checkout's info files, in place of the hidden copy's.
        avoids_main = changed.isdisjoint(table.file for table in tables_of(installation, is_user=False))
        listing = Options(racket=racket).without_steps()._replace(info_domain=True, avoid_main=avoids_main)
        emit_diagnostics(run_all(listing, Progress()).diagnostics)
    return status or int(has_errors(problems))


def _return_files(overlay: str) -> list[Diagnostic]:
    try:
        return_saved_files(overlay)
    except OSError as error:
        message = f"this cannot be moved to the folder where plain Racket has it: {error.strerror}"
        return [Place(error.filename).error("not-writable", message)]
    return []
