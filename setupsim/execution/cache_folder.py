"""Adding entries to the folder of the bytecode cache, and trimming it. Any number of runs may do so at once."""

import os
import secrets
from collections.abc import Callable
from contextlib import suppress
from glob import escape, iglob

from setupsim.execution.deleting import CACHE_ENTRY
from setupsim.execution.files import Files
from setupsim.store.modules import unwritable_cache
from setupsim.values.diagnostics import Diagnostic
from setupsim.values.effects import Grounds
from setupsim.values.paths import child

_MEGABYTE = 10**6
_VARIANT_LENGTH = 16


class CacheFolder:
    def __init__(self, directory: str, warn: Callable[[Diagnostic], None]) -> None:
        self._directory = directory
        self._warn = warn
        self._files = Files.within(directory)
        self._has_grown = False

    def add(self, folder: str, variant: str, data: bytes) -> None:
        """Put an entry into its key's `folder`, in place of any earlier one of the same `variant`."""
        prefix = variant[:_VARIANT_LENGTH] + "-"
        try:
            names = os.listdir(folder) if os.path.isdir(folder) else []
            # A name of its own keeps it apart from what another run is writing.
            self._files.write(child(folder, prefix + secrets.token_hex(4)), data, 0o644, durable=False)
            self._has_grown = True
            for name in names:
                if name.startswith(prefix):
                    with suppress(OSError):
                        self._files.delete(child(folder, name), Grounds.CACHE)
        except FileNotFoundError:  # another run has just trimmed the folder away
            pass
        except OSError:
            self._warn(unwritable_cache(self._directory))

    def mark_used(self, entry: str) -> None:
        with suppress(OSError):
            os.utime(entry)

    def trim(self, megabytes: int) -> None:
        """Delete the longest unused entries, until the rest fit. Other files neither count nor go."""
        if not self._has_grown:
            return
        entries = []
        for path in iglob(os.path.join(escape(self._directory), "*", "??", "*", "*"), include_hidden=True):
            with suppress(OSError):
                if CACHE_ENTRY.search(path):
                    status = os.lstat(path)
                    entries.append((status.st_mtime_ns, status.st_size, path))
        excess = sum(size for _, size, _ in entries) - megabytes * _MEGABYTE
        for _, size, path in sorted(entries):
            if excess <= 0:
                break
            excess -= size
            with suppress(OSError):
                self._files.delete(path, Grounds.CACHE)
                os.rmdir(os.path.dirname(path))  # which fails unless it is empty
