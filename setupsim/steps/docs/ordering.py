"""The order in which manuals are built."""

from collections.abc import Iterator

from setupsim.core.graphs import reachable
from setupsim.steps.docs.records.manual import DEPENDS_ALL, Manual

ALONE = -10  # with this order-n or less, a manual is never built beside another


def in_order(manuals: list[Manual]) -> Iterator[tuple[Manual, list[Manual]]]:
    """Yield each manual with those that it must follow. `manuals` come sorted by order-n and then name."""
    needs = {
        index: {other for other, candidate in enumerate(manuals) if manual.depends_on(candidate)}
        for index, manual in enumerate(manuals)
        if manual.has(*DEPENDS_ALL)
    }
    done: list[int] = []
    since_alone = 0  # the index in `done` of the last manual that is built alone
    for index in _sequence(len(manuals), needs):
        before = [other for other in done if other in needs[index]] if index in needs else []
        if manuals[index].entry.order <= ALONE:
            before = before + done[since_alone:]
            since_alone = len(done)
        elif done and manuals[done[since_alone]].entry.order <= ALONE:
            before.append(done[since_alone])
        done.append(index)
        yield manuals[index], [manuals[other] for other in before]


def _sequence(count: int, needs: dict[int, set[int]]) -> Iterator[int]:
    waiting = {index: set(wanted) for index, wanted in needs.items()}

    def release(index: int) -> int:
        waiting.pop(index, None)
        for wanted in waiting.values():
            wanted.discard(index)
        return index

    for position in range(count + 1):
        if position < count and position not in needs:
            yield release(position)
        while waiting:
            ready = next((index for index, wanted in waiting.items() if not wanted and index <= position), None)
            if ready is None and position < count:
                break
            yield release(_first_in_cycle(waiting) if ready is None else ready)


def _first_in_cycle(waiting: dict[int, set[int]]) -> int:
    """Find where to break a cycle: at its first manual, once the cycle waits for nothing but itself."""
    reached = {index: set(reachable(waiting[index], waiting.__getitem__)) for index in waiting}
    return next(index for index in waiting if all(index in reached[other] for other in reached[index]))
