"""The environment variables that a plan depends on."""

import os
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

from setupsim.core.paths import current_directory
from setupsim.fs.observations import is_writable
from setupsim.fs.user_folders import user_state_folder

if TYPE_CHECKING:
    from tempfile import TemporaryDirectory

OVERLAY_BYTECODE = "bytecode"  # a folder in a checkout's overlay, which is in the state folder


def state_folder() -> str:
    """Name setupsim's folder for what running programs need. It is temporary if the user's cannot be written."""
    return lasting_state_folder() or _temporary_folder().name


def lasting_state_folder() -> str | None:
    folder = user_state_folder()
    with suppress(OSError):
        if folder and is_writable(folder):
            return folder
    return None


def delete_temporary_state() -> None:
    """Call this before `os._exit`. At any other exit, Python does it."""
    if _temporary_folder.cache_info().currsize:
        _temporary_folder().cleanup()


@cache
def _temporary_folder() -> "TemporaryDirectory[str]":
    from tempfile import TemporaryDirectory  # every command loads this module, and few need that

    return TemporaryDirectory(prefix="setupsim-", ignore_cleanup_errors=True)


def racket_environment() -> tuple[object, ...]:
    """List all that can move a Racket's directories. Its own variables may hold relative paths."""
    names = ("HOME", "USER", "LOGNAME", "USERPROFILE", "APPDATA")
    variables = sorted(pair for pair in os.environ.items() if pair[0] in names or pair[0].startswith(("PLT", "XDG_")))
    return *variables, current_directory() if any(name.startswith("PLT") for name, _ in variables) else None


def allowed_variables() -> dict[str, str]:
    """Return what `getenv` can see in an info file."""
    names = os.environ.get("PLT_INFO_ALLOW_VARS", "").split(";")
    return {name: os.environ[name] for name in names if name in os.environ}


def compiler_settings() -> list[tuple[str, str]]:
    """List the variables that change what Racket's compiler writes, or may."""
    prefixes = "PLT_CS_", "PLT_LINKLET_", "PLT_EXPANDER_", "PLT_COMPILE_", "PLT_VALIDATE_", "PLTNOMZJIT"
    return sorted(pair for pair in os.environ.items() if pair[0].startswith(prefixes))
