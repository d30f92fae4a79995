"""What a step's execution is given. It can read the plan and report results, but it cannot plan or choose work."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from setupsim.core.actions import PlanData
from setupsim.core.options import Options
from setupsim.fs.cache import Cache
from setupsim.report.progress import Progress
from setupsim.steps.common.execution.resources import RunResources
from setupsim.steps.common.execution.run_locks import RunLocks
from setupsim.steps.common.execution.run_results import RunResults

if TYPE_CHECKING:
    from setupsim.model.installation import Installation
    from setupsim.racket.call import RacketCall
    from setupsim.racket.pool import Pool


class Context(NamedTuple):
    options: Options
    progress: Progress
    resources: RunResources
    results: RunResults
    locks: RunLocks
    current_plan: Callable[[], PlanData]

    @property
    def plan(self) -> PlanData:
        return self.current_plan()

    @property
    def cache(self) -> Cache:
        return self.resources.cache

    @property
    def pool(self) -> "Pool":
        return self.resources.pool

    @property
    def call(self) -> "RacketCall":
        """Say how Racket is started. Only a plan that `has_racket` has work for it."""
        assert self.resources.call
        return self.resources.call

    def installation(self) -> "Installation":
        """See the installation as the disk now is."""
        return self.call.installation(self.cache)
