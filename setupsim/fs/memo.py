"""Memoising with recorded inputs: a result depends on whatever its function reads through `Disk`.

Decorate a function with `memoised`. It is built on `Memo.get_or_compute`. Call that directly only if you need the
result's version, or if the arguments are too large to be a key.
"""

import os
from collections.abc import Callable, Hashable
from functools import partial, wraps
from typing import Any, Protocol, TypeVar, TypeVarTuple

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

    def get_or_compute(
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
                    self.cached.invalidate(name)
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

    def depend_on(self, version: Version) -> None:
        self.reads.add(version)

    def recorded(self, compute: Callable[[*Arguments], T]) -> Callable[[*Arguments], T]:
        """Cache a function in memory. Each call, even a cache hit, records the reads behind its result."""
        results: dict[object, tuple[T, tuple[str | Version, ...]]] = {}

        def call(*arguments: *Arguments) -> T:
            if arguments not in results:
                value, found = self._reading(compute, *arguments)
                results[arguments] = value, tuple(found)
            value, reads = results[arguments]
            self.reads.update(reads)
            return value

        return call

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


class MemoOwner(Protocol):
    """The first argument of a memoised function: an installation or a setup."""

    @property
    def memo(self) -> Memo: ...

    @property
    def memo_namespace(self) -> Hashable:
        """Separate the results of owners that share a cache, such as a sandbox and the installation below it."""


Owner = TypeVar("Owner", bound=MemoOwner)


def memoised(
    *, version: str, is_saved: bool = True, is_cacheable: Callable[[Any], bool] = lambda value: True
) -> Callable[[Callable[[Owner, *Arguments], T]], Callable[[Owner, *Arguments], T]]:
    """Cache a function of an owner, keyed on its other arguments. Those must be small and hashable.

    `version` names the owner's attribute that identifies all that the function uses of the owner. The function is
    called again when that changes, or when anything changes that it read from the disk.
    """

    def decorate(function: Callable[[Owner, *Arguments], T]) -> Callable[[Owner, *Arguments], T]:
        @wraps(function)
        def call(owner: Owner, /, *arguments: *Arguments) -> T:
            name = function.__qualname__, function.__module__, owner.memo_namespace, *arguments
            compute: Callable[[], T] = partial(function, owner, *arguments)
            inputs = getattr(owner, version)
            result: Versioned[T] = owner.memo.get_or_compute(name, inputs, compute, is_cacheable, is_saved=is_saved)
            return result.value

        return call

    return decorate
