"""The `setupsim` command: signals, encodings and exit statuses."""

import gc
import io
import os
import signal
import sys
from typing import NoReturn

from setupsim import __version__
from setupsim.core.diagnostics import SetupError, UsageError, printable
from setupsim.core.paths import current_directory
from setupsim.frontends.arguments.grammar import parse_command
from setupsim.frontends.cli import commands
from setupsim.frontends.cli.reporting import emit_diagnostics
from setupsim.model.environment import delete_temporary_state
from setupsim.report.streams import emit


def main(arguments: list[str]) -> int:
    try:
        namespace = parse_command(arguments, __version__)
        status: int = getattr(commands, namespace.command)(namespace)
    except UsageError as error:
        emit([f"setupsim: {printable(str(error))}", "Try `setupsim --help`."], sys.stderr)
        return 2
    except SetupError as error:
        emit_diagnostics([error.diagnostic])
        return 1
    except OSError as error:
        if not current_directory():
            emit(["setupsim: the current directory has been deleted; change to one that exists"], sys.stderr)
            return 2
        place = f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str | bytes) else ""
        emit([printable(f"setupsim: {place}{error.strerror or error}")], sys.stderr)
        return 1
    except KeyboardInterrupt as interruption:
        under_way = (printable(f"  while {work}") for work in interruption.args)
        is_watch = arguments[:1] == ["watch"] or "--watch" in arguments
        emit(
            ["setupsim: interrupted" if is_watch else "setupsim: interrupted; run it again to finish", *under_way],
            sys.stderr,
        )
        return 130
    return status


def console() -> NoReturn:
    # Racket's files hold paths as UTF-8, whatever the locale.
    if sys.getfilesystemencoding() != "utf-8" and os.name == "posix" and not sys.flags.utf8_mode:
        os.execv(sys.executable, [sys.executable, "-X", "utf8", "-m", "setupsim", *sys.argv[1:]])
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    for name in "SIGTERM", "SIGHUP", "SIGBREAK":  # the last is Windows' Ctrl-Break
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:  # as under nohup
            signal.signal(getattr(signal, name), signal.default_int_handler)
    gc.disable()  # planning makes many objects and few cycles, and the process is short-lived
    status = main(sys.argv[1:])
    delete_temporary_state()
    emit([])
    emit([], sys.stderr)
    os._exit(status)  # freeing a whole plan object by object would take a tenth of the run
