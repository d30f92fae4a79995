"""One run of one test file: what is asked of `raco test`, and what it reports."""

import os
import re
from dataclasses import dataclass
from typing import NamedTuple

from setupsim.core.raco_test_flags import flags_with_values, has_flag
from setupsim.fs.observations import RawSignature
from setupsim.steps.test.log import TestLog

_PLAIN_NAME = re.compile(r"[\w+.-]+", re.ASCII)  # that any release can pass to a process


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
    def is_one_named_file_run_directly(self) -> bool:
        return self.named_paths == (self.file,) and self.is_direct

    @property
    def is_direct(self) -> bool:
        """Return whether raco test is to run the file in its own process, and start no other."""
        if has_flag(self.flags, "--direct"):
            return True
        if has_flag(self.flags, "--process", "--place", "--drdr"):
            return False
        # Before 8.14, only the recorder lets raco test pass any name to a process.
        needs_recorder = not _PLAIN_NAME.fullmatch(os.path.basename(self.file))
        return self.named_paths == (self.file,) or (needs_recorder and not self.is_recorded and not self.info_folders)

    @property
    def has_several_tests(self) -> bool:
        """Return whether raco test may have more than one file or submodule to run."""
        submodules = [flag for flag, _ in flags_with_values(self.flags) if flag in ("-s", "--submodule")]
        return bool(self.later_files) or (len(submodules) > 1 and not has_flag(self.flags, "--first-avail"))


class Report(NamedTuple):
    """raco test's own results for one file, as the drivers send them."""

    wrote_errors: bool
    status: int
    processes: int  # that it has started for the file
    is_unfinished: bool  # Racket ended before there was a verdict on every test
    was_skipped: bool  # it found nothing to run, as with `-x`
    files_reached: int
    is_random: bool
    failures: int
    tests: int
    last_line: bytes  # in which raco test has printed those counts


NO_REPORT = Report(
    wrote_errors=False,
    status=1,
    processes=0,
    is_unfinished=True,
    was_skipped=False,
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
    report: Report = NO_REPORT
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
        processes = 1 if self.request.is_direct else self.report.processes
        return bool(log and not log.is_damaged and log.processes_begun == log.processes_ended == processes)

    @property
    def has_passed(self) -> bool:
        report = self.report
        if self.has_recorder_failed or self.lost_overlay or report.is_unfinished:
            return False
        # In a direct run, a test can set the status by calling `exit`.
        return report.status == 0 and report.failures == 0 and self.has_reached_all_files

    @property
    def has_reached_all_files(self) -> bool:
        return self.report.files_reached >= len(self.files)

    @property
    def was_skipped(self) -> bool:
        return self.has_passed and self.report.was_skipped
