"""`setupsim pkg`: raco pkg, and then the setup that it would have done."""

import os
import re
import sys
from collections.abc import Callable
from itertools import pairwise

from setupsim.execution.unfinished_pkg import Unfinished, note_unfinished, read_unfinished
from setupsim.planner.package_changes import package_state, setup_for_changes
from setupsim.racket.pkg import raco_pkg
from setupsim.values.diagnostics import printable
from setupsim.values.options import Options
from setupsim.values.quoting import command_line
from setupsim.views.streams import emit
from setupsim.world.processors import default_jobs

_CHANGING = "install", "update", "remove", "uninstall", "migrate"


def run_pkg(options: Options, arguments: list[str], racket: str | None, run: Callable[[Options], int]) -> int:
    """Do all of the command, and return its exit status. `racket` is as the user gave it."""
    may_set_up = bool(arguments) and any(name.startswith(arguments[0]) for name in _CHANGING)
    if not may_set_up or "--no-setup" in arguments or os.environ.get("PLT_PKG_NOSETUP"):
        status, wanted = raco_pkg(options, arguments)
        return status or (run(wanted) if wanted else 0)
    status, setups = _change_packages(options, arguments)
    for wanted in setups:
        if run(wanted):
            heading = "setupsim pkg: the packages have changed, but setup reported errors. To try it again:"
            emit([heading, f"  {printable(_run_command(wanted, racket))}"], sys.stderr)
            status = status or 1
    note_unfinished(options, None)
    return status


def _change_packages(options: Options, arguments: list[str]) -> tuple[int, list[Options]]:
    """Run raco pkg, unless this very command was interrupted after it. Return its status and the setups due."""
    command = [os.getcwd(), *arguments]
    state = package_state(options)
    earlier = read_unfinished(options)
    before = earlier.before if earlier else state
    status = 0
    wanted = None
    # An update looks for news, so it is worth running again.
    if not (earlier and (earlier.command, earlier.after) == (command, state)) or "update".startswith(arguments[0]):
        note_unfinished(options, Unfinished(before, command, None))
        status, wanted = raco_pkg(options, arguments)
    if not status:
        note_unfinished(options, Unfinished(before, command, package_state(options)))
    deduced = setup_for_changes(_with_setup_flags(options, arguments), before) if status or earlier else None
    return status, [setup for setup in (wanted, deduced) if setup]


def _with_setup_flags(options: Options, arguments: list[str]) -> Options:
    """Read setup's flags from raco pkg's, for when that has not said what it wants."""
    letters = "".join(word[1:] for word in arguments if re.fullmatch("-[a-zA-Z]+", word))
    jobs = [n for flag, n in pairwise(arguments) if re.fullmatch("--jobs|-[a-zA-Z]*j", flag) and n.isdecimal()]
    return options._replace(
        docs="D" not in letters and "--no-docs" not in arguments,
        jobs=max(int(jobs[-1]), 1) if jobs else default_jobs(),
        fail_fast="--fail-fast" in arguments,
        recompile_only="--recompile-only" in arguments,
    )


def _run_command(options: Options, racket: str | None) -> str:
    """Write the same setup as a command, to which the flags that a diagnostic advises can be added."""
    words = ["setupsim", "run"]
    if racket:
        words += "--racket", racket
    words += "--tidy", "--doc-index", "--avoid-main" if options.avoid_main else "-U"
    if not options.docs:
        words.append("-D")
    if options.only:
        words.append("--only")
    words += options.collections
    if options.packages:
        words += "--pkgs", *options.packages
    return command_line(words)
