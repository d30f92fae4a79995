"""What a run needs in order to call Racket for an installation."""

from typing import NamedTuple

from setupsim.core.boundary import CompileLimits
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.model.installation import Installation, InstallationData
from setupsim.racket.start import Start


class RacketCall(NamedTuple):
    start: Start
    home: str  # the first argument of installers
    installation_data: InstallationData
    limits: CompileLimits
    avoid_main_docs: bool

    def installation(self, cache: Cache) -> Installation:
        return Installation(Disk(cache), self.installation_data)
