"""Running a user's program so that its caller sees no difference from starting it directly."""

import ctypes
import errno
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable
from functools import partial

from setupsim.core.diagnostics import printable
from setupsim.report.streams import emit

_NOT_FOUND = 127  # exit statuses, as in a shell
_CANNOT_RUN = 126
_SET_PARENT_DEATH_SIGNAL = 1  # for prctl


def run_program(command: list[str], environment: dict[str, str], *, wait: bool) -> int:
    """Run the command. Unless `wait` is set, it replaces this process. A negative status stands for a signal."""
    try:
        program = _find_program(command[0], environment["PATH"])
        if sys.platform == "win32":  # which cannot replace a process
            signal.signal(signal.SIGINT, lambda number, frame: None)  # the program gets it too
            return subprocess.call([program, *command[1:]], env=environment)
        if wait:
            return _run_as_child(program, command, environment)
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


def _run_as_child(program: str, command: list[str], environment: dict[str, str]) -> int:
    """Wait for the program, forwarding signals to it. Those that come while it is being started are held back."""
    child: subprocess.Popen[bytes] | None = None
    held_back: list[int] = []

    def pass_on(number: int, frame: object) -> None:
        is_from_terminal = number in (signal.SIGINT, signal.SIGQUIT) and _is_in_foreground()  # the program got it too
        if child is None:
            held_back.append(number)
        elif not is_from_terminal:
            child.send_signal(number)

    for number in signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2:
        if signal.getsignal(number) != signal.SIG_IGN:  # which the program must inherit, as under nohup
            signal.signal(number, pass_on)
    ending = _ending_with_this_process()
    child = subprocess.Popen(command, executable=program, env=environment, close_fds=False, preexec_fn=ending)
    for early in held_back:
        child.send_signal(early)
    return child.wait()


def _ending_with_this_process() -> Callable[[], object] | None:
    """SIGKILL cannot be forwarded, but Linux can send it to a child whose parent has died."""
    if sys.platform != "linux":
        return None
    return partial(ctypes.CDLL(None).prctl, _SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)


def end_by_signal(number: int) -> None:
    """End as the program did, but without a second core dump."""
    import resource  # which Windows lacks

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if number != signal.SIGKILL:
        signal.signal(number, signal.SIG_DFL)
    os.kill(os.getpid(), number)


def _is_in_foreground() -> bool:
    try:
        with open("/dev/tty", "rb", buffering=0) as terminal:
            return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    except OSError:
        return False
