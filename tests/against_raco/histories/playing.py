"""Drawing, playing and shrinking histories.

A history is a list of steps, as plain data. Hypothesis would shrink one in hundreds of replays, and each takes seconds,
so steps are simply left out one at a time.
"""

import os
import random
import shutil
from collections import Counter
from typing import NamedTuple
from unittest.mock import patch


class Step(NamedTuple):
    event: str
    arguments: dict
    then: str | None  # the selection of the run that follows, if one does


def event(**choices):
    """Mark a method as an event. Each argument is drawn from a sequence, or from the attribute of that name."""

    def mark(method):
        method.choices = choices
        return method

    return mark


def seeds(variable, default):
    """`variable` says how many to play, and SETUPSIM_SEED which is the first."""
    first = int(os.environ.get("SETUPSIM_SEED", "0"))
    return range(first, first + int(os.environ.get(variable, default)))


def draw(kind, seed):
    chance = random.Random(f"{kind.__name__} {seed}")
    events = [name for name in dir(kind) if hasattr(getattr(kind, name), "choices")]
    steps = []
    for name in chance.choices(events, k=kind.length):
        choices = getattr(kind, name).choices.items()
        arguments = {key: chance.choice(getattr(kind, of) if isinstance(of, str) else of) for key, of in choices}
        steps.append(Step(name, arguments, chance.choice(kind.selections) if chance.random() < 0.35 else None))
    return steps


def replay(create, steps):
    """If it fails, its files stay, to be looked at."""
    with patch.dict(os.environ):
        history = create()
        try:
            history.run("whole")
            for step in steps:
                getattr(history, step.event)(**step.arguments)
                if step.then:
                    history.run(step.then)
            if steps and steps[-1].then != "whole":
                history.run("whole")
        finally:
            history.close()
    shutil.rmtree(history.top)


def shrink(steps, fails):
    """Leave out each step, and then each run, that the failure does not need."""
    for index in reversed(range(len(steps))):
        if fails(shorter := steps[:index] + steps[index + 1 :]):
            steps = shorter
    for index, step in enumerate(steps):
        if step.then and fails(simpler := [*steps[:index], step._replace(then=None), *steps[index + 1 :]]):
            steps = simpler
    return steps


def play(kind, *arguments):
    """Unless histories are asked for, play the first third of one. SETUPSIM_EVENTS says where to cut each."""
    counts = Counter()
    length = int(os.environ.get("SETUPSIM_EVENTS", kind.length // (1 if "SETUPSIM_HISTORIES" in os.environ else 3)))
    for seed in seeds("SETUPSIM_HISTORIES", 1):
        steps = draw(kind, seed)[:length]
        counts.update(step.event for step in steps)
        _play_one(lambda seed=seed: kind(*arguments, seed), seed, steps)
    print(f"{kind.__name__}: {dict(counts)}")


def _play_one(create, seed, steps):
    def fails(fewer):
        try:
            replay(create, fewer)
        except AssertionError:
            return True
        return False

    try:
        replay(create, steps)
    except AssertionError as error:
        error.add_note(f"SETUPSIM_SEED={seed} fails. These steps are enough:")
        for step in steps if os.environ.get("SETUPSIM_NO_SHRINKING") else shrink(steps, fails):
            error.add_note(f"  {step.event} {step.arguments}, then {step.then}")
        raise
