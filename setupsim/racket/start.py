"""How a Racket process is started."""

from typing import NamedTuple

from setupsim.racket.overlay import Overlay
from setupsim.values.boundary import Boundary


class Start(NamedTuple):
    """Processes that were started alike can stand in for each other."""

    command: tuple[str, ...]
    sandbox: str | None = None  # its directory; Racket and its children see that, in place of the installation
    overlay: Overlay | None = None  # through which it finds a checkout
    config: bytes | None = None  # to use in place of the installation's
    stage: str | None = None  # a compiled-file root to put before all others
    guard: Boundary = Boundary({})
    settings: object = None  # what Racket reads from files as it starts
    libraries: str = ""  # stands for the bytecode that the drivers are compiled against; empty if there is none
    cache: str | None = None  # a directory in which compiled drivers may be kept
