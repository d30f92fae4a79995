"""Having the real `raco test` run files, each in a process of its own that logs the paths that it touches."""

import os
import re
import tempfile
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.notation.writer import write
from setupsim.core.paths import child, resolve
from setupsim.core.raco_test_flags import has_flag
from setupsim.fs.observations import RawSignature, is_writable
from setupsim.racket.start import Start
from setupsim.racket.worker import Inbox, RacketError, Worker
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
_PLAIN_NAME = re.compile(r"[\w+.-]+", re.ASCII)  # that any release can pass to a process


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


class Request(NamedTuple):
    """How one file is to be run."""

    file: str
    flags: tuple[str, ...]
    named_paths: tuple[str, ...]  # by the command
    info_folders: tuple[str, ...] = ()  # whose info files raco test is to read first
    traced_folders: tuple[str, ...] = ()  # whose modules are to be loaded from source, for errortrace
    is_recorded: bool = True
    later_files: tuple[str, ...] = ()  # to run in the same process, as --direct asks

    @property
    def has_one_path(self) -> bool:
        """Only then does raco test run `configure-runtime` submodules."""
        return len(self.named_paths) == 1

    @property
    def is_direct_by_default(self) -> bool:
        """Return whether raco test, given the same command, would run the file without a process."""
        return self.named_paths == (self.file,) and not has_flag(self.flags, "--process", "--place", "--drdr")


class Report(NamedTuple):
    """raco test's own results for one file, as drivers/test.rkt sends them."""

    wrote_errors: bool
    status: int
    processes: int
    files_reached: int
    is_random: bool
    failures: int
    tests: int
    last_line: bytes  # in which raco test has printed those counts


_NO_REPORT = Report(
    wrote_errors=False,
    status=1,
    processes=0,
    files_reached=0,
    is_random=False,
    failures=0,
    tests=0,
    last_line=b"",
)


@dataclass
class FileRun:
    """One run of one file."""

    request: Request
    log: TestLog | None
    output_files: list[str]
    overlay: list[RawSignature | None]  # as it was at the start
    started: int
    ended: int | None = None
    report: Report = _NO_REPORT
    lost_overlay: bool = False  # it was deleted meanwhile, so Racket may have found an installed copy

    @property
    def file(self) -> str:
        return self.request.file

    @property
    def files(self) -> tuple[str, ...]:
        return self.request.file, *self.request.later_files

    @property
    def has_recorder_failed(self) -> bool:
        """Return whether a process has ended before its test began. Its status then says nothing of the test."""
        return bool(self.log and self.log.processes_begun < self.report.processes)

    @property
    def is_recorded(self) -> bool:
        log = self.log
        return bool(log and not log.is_damaged and log.processes_begun == log.processes_ended == self.report.processes)

    @property
    def has_passed(self) -> bool:
        report = self.report
        if self.has_recorder_failed or self.lost_overlay:
            return False
        # With --direct, a test can set the status by calling `exit`.
        return report.status == 0 and report.failures == 0 and self.has_reached_all_files

    @property
    def has_reached_all_files(self) -> bool:
        return self.report.files_reached >= len(self.files)

    @property
    def was_skipped(self) -> bool:
        """Return whether raco test has found nothing to run, as with `-x`."""
        is_in_process = has_flag(self.request.flags, "--direct", "--place")
        return self.has_passed and bool(self.log) and not (self.report.processes or is_in_process)


def _paths_for_reading_infos(request: Request, scratch: str) -> list[str]:
    """raco test reads the info file of an omitted folder, and goes no further. It still runs a file that is named."""
    if not request.info_folders:
        return []
    if has_flag(request.flags, "-m", "--modules", "--drdr"):  # with these, it would omit that file too
        return list(filter(os.path.isfile, (child(folder, "info.rkt") for folder in request.info_folders)))
    return [folder_that_omits(scratch, request.info_folders), *request.info_folders]


class RacoTest:
    """One Racket in which `raco test` is at work on several files at once."""

    def __init__(self, start: Start, inbox: Inbox) -> None:
        _require_home()
        self._resources = ExitStack()
        self._folder = self._resources.enter_context(scratch_folder())
        try:
            self._worker = Worker(start, inbox, "test")
        except SetupError:
            self._resources.close()
            raise
        self._numbers = count()
        self._runs: dict[int, FileRun] = {}
        self._overlay_now = start.overlay.signatures if start.overlay else list
        plain_folder = self._plainly_named_folder()
        self._stand_in = self._write_stand_in(plain_folder)
        if plain_folder != self._folder:
            self._worker.request("test", "use-temporary-folder", os.fsencode(plain_folder))

    def _plainly_named_folder(self) -> str:
        """PLTCOLLECTS cannot name a folder with a colon, and in the C locale, an argument can have no accent."""
        if os.name == "posix" and (os.pathsep in self._folder or not self._folder.isascii()):
            with suppress(SetupError):
                return self._resources.enter_context(scratch_folder("/tmp"))
        return self._folder

    def _write_stand_in(self, folder: str) -> str | None:
        """Make a collection root that leads to the recorder, if that can be done."""
        driver = write(os.fsencode(child(self._worker.drivers, "test-process.rkt")))
        with suppress(OSError):
            stand_in = resolve(folder, "collects/compiler/commands/test.rkt")
            os.makedirs(os.path.dirname(stand_in))
            with open(stand_in, "w", encoding="utf-8") as stream:
                stream.write(_STAND_IN.format(driver))
            return None if os.pathsep in folder else child(folder, "collects")
        return None

    @property
    def under_way(self) -> list[FileRun]:
        return list(self._runs.values())

    def start(self, request: Request) -> FileRun:
        number = next(self._numbers)
        with suppress(OSError):  # the worker says so, if it cannot write there
            os.makedirs(child(self._folder, _EMPTY_FOLDER), exist_ok=True)  # a test may have cleared it away
        stem = child(self._folder, str(number))
        is_recorded = request.is_recorded and self._stand_in and not has_flag(request.flags, "--direct", "--place")
        log = TestLog(stem + ".log") if is_recorded else None
        # Only a Unix lets two ports append to one file, which keeps their lines in order.
        output, errors = stem + ".out", stem + (".out" if os.name == "posix" else ".err")
        variables = {name: os.environ.get(name) for name in ("PLTPLANETURL", "TMPDIR")}  # the worker's may differ
        if log:
            collects = os.environ.get("PLTCOLLECTS")
            variables["SETUPSIM_LOG"] = log.file
            variables["SETUPSIM_TRACED"] = write(tuple(os.fsencode(child(each, "")) for each in request.traced_folders))
            if request.is_direct_by_default:
                variables["SETUPSIM_DIRECT"] = "1"
                variables["SETUPSIM_PWD"] = os.environ.get("PWD")
            variables["SETUPSIM_COLLECTS"] = collects
            variables["PLTCOLLECTS"] = f"{self._stand_in}{os.pathsep}{collects or ''}"
        encoded = tuple(
            (name.encode(), False if text is None else os.fsencode(text)) for name, text in variables.items()
        )
        arguments = self._arguments(request, stem, is_recorded=bool(log))
        self._worker.request("test", "start-test", number, arguments, encoded, os.fsencode(output), os.fsencode(errors))
        files = list(dict.fromkeys([output, errors]))
        self._runs[number] = FileRun(request, log, files, self._overlay_now(), time.time_ns())
        return self._runs[number]

    def _arguments(self, request: Request, stem: str, *, is_recorded: bool) -> tuple[str, ...]:
        """Have raco test use a process, and otherwise treat the file as it would for the paths that were named."""
        last = *request.flags, "--", *_paths_for_reading_infos(request, stem), request.file, *request.later_files
        has_plain_name = _PLAIN_NAME.fullmatch(os.path.basename(request.file))
        if not is_recorded and (request.is_direct_by_default or not has_plain_name):
            return last
        if request.has_one_path:
            return last if has_flag(request.flags, "--direct", "--place", "--process") else ("--process", *last)
        return *last, child(self._folder, _EMPTY_FOLDER)

    def next(self) -> FileRun | None:
        """Wait a moment for a file to end."""
        message = self._worker.inbox.soon()
        if message and message.kind in ("failed", "died"):
            raise RacketError(message.failure, ERROR_CODE)
        if not message or message.kind != "tested":
            return None
        number, *results = message.values
        run = self._runs.pop(number)
        run.ended = time.time_ns()
        run.report = Report(*results)
        run.lost_overlay = None in run.overlay or run.overlay != self._overlay_now()
        if run.log:
            run.log.read_new_events()
        return run

    def close(self) -> None:
        self._worker.close()
        self._resources.close()
