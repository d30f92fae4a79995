"""The order in which due modules are started."""

import random

from hypothesis import given
from hypothesis import strategies as st

from setupsim.steps.compile.execution.schedule import Schedule

GRAPHS = st.lists(st.lists(st.integers(0, 11), max_size=3), min_size=1, max_size=12)


@given(GRAPHS, st.integers(1, 3), st.integers(0, 999))
def test_each_module_ends_once_and_starts_only_after_what_it_waits_for(graph, workers, seed):
    chance = random.Random(seed)
    needs = {str(index): [str(other) for other in others if other < index] for index, others in enumerate(graph)}
    schedule, running, over = Schedule(), [], []
    for source in needs:
        if schedule.add(source, needs[source]):
            schedule.make_ready(source)
    while schedule.unfinished:
        while len(running) < workers and (source := schedule.next_ready()):
            free = [each for each in needs if each not in (*running, *over) and set(needs[each]) <= set(over)]
            assert source == free[0]
            schedule.start(source)
            running.append(source)
        source = running.pop(chance.randrange(len(running)))
        if chance.random() < 0.2:
            schedule.start_again(source)
            continue
        over.append(source)
        for freed in schedule.finish(source):
            schedule.make_ready(freed)
    assert sorted(over) == sorted(needs) and all(map(schedule.is_over, needs)) and schedule.next_ready() is None
