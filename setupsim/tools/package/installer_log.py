"""Which files the Racket code of installers has touched, as racket/drivers/install.rkt logs them."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from setupsim.core.paths import child, upwards

_LOG_VARIABLE = "SETUPSIM_WRITE_LOG"


class InstallerLog(NamedTuple):
    """The folders above each path are real ones."""

    new: set[str]  # written, and not there before
    existing: set[str]  # written, deleted or renamed
    only_probed: set[str]  # files that were found to exist, and were neither read nor written
    only_read: set[str]
    is_complete: bool  # the installers used no other program, place, socket or foreign code

    def may_have_created(self, path: str) -> bool:
        return not self.is_complete or not self.new.isdisjoint(upwards(in_real_folder(path)))


@contextmanager
def logging_installers() -> Iterator[str]:
    """Have the Racket processes that start meanwhile keep a log, and yield its path."""
    with tempfile.TemporaryDirectory(prefix="setupsim-") as folder:
        log = os.environ[_LOG_VARIABLE] = child(folder, "writes")
        try:
            yield log
        finally:
            del os.environ[_LOG_VARIABLE]


def read_log(file: str) -> InstallerLog:
    """An entry is a letter and a path, and ends with a zero byte. The driver explains the letters."""
    entries: list[tuple[bytes, str]] = []
    with suppress(OSError), open(file, "rb") as stream:
        entries = [(entry[:1], os.fsdecode(entry[1:])) for entry in stream.read().split(b"\0")]
    new: set[str] = set()
    existing: set[str] = set()
    probed: set[str] = set()
    read: set[str] = set()
    for letter, given in dict.fromkeys(entries):
        path = in_real_folder(given) if given else ""
        if letter == b"n" and path not in existing:
            new.add(path)
        elif letter == b"e" and new.isdisjoint(upwards(path)):
            existing.add(path)
        elif letter == b"p":
            probed.add(path)
        elif letter == b"r":
            read.add(path)
    is_complete = all(letter != b"x" for letter, _ in entries)
    written = new | existing
    return InstallerLog(new, existing, probed - read - written, read - written, is_complete)


def in_real_folder(path: str) -> str:
    folder, name = os.path.split(path.rstrip(os.sep))
    return os.path.normpath(os.path.join(os.path.realpath(folder), name))
