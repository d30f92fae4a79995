"""Plans and performs what Racket's `raco setup` does.

The names in `__all__` are the whole public interface. Each is loaded when it is first used.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from setupsim.api import (
        Action,
        Diagnostic,
        Plan,
        Result,
        SetupError,
        Symbol,
        UsageError,
        doit_tasks,
        make_plan,
        read_info,
        run,
    )

__version__ = "0.1.0"
__all__ = [
    "Action",
    "Diagnostic",
    "Plan",
    "Result",
    "SetupError",
    "Symbol",
    "UsageError",
    "doit_tasks",
    "make_plan",
    "read_info",
    "run",
]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'setupsim' has no attribute {name!r}")
    from setupsim import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
