"""Reading the log that drivers/test-log.rkt keeps of one test file, while it is being written."""

import os
from contextlib import suppress

from setupsim.fs.recording import Recording

_PARTS = 4  # of each event


class TestLog(Recording):
    """What the processes of one test file have touched and loaded."""

    __test__ = False  # for pytest

    def __init__(self, file: str) -> None:
        super().__init__()
        self.file = file
        self.bytecode: dict[str, str] = {}  # the file that each module was loaded from, by its source
        self.homes: list[str] = []  # the home folder of each process
        self.processes_begun = 0
        self.processes_ended = 0
        self.wrote_errors = False
        self.is_damaged = False
        self._offset = 0

    def read_new_events(self) -> None:
        """Add the events that have been logged since the last call."""
        with suppress(OSError), open(self.file, "rb") as stream:
            stream.seek(self._offset)
            *parts, _ = stream.read().split(b"\0")
            parts = parts[: len(parts) - len(parts) % _PARTS]
            self._offset += sum(map(len, parts)) + len(parts)
            texts = list(map(os.fsdecode, parts))
            try:
                for start in range(0, len(texts), _PARTS):
                    self._add_event(*texts[start : start + _PARTS])
            except ValueError:
                self.is_damaged = True

    def _add_event(self, operation: str, subject: str, state: str, detail: str) -> None:
        if operation == "bytecode":
            self.bytecode[os.path.normpath(subject)] = os.path.normpath(detail)
        elif operation == "begin":
            if not self.processes_begun:
                self.began = int(subject) * 10**6
            self.processes_begun += 1
            self.homes.append(os.path.normpath(detail))
        elif operation == "end":
            self.processes_ended += 1
        elif operation == "stderr":
            self.wrote_errors = True
        else:
            self.add(operation, subject, state, detail)
