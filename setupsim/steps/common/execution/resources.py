"""The cache and the Racket processes that a run works with. The rounds of a watch share them."""

from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

from setupsim.core.diagnostics import SetupError
from setupsim.core.options import Options
from setupsim.core.paths import directory_as_entered
from setupsim.fs.cache import Cache
from setupsim.fs.cached_results import CachedResults
from setupsim.fs.disk import Disk
from setupsim.steps.common.request_cache import CALL, START, open_cached_results

if TYPE_CHECKING:
    from setupsim.racket.call import RacketCall
    from setupsim.racket.pool import Pool
    from setupsim.steps.common.execution.attempts import Attempts


class RunResources:
    def __init__(self, options: Options, attempts: "Attempts | None" = None) -> None:
        """A watch gives the `attempts` in which its rounds note what their work depended on."""
        self.cache = Cache.of(options)
        self.attempts = attempts
        self.outlasts_run = attempts is not None
        # If set, a run first checks only the folders that were written to, and the build checks all that it uses.
        self.checks_only_folders = False
        self.directory = directory_as_entered()  # which a watch may outlive
        self._options = options

    @cached_property
    def cached(self) -> CachedResults:
        return open_cached_results(self._options, self.cache)

    @cached_property
    def pool(self) -> "Pool":
        from setupsim.racket.pool import Pool

        return Pool(outlasts_run=self.outlasts_run, checkpoint=self._cancel_if_outdated if self.attempts else None)

    def _cancel_if_outdated(self) -> None:
        assert self.attempts
        self.attempts.cancel_if_outdated(Disk(self.cache))

    @property
    def has_pool(self) -> bool:
        return "pool" in vars(self)

    @property
    def call(self) -> "RacketCall | None":
        """Say how the latest plan has Racket started. Before the first plan, that is an earlier run's."""
        known = self.cached.last(CALL)
        return known.value if known and known.value else None

    def warm_up(self) -> None:
        """Start a compiler early. If that fails, the error is reported when the compiler is needed."""
        known = self.cached.last(START)
        if known and known.value:
            with suppress(SetupError):
                self.pool.compilers(known.value, 1)

    def warm_up_builder(self) -> None:
        """Load the documentation builder ahead of the next save."""
        if call := self.call:
            with suppress(SetupError):
                self.pool.load_builder(call.start, is_for_watch=True)

    def save_cache(self) -> None:
        self.cache.save(self.cached)

    def end_run(self) -> None:
        if self.has_pool:
            self.pool.end_run()
