"""Having the real `raco test` run files, each in a process that logs the paths that it touches."""

import os
import tempfile
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from itertools import count

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.notation.writer import write
from setupsim.core.paths import child, resolve
from setupsim.core.raco_test_flags import has_flag
from setupsim.fs.observations import is_writable
from setupsim.racket.direct_tests import DirectJob, DirectProcess
from setupsim.racket.start import Start
from setupsim.racket.worker import Inbox, RacketError, Worker
from setupsim.steps.test.file_runs import NO_REPORT, FileRun, Report, Request
from setupsim.steps.test.log import TestLog

ERROR_CODE = "test-error"
# If the recorder cannot start, the process ends before the test has begun, and the file is run again without it.
_STAND_IN = """(module test '#%kernel
  (module process '#%kernel
    (let-values ([(usual) (uncaught-exception-handler)])
      (uncaught-exception-handler (lambda (raised) (exit 1)))
      (let-values ([(run) ((dynamic-require (bytes->path {}) 'start-recording))])
        (uncaught-exception-handler usual)
        (run)))))"""
_EMPTY_FOLDER = "no-tests"  # a second path for raco test


def scratch_folder(parent: str | None = None) -> "tempfile.TemporaryDirectory[str]":
    try:
        return tempfile.TemporaryDirectory(prefix="setupsim-", dir=parent, ignore_cleanup_errors=True)
    except OSError as error:
        message = f"raco test needs a temporary folder, and none can be made: {error.strerror}"
        raise SetupError(Place(error.filename).error(ERROR_CODE, message, "set TMPDIR to a writable folder")) from None


def folder_that_omits(folder: str, omitted: Iterable[str]) -> str:
    """raco test has one table of omitted paths, so an info file that it reads first can omit any."""
    paths = write((folder, *omitted))
    os.makedirs(folder, exist_ok=True)
    with open(child(folder, "info.rkt"), "w", encoding="utf-8", errors="replace") as stream:
        stream.write(f"(module info setup/infotab (define test-omit-paths '{paths}))")
    return folder


def _require_home() -> None:
    """Each process of raco test begins by making the home folder."""
    variable = "PLTUSERHOME" if os.environ.get("PLTUSERHOME") else "HOME"
    home = os.environ.get(variable)
    if os.name == "posix" and home and not os.path.isdir(home) and not is_writable(os.path.abspath(home)):
        message = "raco test needs a home folder, and this one does not exist and cannot be made"
        raise SetupError(Place(home).error(ERROR_CODE, message, f"set {variable} to a folder that exists"))


def _paths_for_reading_infos(request: Request, scratch: str) -> list[str]:
    """raco test reads the info file of an omitted folder, and goes no further. It still runs a file that is named."""
    if not request.info_folders:
        return []
    if has_flag(request.flags, "-m", "--modules", "--drdr"):  # with these, it would omit that file too
        return list(filter(os.path.isfile, (child(folder, "info.rkt") for folder in request.info_folders)))
    return [folder_that_omits(scratch, request.info_folders), *request.info_folders]


def _arguments(request: Request, stem: str) -> tuple[str, ...]:
    """Have raco test treat the file as it would for the paths that were named."""
    flags = request.flags
    paths = *_paths_for_reading_infos(request, stem), request.file, *request.later_files
    if request.is_direct:
        is_configured = request.has_one_path and not has_flag(flags, "-s", "--submodule", "--configure-runtime")
        return *flags, *(["--configure-runtime"] if is_configured else []), "--", *paths
    if not request.has_one_path:
        return *flags, "--", *paths, child(os.path.dirname(stem), _EMPTY_FOLDER)
    return *([] if has_flag(flags, "--place", "--process") else ["--process"]), *flags, "--", *paths


def _traced_folders(request: Request) -> tuple[bytes, ...]:
    return tuple(os.fsencode(child(folder, "")) for folder in request.traced_folders)


class RacoTest:
    """`raco test`, at work on several files at once.

    One worker starts the processes of all files. A direct run needs no worker: it is a new `raco test`.
    """

    def __init__(self, start: Start, inbox: Inbox) -> None:
        self._start = start
        self._inbox = inbox
        self._resources = ExitStack()
        self._folder = self._resources.enter_context(scratch_folder())
        self._worker: Worker | None = None
        self._stand_in: str | None = None
        self._numbers = count()
        self._runs: dict[int, FileRun] = {}
        self._direct: dict[int, DirectProcess] = {}
        self._overlay_now = start.overlay.signatures if start.overlay else list

    def start_worker(self) -> Worker:
        if not self._worker:
            _require_home()
            self._worker = Worker(self._start, self._inbox, "test")
            plain_folder = self._plainly_named_folder()
            self._stand_in = _write_stand_in(plain_folder, self._worker.drivers)
            if plain_folder != self._folder:
                self._worker.request("test", "use-temporary-folder", os.fsencode(plain_folder))
        return self._worker

    def _plainly_named_folder(self) -> str:
        """PLTCOLLECTS cannot name a folder with a colon, and in the C locale, an argument can have no accent."""
        if os.name == "posix" and (os.pathsep in self._folder or not self._folder.isascii()):
            with suppress(SetupError):
                return self._resources.enter_context(scratch_folder("/tmp"))
        return self._folder

    @property
    def under_way(self) -> list[FileRun]:
        return list(self._runs.values())

    def start(self, request: Request) -> FileRun:
        number = next(self._numbers)
        with suppress(OSError):  # the next step says so, if it cannot write there
            os.makedirs(child(self._folder, _EMPTY_FOLDER), exist_ok=True)  # a test may have cleared it away
        stem = child(self._folder, str(number))
        # Only a Unix lets two ports append to one file, which keeps their lines in order.
        outputs = stem + ".out", stem + (".out" if os.name == "posix" else ".err")
        start = self._start_directly if request.is_direct else self._start_in_worker
        log = start(request, number, stem, outputs)
        self._runs[number] = FileRun(request, log, list(dict.fromkeys(outputs)), self._overlay_now(), time.time_ns())
        return self._runs[number]

    def _start_directly(self, request: Request, number: int, stem: str, outputs: tuple[str, str]) -> TestLog | None:
        # Files that share a process may affect each other, so only one that was named alone is recorded.
        log = TestLog(stem + ".log") if request.is_one_named_file_run_directly else None
        job = DirectJob(_arguments(request, stem), stem, outputs, log.file if log else None, _traced_folders(request))
        try:
            self._direct[number] = DirectProcess(self._start, job, self._inbox.wake)
        except OSError as error:
            message = f"raco test cannot be started: {error.strerror}"
            raise SetupError(Place(error.filename).error(ERROR_CODE, message)) from None
        self._resources.callback(self._direct[number].close)
        return log

    def _start_in_worker(self, request: Request, number: int, stem: str, outputs: tuple[str, str]) -> TestLog | None:
        worker = self.start_worker()
        is_recorded = request.is_recorded and self._stand_in and not has_flag(request.flags, "--place")
        log = TestLog(stem + ".log") if is_recorded else None
        variables = {name: os.environ.get(name) for name in ("PLTPLANETURL", "TMPDIR")}  # the worker's may differ
        if log:
            collects = os.environ.get("PLTCOLLECTS")
            variables["SETUPSIM_LOG"] = log.file
            variables["SETUPSIM_TRACED"] = write(_traced_folders(request))
            variables["SETUPSIM_COLLECTS"] = collects
            variables["PLTCOLLECTS"] = f"{self._stand_in}{os.pathsep}{collects or ''}"
        encoded = tuple(
            (name.encode(), False if text is None else os.fsencode(text)) for name, text in variables.items()
        )
        worker.request("test", "start-test", number, _arguments(request, stem), encoded, *map(os.fsencode, outputs))
        return log

    def next(self) -> FileRun | None:
        """Wait a moment for a file to end."""
        message = self._inbox.poll()
        if message and message.kind in ("failed", "died"):
            raise RacketError(message.failure, ERROR_CODE)
        if message and message.kind == "tested":
            number, wrote_errors, status, processes, is_unfinished, *results = message.values
            was_skipped = not processes and not has_flag(self._runs[number].request.flags, "--place")
            return self._finish(number, Report(wrote_errors, status, processes, is_unfinished, was_skipped, *results))
        for number, process in self._direct.items():
            if process.status is not None:
                del self._direct[number]
                return self._finish(number, _direct_report(process, process.status, self._runs[number].request))
        return None

    def _finish(self, number: int, report: Report) -> FileRun:
        run = self._runs.pop(number)
        run.ended = time.time_ns()
        run.report = report
        run.lost_overlay = None in run.overlay or run.overlay != self._overlay_now()
        if run.log:
            run.log.read_new_events()
        return run

    def close(self) -> None:
        if self._worker:
            self._worker.close()
        self._resources.close()


def _direct_report(process: DirectProcess, status: int, request: Request) -> Report:
    written = process.results()
    if not written:
        return NO_REPORT
    has_test_called_exit, *results = written
    # raco test then runs no later test, and does not report an earlier one that has raised an exception.
    is_unfinished = has_test_called_exit and request.has_several_tests
    return Report(process.wrote_errors, status, 0, is_unfinished, *results)


def _write_stand_in(folder: str, drivers: str) -> str | None:
    """Make a collection root that leads to the recorder, if that can be done."""
    driver = write(os.fsencode(child(drivers, "test-process.rkt")))
    with suppress(OSError):
        stand_in = resolve(folder, "collects/compiler/commands/test.rkt")
        os.makedirs(os.path.dirname(stand_in))
        with open(stand_in, "w", encoding="utf-8") as stream:
            stream.write(_STAND_IN.format(driver))
        return None if os.pathsep in folder else child(folder, "collects")
    return None
