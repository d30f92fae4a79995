"""The environment variables that a plan depends on."""

import os

from setupsim.values.paths import current_directory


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
