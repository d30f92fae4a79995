"""`setupsim pkg`: raco pkg, and then the setup that it would have done."""

import os
import re
import shlex
from itertools import pairwise

from setupsim.planner.package_changes import package_state, setup_for_changes
from setupsim.racket.pkg import raco_pkg
from setupsim.values.options import Options

_CHANGING = "install", "update", "remove", "uninstall", "migrate"


def package_work(options: Options, arguments: list[str]) -> tuple[int, Options | None]:
    """raco pkg's exit status, and the setup that is due."""
    may_set_up = bool(arguments) and any(name.startswith(arguments[0]) for name in _CHANGING)
    may_set_up = may_set_up and "--no-setup" not in arguments and not os.environ.get("PLT_PKG_NOSETUP")
    before = package_state(options) if may_set_up else None
    status, wanted = raco_pkg(options, arguments)
    return status, setup_for_changes(
        _with_setup_flags(options, arguments), before
    ) if status and before is not None else wanted


def _with_setup_flags(options: Options, arguments: list[str]) -> Options:
    """Only for when raco pkg has failed before it could say."""
    letters = "".join(word[1:] for word in arguments if re.fullmatch("-[a-zA-Z]+", word))
    jobs = [n for flag, n in pairwise(arguments) if re.fullmatch("--jobs|-[a-zA-Z]*j", flag) and n.isdecimal()]
    return options._replace(
        docs="D" not in letters and "--no-docs" not in arguments,
        jobs=max(int(jobs[-1]), 1) if jobs else min(os.cpu_count() or 1, 8),
        fail_fast="--fail-fast" in arguments,
        recompile_only="--recompile-only" in arguments,
    )


def run_command(options: Options, racket: str | None) -> str:
    """The same setup, as a command to which the flags that a diagnostic advises can be added."""
    words = ["setupsim", "run", *(["--racket", racket] if racket else []), "--tidy", "--doc-index"]
    words += ["--avoid-main" if options.avoid_main else "-U", *["-D"] * (not options.docs), *["--only"] * options.only]
    return shlex.join([*words, *options.collections, *["--pkgs"] * bool(options.packages), *options.packages])
