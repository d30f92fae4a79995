"""`setupsim exec`: build a checkout, then run a program that can find its packages."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from contextlib import redirect_stdout

from setupsim.core.diagnostics import Place, SetupError, printable
from setupsim.core.options import Options
from setupsim.frontends.cli.make import build
from setupsim.frontends.cli.reporting import emit_diagnostics
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.fs.observations import signature
from setupsim.model.environment import lasting_state_folder
from setupsim.model.info_caches import own_tables
from setupsim.model.installation import installation_of
from setupsim.model.sources import is_sandbox
from setupsim.racket.overlay import environment_with
from setupsim.racket.overlay_files import REAL_FOLDER
from setupsim.racket.sandbox_environment import path_with, sandbox_environment, scratch_bytecode_root
from setupsim.racket.stand_ins import hard_links, return_saved_files, take_kept_files
from setupsim.report.progress import Progress
from setupsim.report.streams import emit
from setupsim.runner.phases import run_all
from setupsim.runner.session import Session
from setupsim.targets.sandbox.shadowing import shadows_a_collection

_NOT_FOUND = 127  # exit statuses, as in a shell
_CANNOT_RUN = 126
_KILLED = 128  # plus the signal's number


def build_and_execute(options: Options, command: list[str], *, keeps_going: bool) -> int:
    try:
        if options.prefix:
            return _execute_in_sandbox(options, options.prefix, command)
        session = _build(options, keeps_going=keeps_going)
        return _execute_in_checkout(session, command) if session else 1
    except SetupError as error:
        emit_diagnostics([error.diagnostic])
        return 1


def _execute_in_sandbox(options: Options, prefix: str, command: list[str]) -> int:
    if not is_sandbox(Disk(Cache()), prefix):
        raise SetupError(Place(prefix).error("not-found", "there is no sandbox here"))
    environment = sandbox_environment(prefix, options.racket)
    if not (options.racket and shadows_a_collection(installation_of(options), prefix)):
        return _execute(command, environment, wait=False)
    with scratch_bytecode_root(prefix) as root:
        # The empty entry stands for the usual roots. Racket reads all, and compiles into the first.
        return _execute(command, environment | {"PLTCOMPILEDROOTS": root + os.pathsep}, wait=True)


def _build(options: Options, *, keeps_going: bool) -> Session | None:
    """Build the checkout. Return the session, or None if the command must not run."""
    with redirect_stdout(sys.stderr):  # the program's output may be data
        session, result = build(options)
    if result.ok:
        return session
    if not result.plan.has_racket:
        return None
    if not keeps_going:
        emit(["setupsim: the command is not run, since the build failed; --keep-going runs it anyway"], sys.stderr)
        return None
    from setupsim.steps.compile.execution.stale_bytecode import delete_stale_bytecode

    delete_stale_bytecode(session.context)
    return session


def _execute_in_checkout(session: Session, command: list[str]) -> int:
    racket = session.options.racket
    overlay = session.context.call.start.overlay
    if not overlay:
        return _execute(command, os.environ | {"PATH": path_with(racket)}, wait=False)
    if dependents := ", ".join(session.context.call.installation_data.checkout.dependents):
        message = f"unless this checkout imports them, the modules of {dependents} hold code of the installed copy"
        emit_diagnostics([Place().warning("stale-module", message)])
    environment = environment_with(overlay, path_with(racket))
    if overlay.racket and racket and command[0] == racket:
        command = [overlay.racket, *command[1:]]
    if REAL_FOLDER not in overlay.files and lasting_state_folder():
        return _execute(command, environment, wait=False)
    tables = own_tables(session.context.installation())
    before = list(map(signature, tables))
    with hard_links(overlay.folder):
        status = _execute(command, environment, wait=True)
        _return_files(overlay.folder)
    if before != list(map(signature, tables)):
        # A setup under the overlay has listed the checkout's info files, in place of the hidden copy's.
        listing = Options(racket=racket).without_steps()._replace(info_domain=True, avoid_main=True)
        emit_diagnostics(run_all(listing, Progress()).diagnostics)
    return status


def _return_files(overlay: str) -> None:
    try:
        return_saved_files(overlay)
    except OSError as error:
        message = f"this cannot be moved to the folder where plain Racket has it: {error.strerror}"
        emit_diagnostics([Place(error.filename).warning("kept-file", message)])
    for kept in take_kept_files(overlay):
        message = "a command in this checkout has deleted, moved or replaced this, so it is kept under this name"
        emit_diagnostics([Place(kept).warning("kept-file", message, "delete it if you do not need it")])


def _execute(command: list[str], environment: dict[str, str], *, wait: bool) -> int:
    """Run the command. Unless `wait` is set, it replaces this process, and so gets signals directly."""
    try:
        program = _find_program(command[0], environment["PATH"])
        if sys.platform == "win32":  # which cannot replace a process
            signal.signal(signal.SIGINT, lambda number, frame: None)  # the program gets it too
            return subprocess.call([program, *command[1:]], env=environment)
        if wait:
            return _wait_for(subprocess.Popen(command, executable=program, env=environment, close_fds=False))
        for number in signal.SIGPIPE, signal.SIGXFSZ:  # which Python ignores, and the program would go on ignoring
            signal.signal(number, signal.SIG_DFL)
        os.execve(program, command, environment)
    except OSError as error:
        emit([printable(f"setupsim: {command[0]} cannot be run: {error.strerror}")], sys.stderr)
        return _NOT_FOUND if isinstance(error, FileNotFoundError) else _CANNOT_RUN


def _find_program(name: str, search_path: str) -> str:
    """Search as a shell does, which passes over the folders that it may not enter."""
    if program := shutil.which(name, path=search_path) or shutil.which(name, os.F_OK, search_path):
        return program
    if os.path.dirname(name):
        return name
    raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))


def _wait_for(program: "subprocess.Popen[bytes]") -> int:
    """Wait for the program, forwarding signals to it. Return its status as a shell would."""

    def pass_on(number: int, frame: object) -> None:
        is_from_terminal = number in (signal.SIGINT, signal.SIGQUIT) and _is_in_foreground()  # the program got it too
        if not is_from_terminal:
            program.send_signal(number)

    for number in signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2:
        signal.signal(number, pass_on)
    status = program.wait()
    return status if status >= 0 else _KILLED - status


def _is_in_foreground() -> bool:
    try:
        with open("/dev/tty", "rb", buffering=0) as terminal:
            return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    except OSError:
        return False
