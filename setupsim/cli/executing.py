"""`setupsim exec`: building a checkout, and then becoming a program that finds its packages."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import redirect_stdout

from setupsim.cli.making import build
from setupsim.cli.reporting import emit_diagnostics
from setupsim.engine.cache import Cache
from setupsim.engine.disk import Disk
from setupsim.racket.overlay import environment_with
from setupsim.values.diagnostics import Place, SetupError, printable
from setupsim.values.options import Options
from setupsim.views.streams import emit
from setupsim.world.installation.sandbox_environment import path_with, sandbox_environment
from setupsim.world.installation.sources import is_sandbox

_NOT_FOUND = 127  # as a shell has them
_CANNOT_RUN = 126


def build_and_execute(options: Options, command: list[str]) -> int:
    try:
        environment = _in_sandbox(options.prefix, options.racket) if options.prefix else _after_building(options)
    except SetupError as error:
        emit_diagnostics([error.diagnostic])
        return 1
    return 1 if environment is None else _become(command, environment)


def _in_sandbox(prefix: str, racket: str | None) -> dict[str, str]:
    if not is_sandbox(Disk(Cache()), prefix):
        raise SetupError(Place(prefix).error("not-found", "there is no sandbox here"))
    return sandbox_environment(prefix, racket)


def _after_building(options: Options) -> dict[str, str] | None:
    with redirect_stdout(sys.stderr):  # the program's output may be data
        session = build(options)
    if not session:
        return None
    if dependents := ", ".join(session.call.findings.checkout.dependents):
        message = f"unless this checkout imports them, the modules of {dependents} hold code of the installed copy"
        emit_diagnostics([Place().warning("stale-module", message)])
    overlay = session.call.start.overlay
    return (environment_with(overlay) if overlay else dict(os.environ)) | {"PATH": path_with(options.racket)}


def _become(command: list[str], environment: dict[str, str]) -> int:
    """Replace this process, so that signals and the exit status are the program's own. Windows cannot."""
    program = shutil.which(command[0], path=environment["PATH"])
    try:
        if sys.platform == "win32":
            signal.signal(signal.SIGINT, lambda number, frame: None)  # the program gets it too
            return subprocess.call([program or command[0], *command[1:]], env=environment)
        for number in signal.SIGPIPE, signal.SIGXFSZ:  # which Python ignores, and the program would go on ignoring
            signal.signal(number, signal.SIG_DFL)
        os.execvpe(program or command[0], command, environment)
    except OSError as error:
        emit([printable(f"setupsim: {command[0]} cannot be run: {error.strerror}")], sys.stderr)
        return _NOT_FOUND if isinstance(error, FileNotFoundError) else _CANNOT_RUN
