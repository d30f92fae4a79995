"""What a run needs to have Racket work on an installation."""

from typing import NamedTuple

from setupsim.engine.cache import Cache
from setupsim.engine.disk import Disk
from setupsim.racket.start import Start
from setupsim.values.boundary import CompileLimits
from setupsim.world.installation.model import Findings, Installation


class RacketCall(NamedTuple):
    start: Start
    home: str  # the first argument of installers
    findings: Findings
    limits: CompileLimits
    avoid_main_docs: bool

    def installation(self, cache: Cache) -> Installation:
        return Installation(Disk(cache), self.findings)
