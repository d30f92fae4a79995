"""How to start the Racket that does the work, and what it must know."""

from typing import NamedTuple

from setupsim.values.boundary import Boundary, Limits
from setupsim.values.platforms import Platform
from setupsim.world.disk.memory import Known
from setupsim.world.installation.search_path import SearchPath
from setupsim.world.layout import Layout
from setupsim.world.racket.probe import Racket


class Start(NamedTuple):
    """Processes that were started alike can stand in for each other."""

    command: tuple[str, ...]
    variables: dict[str, str] | None = None  # if given, they replace Racket's own
    config: bytes | None = None  # to use in place of the installation's
    stage: str | None = None  # a compiled-file root to put before all others
    guard: Boundary = Boundary({})
    settings: object = None  # what Racket reads from files as it starts


class RacketCall(NamedTuple):
    start: Start
    home: str = ""  # the first argument of installers
    world: tuple[Layout, Platform, Racket, str | None, Known[SearchPath]] | None = None  # to read modules afresh
    limits: Limits | None = None
    avoid_main_docs: bool = False
