"""The part of `setupsim pkg` that comes before setup."""

import os
import re
from itertools import pairwise

from setupsim.core.options import Options
from setupsim.model.processors import default_jobs
from setupsim.tools.pkg.changes import package_state, setup_for_changes
from setupsim.tools.pkg.raco_pkg import raco_pkg
from setupsim.tools.pkg.unfinished import Unfinished, note_unfinished, read_unfinished

_CHANGING = "install", "update", "remove", "uninstall", "migrate"


def is_changing(arguments: list[str]) -> bool:
    """Return whether a subcommand, which may be abbreviated, changes packages."""
    return bool(arguments) and any(name.startswith(arguments[0]) for name in _CHANGING)


def may_set_up(arguments: list[str]) -> bool:
    return is_changing(arguments) and "--no-setup" not in arguments and not os.environ.get("PLT_PKG_NOSETUP")


def change_packages(options: Options, arguments: list[str], backups: dict[str, str]) -> tuple[int, list[Options]]:
    """Run raco pkg, unless this command was interrupted after that. Return its status and the setups to run."""
    if not may_set_up(arguments):
        status, wanted = raco_pkg(options, arguments, backups=backups)
        return status, [wanted] if wanted and not status else []
    command = [os.getcwd(), *arguments]
    state = package_state(options)
    earlier = read_unfinished(options)
    before = earlier.before if earlier else state
    status = 0
    wanted = None
    # Only the packages' names are compared, since the setup that was cut short has touched their folders.
    is_done = (
        earlier and earlier.command == command and earlier.after is not None and earlier.after.keys() == state.keys()
    )
    # An update checks for new versions, so it is worth running again.
    if not is_done or "update".startswith(arguments[0]):
        note_unfinished(options, Unfinished(before, command, None))
        status, wanted = raco_pkg(options, arguments, backups=backups)
    if not status:
        note_unfinished(options, Unfinished(before, command, package_state(options)))
    deduced = setup_for_changes(with_setup_flags(options, arguments), before) if status or earlier else None
    return status, [setup for setup in (wanted, deduced) if setup]


def with_setup_flags(options: Options, arguments: list[str]) -> Options:
    """Read setup's flags from raco pkg's, for when that has not said what it wants."""
    letters = "".join(word[1:] for word in arguments if re.fullmatch("-[a-zA-Z]+", word))
    jobs = [n for flag, n in pairwise(arguments) if re.fullmatch("--jobs|-[a-zA-Z]*j", flag) and n.isdecimal()]
    return options._replace(
        docs="D" not in letters and "--no-docs" not in arguments,
        jobs=max(int(jobs[-1]), 1) if jobs else default_jobs(),
        fail_fast="--fail-fast" in arguments,
        recompile_only="--recompile-only" in arguments,
    )
