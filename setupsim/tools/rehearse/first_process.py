"""The first process inside a view. Its child makes one call; this process monitors it and kills what is left."""

import ctypes
import gc
import os
import pickle
import signal
import socket
import sys
import threading
import traceback
from contextlib import suppress
from typing import NoReturn

from setupsim.core.diagnostics import SetupError, UsageError, diagnostic_of
from setupsim.report.streams import emit
from setupsim.tools.rehearse.monitor import Monitor, descendants
from setupsim.tools.rehearse.protocol import Handles, Inside, Reply, Request, receive, send
from setupsim.tools.rehearse.seccomp import Unavailable

_PR_SET_CHILD_SUBREAPER = 36


def main(*numbers: int) -> NoReturn:
    """Up to here, errors were those of the tool that made the view. From here on they go to the user."""
    handles = Handles(*numbers)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.disable()
    request = receive(handles.messages)
    assert isinstance(request, Request)
    send(handles.messages, Reply("started"))
    os.dup2(handles.errors, 2)
    if request.inside is None:
        threading.Thread(target=_end_with_setupsim, args=[handles.lifeline], daemon=True).start()
        _call(request, None, handles)
    _supervise(request, request.inside, handles)


def _supervise(request: Request, inside: Inside, handles: Handles) -> NoReturn:
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    monitor = None
    try:
        monitor = Monitor(inside, has_network=request.has_network)
    except Unavailable as error:
        inside = inside._replace(unmonitored=str(error))
    ours, theirs = socket.socketpair()
    child = os.fork()
    if not child:
        try:
            ours.close()
            _call(request, _install_filter(monitor, theirs, inside), handles)
        except BaseException:
            traceback.print_exc()
        os._exit(1)
    theirs.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the child gets it too, and this process exits with it
    threading.Thread(target=_end_with_setupsim, args=[handles.lifeline], daemon=True).start()
    _, listeners, _, _ = socket.recv_fds(ours, 1, 1)
    if monitor and listeners:
        threading.Thread(target=monitor.serve, args=listeners, daemon=True).start()
    while True:  # this also reaps orphans
        ended, wait_status = os.wait()
        if ended == child:
            break
    status = os.waitstatus_to_exitcode(wait_status)
    _end(status if status >= 0 else 128 - status)


def _install_filter(monitor: Monitor | None, parent: socket.socket, inside: Inside) -> Inside:
    with parent:
        try:
            if monitor:
                listener = monitor.filter.load()
                socket.send_fds(parent, [b"."], [listener])
                os.close(listener)
        except Unavailable as error:
            return inside._replace(unmonitored=str(error))
    return inside


def _end_with_setupsim(lifeline: int) -> NoReturn:
    os.read(lifeline, 1)
    _end(1)


def _end(status: int) -> NoReturn:
    """The end of a namespace's first process ends all the others. Without a namespace, that is done here."""
    while os.getpid() != 1 and (processes := descendants()):
        for process in processes:
            with suppress(OSError):
                os.kill(process, signal.SIGKILL)
        with suppress(ChildProcessError):
            os.wait()
    os._exit(status)


def _call(request: Request, inside: Inside | None, handles: Handles) -> NoReturn:
    function, argument = pickle.loads(request.call)
    try:
        reply = Reply("returned", function(inside, argument))
    except (SetupError, UsageError) as error:
        reply = Reply("raised", error)
    except OSError as error:
        reply = Reply("raised", SetupError(diagnostic_of(error)))
    send(handles.messages, reply)
    emit([])
    emit([], sys.stderr)
    os._exit(0)
