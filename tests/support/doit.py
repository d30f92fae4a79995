"""Running doit in the current directory."""

import os
import subprocess
import sys
import tempfile

from doit import cmd_run
from doit.doit_cmd import DoitMain

import setupsim.frontends.doit
import setupsim.plan.planner  # noqa: F401
from tests.support.command import outcome_of


def doit(*arguments, status=0, forked=sys.platform == "linux"):
    """With a `status` of None, any will do. A fork of this process has setupsim loaded, which saves time."""
    with tempfile.TemporaryFile("w+", encoding="utf-8") as log:
        if forked:
            returned = _in_a_fork(arguments, log)
        else:
            returned = subprocess.call([sys.executable, "-m", "doit", *arguments], stdout=log, stderr=log)
        log.seek(0)
        output = log.read()
    assert status in (None, returned) and "Traceback" not in output, output
    return outcome_of(returned, output, "").out


def _in_a_fork(arguments, log):
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    returned = 70
    try:
        for descriptor in 1, 2:
            os.dup2(log.fileno(), descriptor)
        with open(1, "w", buffering=1, encoding="utf-8") as stream:
            sys.stdout = sys.stderr = cmd_run.opt_outfile["default"] = stream
            sys.dont_write_bytecode = True  # a test may rewrite dodo.py within a second
            returned = DoitMain().run(list(arguments)) or 0
    finally:
        os._exit(returned)


def ran(output):
    return [line[3:] for line in output.splitlines() if line.startswith(".  ")]
