"""Following imports, dependencies and the like."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


def reachable(
    starts: Iterable[T], following: Callable[[T], Iterable[T]], is_wanted: Callable[[T], object] = lambda each: True
) -> Iterator[T]:
    """Yield `starts` and everything reachable from them, once each, breadth first. Unwanted nodes are skipped."""
    found = list(dict.fromkeys(starts))
    seen = set(found)
    for each in found:  # which grows
        yield each
        new = [other for other in dict.fromkeys(following(each)) if other not in seen]
        seen.update(new)
        found += filter(is_wanted, new)
