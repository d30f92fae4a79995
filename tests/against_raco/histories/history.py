"""What any random history does to files."""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

import setupsim
from tests.against_raco.histories.playing import event
from tests.conftest import Installation
from tests.support.command import COMMAND, cli
from tests.support.trees import files_in, make


class History:
    """A subclass has `where`, `flags_for`, the names that `path`, `text_of` and `folder` take, and `run`, which checks.

    `variant` counts up from one history to the next, for what stays the same throughout one.
    """

    editable = backed_up = generated = ()
    selections = ("whole",)
    command = "run"

    def __init__(self, root, base, variant):
        self.top = Path(tempfile.mkdtemp(prefix="history-", dir=base))
        self.variant = variant
        self.racket = Installation(root, self.top / "home")
        self.values = count(1)
        os.environ.update(HOME=str(self.racket.home), PLTADDONDIR=str(self.racket.home / "addon"), SETUPSIM_VERIFY="1")

    def close(self):
        pass

    def write(self, name):
        path = self.path(name)
        make(path.parent, {path.name: self.text_of(name, next(self.values))})

    def attempt(self, selection="whole"):
        return cli(self.command, *self.where, *self.flags_for(selection))

    def plan(self, selection):
        return setupsim.make_plan(*self.where, *self.flags_for(selection)).to_json()

    def pending(self, selection):
        return [action for action in self.plan(selection)["actions"] if action["status"] in ("run", "maybe")]

    @event(name="editable", shift=[None, 0, -5000, 5000])
    def edit(self, name, shift):
        """With the present time, the time that it had, or one in the past or the future."""
        before = self.path(name).stat().st_mtime_ns
        self.write(name)
        if shift is not None:
            os.utime(self.path(name), ns=(time.time_ns() + shift * 10**9 if shift else before,) * 2)

    @event(name="editable", other="editable", selection="selections", keeps_time=[False, True])
    def edit_two_run_and_undo_one(self, name, other, selection, keeps_time):
        path = self.path(name)
        text, before = path.read_text(), path.stat().st_mtime_ns
        self.write(name)
        self.write(other)
        self.attempt(selection)
        path.write_text(text)
        if keeps_time:
            os.utime(path, ns=(before, before))

    @event(name="editable", shift=[0, 5000])
    def touch(self, name, shift):
        os.utime(self.path(name), (time.time() + shift,) * 2)

    @event(name="backed_up", edited="editable")
    def restore_a_backup(self, name, edited):
        """If there is none, one is made before an edit and a run. What it replaces is the next backup."""
        folder, backup = self.folder(name), self.top / f"backup-{name.replace('/', '-')}"
        if folder.exists() and not backup.exists():
            shutil.copytree(folder, backup)
            self.write(edited)
            self.attempt()
        if folder.exists():
            spare = folder.rename(self.top / "spare")
            backup.rename(folder)
            spare.rename(backup)

    @event(name="generated", number=range(20), how=["cut", "zeros", "delete"])
    def damage(self, name, number, how):
        files = sorted(files_in(self.folder(name)))
        for path in files[number % max(len(files), 1) :][:1]:
            status, data = path.stat(), path.read_bytes()
            path.unlink()
            if how != "delete":
                half = data[: len(data) // 2]
                path.write_bytes(half.ljust(len(data), b"\0") if how == "zeros" else half)
                os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))

    @event(name="editable", percent=range(100))
    def edit_and_kill_a_run(self, name, percent):
        self.write(name)
        command = [*COMMAND, self.command, "-v", *self.where, *self.flags_for("whole")]
        with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as run:
            run.stdout.readline()
            time.sleep(percent / 100 * self.seconds_of_a_run)
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
