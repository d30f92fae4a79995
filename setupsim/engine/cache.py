"""setupsim's own cache. Losing its facts costs only time; docs/freshness.md says what is missed without its notes."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

from platformdirs import user_cache_dir

from setupsim.engine.notes import NOTES, Notes
from setupsim.engine.packs import Pack
from setupsim.values.options import Options

FACTS = "facts"
# The signatures that some files had, and what was worked out from them. Plain tuples load much faster than named ones.
Fact = tuple[object, Any]


def fingerprint(value: object) -> str:
    return hashlib.sha1(ascii(value).encode()).hexdigest()


def text_digest(texts: Iterable[str]) -> bytes:
    """Do for many strings what `fingerprint` does, several times as fast."""
    return hashlib.sha1("\0".join(texts).encode(errors="surrogatepass")).digest()


def user_folder() -> str | None:
    """Name setupsim's folder among the user's caches. A user without a home has none."""
    try:
        folder = user_cache_dir("setupsim", appauthor=False)
    except (KeyError, RuntimeError, OSError):
        return None
    return folder if os.path.isabs(folder) else None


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
        return self._pack.rewritten(None, ((name, self._loaded[name]) for name in self.changed))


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
        folder = user_folder()
        return cls(folder and os.path.join(folder, fingerprint(options.racket)[:16]))

    @cached_property
    def facts(self) -> Facts:
        return Facts(self.path(FACTS))

    @cached_property
    def notes(self) -> Notes:
        return Notes(self.path(NOTES))

    def reopen(self) -> None:
        """Forget what has been loaded and saved, so as to see what other runs have saved since."""
        self.passing.clear()
        for name in {FACTS, NOTES} - self.unsaved().keys():
            vars(self).pop(name, None)

    def unsaved(self) -> dict[str, Facts | Notes]:
        """List the files that have something new, by name."""
        opened: dict[str, Facts | Notes] = {name: vars(self)[name] for name in (FACTS, NOTES) if name in vars(self)}
        return {name: content for name, content in opened.items() if content.changed}

    def path(self, name: str) -> str | None:
        return self.directory and os.path.join(self.directory, name)
