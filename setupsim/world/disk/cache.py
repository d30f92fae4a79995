"""setupsim's own memory. Losing any of it, or finding it damaged, costs time and nothing else."""

import hashlib
import os
import pickle
import sys
from functools import cache, cached_property
from typing import Any

from platformdirs import user_cache_dir

from setupsim.values.options import Options

FACTS = "facts"


def fingerprint(value: object) -> str:
    return hashlib.sha1(ascii(value).encode()).hexdigest()


class Cache:
    """Named entries in one directory. With no directory, it remembers only while the process lives."""

    def __init__(self, directory: str | None = None) -> None:
        self.directory = directory
        self.changed = False
        self.passing: dict[object, Any] = {}  # never saved

    @classmethod
    def of(cls, options: Options) -> "Cache":
        if options.destdir:
            return cls()  # nothing is written outside a stage, and nothing of ours inside it
        if options.prefix:
            return cls(os.path.join(options.prefix, ".cache"))
        return cls(os.path.join(user_cache_dir("setupsim", appauthor=False), fingerprint(options.racket)[:16]))

    @cached_property
    def facts(self) -> dict[object, tuple[object, Any]]:
        """What was worked out from files, each with the signatures that those files had."""
        return self.load(FACTS) or {}

    def path(self, name: str) -> str | None:
        return self.directory and os.path.join(self.directory, name)

    def load(self, name: str) -> Any:
        path = self.path(name)
        if not path:
            return None
        try:
            with open(path, "rb") as stream:
                seal, payload = stream.read(20), stream.read()
        except OSError:
            return None
        return pickle.loads(payload) if seal == _seal(payload) else None


def encode(value: object) -> bytes:
    payload = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    return _seal(payload) + payload


def _seal(payload: bytes) -> bytes:
    """Only this very copy of setupsim unpickles an entry: not another version, nor one planted in a checkout."""
    return hashlib.sha1(_code_stamp() + payload).digest()


@cache
def _code_stamp() -> bytes:
    stamps: list[object] = [sys.version]
    directories = list(sys.modules["setupsim"].__path__)
    while directories:
        for entry in sorted(os.scandir(directories.pop()), key=lambda entry: entry.name):
            if not entry.is_dir():
                status = entry.stat()
                stamps.append((entry.path, status.st_size, status.st_ino, status.st_ctime_ns, status.st_mtime_ns))
            elif entry.name != "__pycache__":
                directories.append(entry.path)
    return fingerprint(stamps).encode()
