"""File system events. They only trigger a check, so a lost event delays a rebuild but does not prevent it."""

import os
import sys
import time
from collections.abc import Generator, Iterable
from contextlib import suppress
from stat import S_ISREG

from setupsim.core.paths import is_within_any
from setupsim.fs.observations import Observations

_OUTPUTS = ".zo", ".dep", ".html", ".sxref"
_MAX_FOLDERS = 24  # macOS allows 256 open files
# Linux needs a watch for each folder of a tree, whatever it holds. Elsewhere a tree is one watch, and on Windows
# a watch inside it would keep the folders above from being renamed.
_WATCHES_TREES = sys.platform != "linux"
_QUIET_MS = 5  # a burst of events, such as a save by rename, is over after this long without one
_LONGEST_BURST_MS = 60
_WAIT_MS = 100


def recently_edited_folders(seen: Observations, ignored: str | None) -> dict[str, str]:
    """Choose the folders whose sources changed last. Map each real path to the path that it was read by."""
    changed: dict[str, int] = {}
    for path, known in seen.signatures.items():
        if known and not path.endswith(_OUTPUTS) and S_ISREG(known[0]):
            folder = path.rpartition(os.sep)[0] or os.sep
            if known[3] > changed.get(folder, 0):
                changed[folder] = known[3]
    changed.pop(ignored or "", None)
    latest = sorted(changed, key=changed.__getitem__, reverse=True)[:_MAX_FOLDERS]
    return {os.path.realpath(folder): folder for folder in latest}


class Listener:
    """Listens to a few folders, as far as the system lets it."""

    def __init__(self) -> None:
        self._batches: Generator[Iterable[tuple[object, str]], None, None] | None = None
        self._folders: dict[str, str] = {}
        self._identities: object = None

    def listen(self, folders: dict[str, str]) -> bool:
        """Watch these folders. Return whether the set changed, in which case an event may have been missed."""
        identities = {folder: _identity(folder) for folder in folders}
        if identities == self._identities:
            return False
        self.close()
        self._folders, self._identities = folders, identities
        present = [folder for folder in folders if identities[folder]]
        tops = [each for each in present if not (_WATCHES_TREES and is_within_any(each, set(present) - {each}))]
        with suppress(ImportError):  # under Wine 8, it does not load
            if tops and not os.environ.get("WATCHFILES_FORCE_POLLING"):
                self._batches = _batches(tops)
        return True

    def heard(self) -> set[str]:
        """Return the paths that have had events, or an empty set after a short wait."""
        if not self._batches:
            time.sleep(_WAIT_MS / 1000)
            return set()
        try:
            batch = next(self._batches)
        except (OSError, RuntimeError, UnicodeError, StopIteration):  # no watches are left, or a name is not UTF-8
            self._batches = self._identities = None
            return set()
        parts = (os.path.split(path) for _, path in batch)
        return {os.path.join(self._folders.get(folder, folder), name) for folder, name in parts}

    def close(self) -> None:
        if self._batches:
            self._batches.close()
        self._batches = None


def _identity(folder: str) -> int | None:
    """Return a folder's inode. If the folder is replaced, the old watch reports no more events."""
    with suppress(OSError):
        return os.stat(folder).st_ino or 1
    return None


def _batches(folders: list[str]) -> Generator[Iterable[tuple[object, str]], None, None]:
    import watchfiles

    return watchfiles.watch(
        *folders,
        watch_filter=None,
        debounce=_LONGEST_BURST_MS,
        step=_QUIET_MS,
        rust_timeout=_WAIT_MS,
        yield_on_timeout=True,
        force_polling=False,  # which it would do on WSL, by whole seconds
        recursive=_WATCHES_TREES,
        ignore_permission_denied=True,
    )
