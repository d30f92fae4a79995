"""What any random history does to files, and how histories are played."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from itertools import count
from pathlib import Path
from unittest.mock import patch

from hypothesis import HealthCheck, Phase, assume, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

import setupsim
from setupsim.world.disk.cache import Cache
from tests.conftest import Installation
from tests.support.command import COMMAND
from tests.support.trees import files_in, make

EVENTS = 10

then = st.sampled_from(["whole", None, "named", None])


def one_of_its(attribute):
    return st.runner().flatmap(lambda history: st.sampled_from(getattr(history, attribute)))


class History(RuleBasedStateMachine):
    """A subclass has `where`, `flags`, the names that `path`, `text_of` and `folder` take, and `run`, which checks."""

    editable = backed_up = generated = ()

    def __init__(self, root, base, played):
        super().__init__()
        self.top, self.played, self.events = Path(tempfile.mkdtemp(prefix="history-", dir=base)), played, []
        self.racket, self.values = Installation(root, self.top / "home"), count(1)
        os.environ.update(HOME=str(self.racket.home), PLTADDONDIR=str(self.racket.home / "addon"))
        os.environ.pop("PLTCOLLECTS", None)

    def write(self, name):
        path = self.path(name)
        make(path.parent, {path.name: self.text_of(name, next(self.values))})

    def plan(self, flags):
        """It is the same without the kept results. The facts stay: only they can tell that bytecode was swapped."""

        def planned():
            return setupsim.make_plan(*self.where, *flags).to_json()

        plan, path = planned(), Cache.path
        with patch.object(Cache, "path", lambda cache, name: None if name.startswith("plan-") else path(cache, name)):
            afresh = planned()
        # What needs a new time depends on whether the clock has reached the next second.
        assert afresh == plan or afresh == planned()
        return plan

    def pending(self, flags):
        return [action for action in self.plan(flags)["actions"] if action["status"] in ("run", "maybe")]

    def done(self, event, selection):
        self.events.append(event)
        if selection:
            self.run(selection)

    @initialize(number=st.integers())
    def begin(self, number):
        assume(number)  # Hypothesis starts with all zeros, which is one event over and over
        self.run("whole")

    def teardown(self):
        if sys.exception():  # the files stay, to be looked at
            return
        self.run("whole")
        self.played.append(self.events)
        shutil.rmtree(self.top)

    @rule(name=one_of_its("editable"), shift=st.sampled_from([None, 0, -5000, 5000]), then=then)
    def edit(self, name, shift, then):
        """With the present time, the time that it had, or one in the past or the future."""
        before = self.path(name).stat().st_mtime_ns
        self.write(name)
        if shift is not None:
            os.utime(self.path(name), ns=(time.time_ns() + shift * 10**9 if shift else before,) * 2)
        self.done("edit", then)

    @rule(name=one_of_its("editable"), shift=st.sampled_from([0, 5000]), then=then)
    def touch(self, name, shift, then):
        os.utime(self.path(name), (time.time() + shift,) * 2)
        self.done("touch", then)

    @rule(name=one_of_its("backed_up"), edited=st.none() | one_of_its("editable"), then=then)
    def restore_a_backup(self, name, edited, then):
        """If there is none, one is made before an edit and a run. What it replaces is the next backup."""
        folder, backup = self.folder(name), self.top / f"backup-{name.replace('/', '-')}"
        if folder.exists() and not backup.exists():
            shutil.copytree(folder, backup)
            self.write(edited or self.editable[0])
            self.run("whole")
        if folder.exists():
            spare = folder.rename(self.top / "spare")
            backup.rename(folder)
            spare.rename(backup)
        self.done("backup", then)

    @rule(
        name=one_of_its("generated"),
        number=st.integers(0, 19),
        how=st.sampled_from(["cut", "zeros", "delete"]),
        then=then,
    )
    def damage(self, name, number, how, then):
        files = sorted(files_in(self.folder(name)))
        for path in files[number % max(len(files), 1) :][:1]:
            status, data = path.stat(), path.read_bytes()
            path.unlink()
            if how != "delete":
                half = len(data) // 2
                path.write_bytes(data[:half] + bytes(len(data) - half) * (how == "zeros"))
                os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
        self.done("damage", then)

    @rule(name=one_of_its("editable"), share=st.floats(0, 1), then=then)
    def edit_and_kill_a_run(self, name, share, then):
        self.write(name)
        command = [*COMMAND, "run", *self.where, *self.flags]
        with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as run:
            run.stdout.readline()
            time.sleep(share * self.seconds_of_a_run)
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
        self.done("kill", then)


def play(create, default):
    """Calls `create` with the histories so far. SETUPSIM_HISTORIES and SETUPSIM_HISTORY_SEED ask for others."""
    wanted, played = int(os.environ.get("SETUPSIM_HISTORIES", default)), []
    seeds = count(int(os.environ.get("SETUPSIM_HISTORY_SEED", "0")))
    with patch.dict(os.environ):
        while (remaining := wanted - len(_full(played))) > 0:
            options = settings(
                max_examples=remaining,
                stateful_step_count=EVENTS + 3,
                derandomize=False,
                phases=[Phase.generate],  # shrinking would take hours
                suppress_health_check=list(HealthCheck),
            )
            run_state_machine_as_test(seed(next(seeds))(lambda: create(played)), settings=options)
    print(f"{len(_full(played))} histories: {dict(Counter(sum(_full(played), ())))}")


def _full(played):
    """Those with the same kinds of event in the same order count once."""
    return {tuple(events) for events in played if len(events) >= EVENTS}
