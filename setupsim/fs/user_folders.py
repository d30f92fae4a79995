"""setupsim's folders among the user's caches and state files. A user without a home has neither."""

import os
import sys
from contextlib import suppress


def user_cache_folder() -> str | None:
    return _by_xdg("XDG_CACHE_HOME", ".cache") or _by_platform("user_cache_dir")


def user_state_folder() -> str | None:
    return _by_xdg("XDG_STATE_HOME", ".local/state") or _by_platform("user_state_dir")


def _by_xdg(variable: str, in_home: str) -> str | None:
    """Answer the plain case on Linux, since loading platformdirs takes a twentieth of a run with nothing to do."""
    folder = os.environ.get(variable) or os.path.join(os.environ.get("HOME", ""), in_home)
    return os.path.join(folder, "setupsim") if sys.platform == "linux" and os.path.isabs(folder) else None


def _by_platform(name: str) -> str | None:
    from platformdirs import PlatformDirs

    with suppress(KeyError, RuntimeError, OSError):
        folder: str = getattr(PlatformDirs("setupsim", appauthor=False), name)
        if os.path.isabs(folder):
            return folder
    return None
