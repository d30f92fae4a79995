"""How a Racket process is started."""

import os
from typing import NamedTuple

from setupsim.core.boundary import Boundary
from setupsim.core.notation.writer import write
from setupsim.racket.overlay.layout import Overlay

DRIVERS = os.path.join(os.path.dirname(os.path.abspath(__file__)), "drivers")


def running(module: str) -> tuple[str, ...]:
    """Return Racket's arguments for running a module, and its `main` submodule if it has one."""
    if module.isascii():
        return "-t", module
    path = f"(bytes->path {path_argument(module)})"
    main = f"(list 'submod {path} 'main)"
    expression = f"(begin (dynamic-require {path} #f) (when (module-declared? {main} #t) (dynamic-require {main} #f)))"
    return "-l", "racket/base", "-e", expression


def path_argument(path: str) -> str:
    """Write a path in ASCII, as a byte string. Racket decodes arguments by the locale, and C turns accents into `?`."""
    return write(os.fsencode(path))


class Start(NamedTuple):
    """How to start Racket. Processes with equal `Start` values are interchangeable."""

    command: tuple[str, ...]
    sandbox: str | None = None  # its directory; Racket and its children see that, in place of the installation
    overlay: Overlay | None = None  # through which it finds a checkout
    config: bytes | None = None  # to use in place of the installation's
    stage: str | None = None  # a compiled-file root to put before all others
    guard: Boundary = Boundary({})
    settings: object = None  # what Racket reads from files as it starts
    libraries: str = ""  # identifies the bytecode that the drivers are compiled against; empty if none
    cache: str | None = None  # a directory in which compiled drivers may be kept
