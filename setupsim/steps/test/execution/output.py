"""Showing what a test file prints. That is spooled to disk, and read in pieces of a fixed size."""

import codecs
import os
import re
from collections.abc import Callable
from contextlib import suppress

from setupsim.steps.test.file_runs import FileRun

_PIECE = 1 << 18  # bytes
# What may be raco test's last line is held back until the file is over, since the run prints one total instead.
_POSSIBLE_LAST_LINE = re.compile(rb"\d+(/\d+ test failures| tests? passed)\n\Z")
_LONGEST_LAST_LINE = 64


class Output:
    """The output of one run of a file, of which each part is shown once."""

    def __init__(self, run: FileRun, heading: str, show: Callable[[str], None]) -> None:
        self._run = run
        self._heading = heading
        self._show = show
        self._offsets = dict.fromkeys(run.output_files, 0)
        self._decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
        self._is_in_a_line = False

    def show_so_far(self) -> None:
        for file in self._offsets:
            size, tail = _size_and_tail(file)
            held_back = _POSSIBLE_LAST_LINE.search(tail)
            self._show_up_to(file, size - len(held_back[0]) if held_back else size)

    def show_rest(self) -> None:
        """A process that the test has left running may go on writing. That is not waited for."""
        for file in self._offsets:
            size, tail = _size_and_tail(file)
            last_line = self._run.report.last_line
            self._show_up_to(file, size - len(last_line) if tail.endswith(last_line) else size)
        self._emit(self._decoder.decode(b"", final=True))
        if self._is_in_a_line:
            self._emit("\n")

    def _show_up_to(self, file: str, end: int) -> None:
        self._emit(self._heading)
        self._heading = ""
        with suppress(FileNotFoundError), open(file, "rb") as stream:
            stream.seek(self._offsets[file])
            while piece := stream.read(max(0, min(_PIECE, end - self._offsets[file]))):
                self._offsets[file] += len(piece)
                self._emit(self._decoder.decode(piece))

    def _emit(self, text: str) -> None:
        if text:
            self._is_in_a_line = not text.endswith("\n")
            self._show(text)


def _size_and_tail(file: str) -> tuple[int, bytes]:
    with suppress(FileNotFoundError), open(file, "rb") as stream:
        size = stream.seek(0, os.SEEK_END)
        start = stream.seek(max(0, size - _LONGEST_LAST_LINE))
        return size, stream.read(size - start)
    return 0, b""
