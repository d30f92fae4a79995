"""What a run needs to have Racket work on an installation."""

from typing import NamedTuple

from setupsim.racket.start import Start
from setupsim.values.boundary import CompileLimits
from setupsim.values.platforms import Platform
from setupsim.world.disk.kept_results import Known
from setupsim.world.installation.search_path import SearchPath
from setupsim.world.layout import Layout
from setupsim.world.probe import Racket


class RacketCall(NamedTuple):
    start: Start
    home: str = ""  # the first argument of installers
    world: tuple[Layout, Platform, Racket, str | None, Known[SearchPath]] | None = None  # to read modules afresh
    limits: CompileLimits | None = None
    avoid_main_docs: bool = False
