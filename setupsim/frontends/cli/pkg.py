"""`setupsim pkg`: raco pkg, and then the setup that it would have done."""

import sys
from collections.abc import Callable

from setupsim.core.diagnostics import Diagnostic, printable, with_warnings_denied
from setupsim.core.options import Options
from setupsim.core.quoting import command_line
from setupsim.frontends.cli.reporting import emit_diagnostics
from setupsim.report.streams import emit
from setupsim.tools.pkg.command import change_packages, is_changing, may_set_up
from setupsim.tools.pkg.raco_pkg import raco_pkg
from setupsim.tools.pkg.removed_files import keeping_added_files
from setupsim.tools.pkg.unfinished import note_unfinished


def run_pkg(options: Options, arguments: list[str], racket: str | None, run: Callable[[Options], int]) -> int:
    """Run the command, and return its exit status. `racket` is the --racket argument as given."""
    if not is_changing(arguments):
        return raco_pkg(options, arguments)[0]
    kept: list[Diagnostic] = []
    try:
        with keeping_added_files(options, arguments, kept.append) as backups:
            status, setups = change_packages(options, arguments, backups)
    finally:
        emit_diagnostics(with_warnings_denied(tuple(kept)) if options.deny_warnings else kept)
    if kept and options.deny_warnings:
        status = status or 1
    if not may_set_up(arguments):
        return max(map(run, setups), default=0) or status
    for wanted in setups:
        if run(wanted):
            heading = "setupsim pkg: the packages have changed, but setup reported errors. To try it again:"
            emit([heading, f"  {printable(_run_command(wanted, racket))}"], sys.stderr)
            status = status or 1
    note_unfinished(options, None)
    return status


def _run_command(options: Options, racket: str | None) -> str:
    """Format the same setup as a `setupsim run` command, so that the user can retry it with more flags."""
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
