"""Memoising with recorded inputs: a result depends on whatever its function reads through `Disk`."""

import os
from collections.abc import Callable, Hashable
from typing import TypeVar, TypeVarTuple

from setupsim.fs.cached_results import CachedResults, Version, Versioned
from setupsim.fs.verification import Verifier

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


class Memo:
    """Records the reads of one `Disk`. Any other cache of those reads must use `recorded`, or inputs are missed."""

    def __init__(self, cached: CachedResults, verifier: Verifier) -> None:
        self.cached = cached
        self.reads: set[str | Version] = set()  # of the computation in progress
        self._verifier = verifier
        self._verified: set[Version] = set()

    def keep(
        self,
        name: Hashable,
        inputs: object,
        compute: Callable[[], T],
        is_cacheable: Callable[[T], bool] = lambda value: True,
        *,
        is_saved: bool = True,
    ) -> Versioned[T]:
        """Call `compute`, unless a result is cached for the same `inputs` and nothing that it read has changed.

        A result that only combines cached ones is not worth saving to disk, but keeping it in memory speeds up a watch.
        """
        known: Versioned[T] | None = self.cached.recall(name, inputs)
        if not known or (self._verifier.is_on and known.version not in self._verified):
            reported = len(self._verifier.differences)
            value, reads = self._reading(compute)
            # If a result that this one uses differed, that is the cause, and it has been reported.
            if known and known.value != value and len(self._verifier.differences) == reported:
                self._report(name, known.value, value, reads)
            if not is_cacheable(value):
                self.reads |= reads
                if known:
                    self.cached.outdate(name)
                return Versioned(value, Version(name, os.urandom(8)))
            known = self.cached.store(name, inputs, value, reads, is_saved=is_saved)
            self._verified.add(known.version)
        self.reads.add(known.version)
        return known

    def _report(self, name: Hashable, cached: object, value: object, reads: set[str | Version]) -> None:
        paths = [read for read in reads if isinstance(read, str)]
        if not any(map(self.cached.seen.has_other_signature, paths)):  # otherwise a file was edited during the check
            label = next(filter(None, name)) if isinstance(name, tuple) else name
            self._verifier.report(f"the cached result `{label}`", cached, value, paths)

    def rely_on(self, version: Version) -> None:
        self.reads.add(version)

    def recorded(self, compute: Callable[[*Arguments], T]) -> Callable[[*Arguments], T]:
        """Cache a function in memory. Each call, even a cache hit, records the reads behind its result."""
        results: dict[object, tuple[T, tuple[str | Version, ...]]] = {}

        def memoised(*arguments: *Arguments) -> T:
            if arguments not in results:
                value, found = self._reading(compute, *arguments)
                results[arguments] = value, tuple(found)
            value, reads = results[arguments]
            self.reads.update(reads)
            return value

        return memoised

    def _reading(self, compute: Callable[..., T], *arguments: object) -> tuple[T, set[str | Version]]:
        outer = self.reads
        reads = self.reads = set()
        try:
            return compute(*arguments), reads
        except BaseException:
            outer |= reads
            raise
        finally:
            self.reads = outer
