"""`doit` sets up the samples in a sandbox, .setupsim/."""

import setupsim

DOIT_CONFIG = {
    "default_tasks": ["setup"],
    "continue": True,
    "par_type": "thread",
    # The planner decides what is due, so doit has nothing to remember.
    "backend": "sqlite3",
    "dep_file": ":memory:",
}

# tone-core goes into the installation scope, where the user-scope library of tone has to find it.
task_setup = setupsim.doit_tasks("--from", "sample-collections", "--from-main", "sample-collections/tone-core")
