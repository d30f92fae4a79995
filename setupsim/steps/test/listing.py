"""Having the real `raco test` name the files that it would run."""

import os
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.raco_test_flags import has_flag
from setupsim.fs.recording import Recording
from setupsim.racket.start import Start
from setupsim.racket.worker import Message, Worker
from setupsim.steps.test.raco_test import ERROR_CODE, folder_that_omits, scratch_folder


class Listed(NamedTuple):
    files: dict[str, tuple[str, ...]]  # each with the folders whose info files were read before it, in that order
    recording: Recording  # of what raco test read to find them
    left_out: list[str]


class _FolderToLeaveOut(Exception):
    """raco test has begun to list it."""


def list_tests(
    start: Start, paths: list[str], flags: tuple[str, ...], left_out: list[str], is_left_out: Callable[[str], bool]
) -> Listed:
    """raco test is kept out of the folders that are `left_out`, and starts again if it comes upon another such."""
    left_out = list(left_out)
    while True:
        try:
            files, recording = _list_once(start, paths, flags, left_out, is_left_out)
        except _FolderToLeaveOut as found:
            left_out += found.args
        else:
            return Listed(files, recording, left_out)


def _list_once(
    start: Start, paths: list[str], flags: tuple[str, ...], left_out: list[str], is_left_out: Callable[[str], bool]
) -> tuple[dict[str, tuple[str, ...]], Recording]:
    files: dict[str, tuple[str, ...]] = {}
    with_info: dict[str, None] = {}
    recording = Recording()

    def notice(message: Message) -> None:
        if message.kind == "found":
            files.setdefault(os.path.normpath(os.fsdecode(message.values[0])), tuple(with_info))
        elif message.kind == Recording.MESSAGE:
            recording.add_message(*message.values)
            operation, subject, *_ = message.values
            path = os.path.normpath(os.fsdecode(subject))
            if operation.name == "read" and os.path.basename(path) in ("info.rkt", "info.ss"):
                with_info[os.path.dirname(path)] = None
            if operation.name == "list" and path not in left_out and is_left_out(path):
                raise _FolderToLeaveOut(path)

    selecting = ("--modules",) if has_flag(flags, "-m", "--modules", "--drdr") else ()
    with scratch_folder() as scratch, closing(Worker(start)) as worker:
        first = [folder_that_omits(scratch, left_out)] if left_out else []
        worker.request("test", "list-tests", selecting, tuple(first), tuple(paths))
        status, output = worker.result(ERROR_CODE, notice)
    if status:
        message = f"raco test cannot list the tests: {output.decode(errors='replace').strip()}"
        raise SetupError(Place().error(ERROR_CODE, message))
    return files, recording
