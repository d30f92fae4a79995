"""What a run needs to have Racket work on an installation."""

from typing import NamedTuple

from setupsim.racket.start import Start
from setupsim.values.boundary import CompileLimits
from setupsim.world.installation.model import Findings


class RacketCall(NamedTuple):
    start: Start
    home: str  # the first argument of installers
    findings: Findings
    limits: CompileLimits
    avoid_main_docs: bool
