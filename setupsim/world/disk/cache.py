"""setupsim's own memory. Losing any of it, or finding it damaged, costs time and nothing else."""

import hashlib
import os
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from platformdirs import user_cache_dir

from setupsim.values.options import Options
from setupsim.world.disk.packs import Pack

FACTS = "facts"
Fact = tuple[object, Any]  # the signatures that some files had, and what was worked out from them


def fingerprint(value: object) -> str:
    return hashlib.sha1(ascii(value).encode()).hexdigest()


class Facts:
    """They are kept by directory, so that a small change loads and stores few of them."""

    def __init__(self, path: str | None) -> None:
        self._pack = Pack(path)
        self._loaded: dict[str, dict[tuple[object, str], Fact]] = {}
        self.changed: set[str] = set()

    def _of(self, directory: str) -> dict[tuple[object, str], Fact]:
        if directory not in self._loaded:
            self._loaded[directory] = self._pack.load(directory) or {}
        return self._loaded[directory]

    def get(self, what: object, path: str) -> Fact | None:
        directory, _, name = path.rpartition(os.sep)
        return (self._loaded.get(directory) or self._of(directory)).get((what, name))

    def put(self, what: object, path: str, fact: Fact) -> None:
        directory, _, name = path.rpartition(os.sep)
        self._of(directory)[what, name] = fact
        self.changed.add(directory)

    def encoded(self) -> Iterator[bytes]:
        return self._pack.rewritten(self._pack.names(), ((name, self._loaded[name]) for name in self.changed))


class Cache:
    """Files in one directory. With no directory, it remembers only while the process lives."""

    def __init__(self, directory: str | None = None) -> None:
        self.directory = directory
        self.passing: dict[object, Any] = {}  # never saved

    @classmethod
    def of(cls, options: Options) -> "Cache":
        if options.destdir:
            return cls()  # nothing is written outside a stage, and nothing of ours inside it
        if options.prefix:
            return cls(os.path.join(options.prefix, ".cache"))
        return cls(os.path.join(user_cache_dir("setupsim", appauthor=False), fingerprint(options.racket)[:16]))

    @cached_property
    def facts(self) -> Facts:
        return Facts(self.path(FACTS))

    @property
    def has_new_facts(self) -> bool:
        return "facts" in vars(self) and bool(self.facts.changed)

    def path(self, name: str) -> str | None:
        return self.directory and os.path.join(self.directory, name)
