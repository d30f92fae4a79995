"""How to start the Racket that does the work, and what it must know."""

from typing import NamedTuple

from setupsim.values.boundary import Boundary, Limits
from setupsim.values.platforms import Platform
from setupsim.world.layout import Layout
from setupsim.world.racket.probe import Racket


class RacketCall(NamedTuple):
    command: tuple[str, ...]
    variables: dict[str, str] | None = None  # if given, they replace Racket's own
    config: bytes | None = None  # to use in place of the installation's
    home: str = ""  # the first argument of installers
    stage: str | None = None  # a compiled-file root to put before all others
    guard: Boundary = Boundary({})
    world: tuple[Layout, Platform, Racket, str | None] | None = None  # to read the installation afresh
    limits: Limits | None = None
    avoid_main_docs: bool = False
