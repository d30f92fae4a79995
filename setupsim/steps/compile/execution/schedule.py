"""The order in which out-of-date modules are compiled."""

import heapq
from collections.abc import Iterator


class Schedule:
    """A module is added after all that it waits for, so there is no cycle. The one that was added first goes first."""

    def __init__(self) -> None:
        self._positions: dict[str, int] = {}
        self._awaited: dict[str, set[str]] = {}  # for each module that has not been started
        self._waiters: dict[str, list[str]] = {}  # for each unfinished module
        self._ready: list[tuple[int, str]] = []

    def __contains__(self, source: str) -> bool:
        return source in self._positions

    def __iter__(self) -> Iterator[str]:
        return iter(self._positions)

    @property
    def unfinished(self) -> int:
        return len(self._waiters)

    def is_over(self, source: str) -> bool:
        return source not in self._waiters

    def add(self, source: str, after: list[str]) -> bool:
        """Enter a module, and say whether it has nothing to wait for."""
        self._positions[source] = len(self._positions)
        self._awaited[source] = {other for other in after if other in self._waiters}
        self._waiters[source] = []
        for other in self._awaited[source]:
            self._waiters[other].append(source)
        return not self._awaited[source]

    def make_ready(self, source: str) -> None:
        heapq.heappush(self._ready, (self._positions[source], source))

    def next_ready(self) -> str | None:
        while self._ready:
            _, source = self._ready[0]
            if source in self._awaited:
                return source
            heapq.heappop(self._ready)
        return None

    def start(self, source: str) -> None:
        del self._awaited[source]

    def start_again(self, source: str) -> None:
        self._awaited[source] = set()
        self.make_ready(source)

    def waiters_for(self, source: str) -> list[str]:
        """List the modules that wait for `source` and have not been started."""
        return [waiter for waiter in self._waiters[source] if waiter in self._awaited]

    def finish(self, source: str) -> Iterator[str]:
        """Mark a module as finished, whatever its outcome, and yield those that have nothing left to wait for."""
        self._awaited.pop(source, None)
        for waiter in self._waiters.pop(source):
            if waiter in self._awaited:
                self._awaited[waiter].remove(source)
                if not self._awaited[waiter]:
                    yield waiter
