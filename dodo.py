"""`doit` sets up the samples in a sandbox, .setupsim/. `doit plan` shows what that would do."""

import os
import shutil
import sys
from collections import Counter
from typing import Any

import setupsim

DOIT_CONFIG = {
    "default_tasks": ["_what_next", "setup"],
    "continue": True,
    "par_type": "thread",
    # The plan decides what is out of date, so doit has nothing to remember.
    "backend": "sqlite3",
    "dep_file": ":memory:",
}

# tone-core goes into the installation scope, where the user-scope library of tone has to find it.
SAMPLES = ["--from", "sample-collections", "--from-main", "sample-collections/tone-core"]
MADE = {
    "launcher": "launchers",
    "foreign-lib": "foreign libraries",
    "shared-file": "shared files",
    "man-page": "man pages",
    "compile": "compiled collections",
    "doc": "manuals",
}

task_setup = setupsim.doit_tasks(*SAMPLES)


def task_plan() -> dict[str, Any]:
    """Show what setting up the samples would do, and change nothing."""
    command = [sys.executable, "-m", "setupsim", "plan", *SAMPLES]
    return {"actions": [command], "io": {"capture": False}, "verbosity": 2, "uptodate": [False]}


def task__what_next() -> dict[str, Any]:
    """Teardowns come after all tasks, and that of the first task comes last."""
    return {"actions": None, "teardown": [say_what_was_made], "verbosity": 2}


def say_what_was_made() -> None:
    plan = setupsim.make_plan(*SAMPLES)
    made = [action for action in plan.actions if action.kind in MADE and not action.simulated]
    if not plan.ok or any(action.status != "fresh" for action in made):
        return
    counts = Counter(MADE[action.kind] for action in made)
    print("Made in .setupsim/:", ", ".join(f"{count} {noun}" for noun, count in counts.items()))
    launcher = r".setupsim\user\greet" if os.name == "nt" else ".setupsim/user/bin/greet"
    if shutil.which("racket"):
        print("Try:", launcher)
    else:
        print("There is no racket on PATH, so nothing was compiled or rendered, and the launchers cannot run.")
        print("Try:", "do plan" if os.name == "nt" else f"cat {launcher}")
