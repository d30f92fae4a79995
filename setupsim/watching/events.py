"""Hearing of changes in some directories: from the system's file events, or by polling where there are none."""

import os
import time
from collections.abc import Collection, Generator
from contextlib import suppress

from setupsim.engine.observations import RawSignature, signature

_QUIET_MS = 12  # a burst of events, such as a save by rename, is over after this long without one
_PATIENCE_MS = 2000  # a burst that goes on for longer is handed over all the same
_WAIT_MS = 50
_POLL_SECONDS = 0.3

# Each step gives the paths that have changed since the last. It waits a little for one, and then gives none.
Events = Generator[set[str], None, None]


def listen(directories: Collection[str]) -> tuple[Events, set[str]]:
    """Begin to listen, and also return what changed while that was being set up."""
    if not os.environ.get("WATCHFILES_FORCE_POLLING"):
        # The system may have run out of watches, or a directory may just have gone. Under Wine 8, nothing loads.
        with suppress(ImportError, OSError, RuntimeError, UnicodeError):
            events = _from_system(directories)
            return events, next(events)
    events = _by_polling(directories)
    return events, next(events)


def _from_system(directories: Collection[str]) -> Events:
    import watchfiles

    batches = watchfiles.watch(
        *directories,
        watch_filter=None,
        debounce=_PATIENCE_MS,
        step=_QUIET_MS,
        rust_timeout=_WAIT_MS,
        yield_on_timeout=True,
        recursive=False,
        ignore_permission_denied=True,
    )
    try:
        for batch in batches:
            yield {path for _, path in batch}
    finally:
        batches.close()


def _by_polling(directories: Collection[str]) -> Events:
    """Compare signatures. watchfiles can poll too, but by whole seconds, which would lose the second of two saves."""
    before = _snapshot(directories)
    yield set()
    while True:
        time.sleep(_POLL_SECONDS)
        now = _snapshot(directories)
        changed = {path for path in before.keys() | now.keys() if before.get(path) != now.get(path)}
        before = now
        yield changed


def _snapshot(directories: Collection[str]) -> dict[str, RawSignature | None]:
    found = {}
    for directory in directories:
        with suppress(OSError):
            paths = [os.path.join(directory, name) for name in os.listdir(directory)]
            found.update({path: signature(path) for path in paths})
    return found
