"""Memoising with recorded inputs: whatever a function reads through `Disk` is what its result rests on."""

import os
from collections.abc import Callable, Hashable
from typing import TypeVar, TypeVarTuple

from setupsim.fs.cached_results import CachedResults, Version, Versioned
from setupsim.fs.verification import Verifier

T = TypeVar("T")
Question = TypeVarTuple("Question")


class Memo:
    """Notes what is read, for one view of the disk. Whatever else remembers what it has read must use `recorded`."""

    def __init__(self, cached: CachedResults, verifier: Verifier) -> None:
        self.cached = cached
        self.reads: set[str | Version] = set()  # by whatever is being worked out just now
        self._verifier = verifier
        self._verified: set[Version] = set()

    def keep(
        self,
        name: Hashable,
        inputs: object,
        compute: Callable[[], T],
        lasts: Callable[[T], bool] = lambda value: True,
        *,
        is_saved: bool = True,
    ) -> Versioned[T]:
        """Call `compute`, unless its result is at hand from the same `inputs`, and all that it read is unchanged.

        A result that only gathers kept ones is not worth saving, but spares the rounds of a watch the gathering.
        """
        known: Versioned[T] | None = self.cached.recall(name, inputs)
        if not known or (self._verifier.is_on and known.version not in self._verified):
            reported = len(self._verifier.differences)
            value, reads = self._reading(compute)
            # If a part has differed, that is the cause.
            if known and known.value != value and len(self._verifier.differences) == reported:
                self._report(name, known.value, value, reads)
            if not lasts(value):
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
        if not any(map(self.cached.seen.has_other_signature, paths)):  # or else it was saved just now
            label = next(filter(None, name)) if isinstance(name, tuple) else name
            self._verifier.report(f"the kept result `{label}`", cached, value, paths)

    def rely_on(self, version: Version) -> None:
        self.reads.add(version)

    def recorded(self, compute: Callable[[*Question], T]) -> Callable[[*Question], T]:
        """Cache a function's answers, so that whoever gets one counts as having read what it came from."""
        answers: dict[object, tuple[T, tuple[str | Version, ...]]] = {}

        def ask(*question: *Question) -> T:
            if question not in answers:
                value, found = self._reading(compute, *question)
                answers[question] = value, tuple(found)
            value, reads = answers[question]
            self.reads.update(reads)
            return value

        return ask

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
