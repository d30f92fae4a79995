"""The command line's grammar, which for setup's flags is that of `raco setup`."""

import argparse
import os
from collections.abc import Iterable
from typing import Any, NoReturn

from setupsim.core import raco_test_flags as test_flags
from setupsim.core.diagnostics import UsageError

COMMANDS = {
    "make": "compile files or folders, and what they import; in place of raco make",
    "test": "build, and have raco test run the files that a change has reached",
    "exec": "build this checkout, and run a command where Racket finds its packages",
    "watch": "run, and run again after each change",
    "plan": "show what setup would do, and why, without doing it",
    "run": "do it",
    "check": "find packaging mistakes, for Linux, macOS and Windows; needs no Racket",
    "info": "print the fields of info files",
    "pkg": "raco pkg, with setupsim doing the setup that follows",
}
_OVERVIEW = f"""\
usage: setupsim COMMAND [options]

Plans and performs what Racket's raco setup does.

{chr(10).join(f"  {name:7}{summary}" for name, summary in COMMANDS.items())}

examples:
  setupsim make main.rkt             as raco make
  setupsim test                      build and test the checkout that you are in
  setupsim exec -- racket main.rkt   run it, installed or not
  setupsim watch --pkgs my-package   keep a package built while you edit it
  setupsim pkg install my-package    as raco pkg install
  setupsim plan                      what the racket on PATH needs
  setupsim plan --rehearse           and what its installers would do
  setupsim run -D --pkgs my-package  raco setup's flags work as they are
  setupsim run --from my-package     try a package in a sandbox, .setupsim/
  setupsim check my-package          before you publish it

`setupsim COMMAND --help` lists a command's options, and `setupsim --version` gives the version.
Exit status: 0 fine, 1 errors were reported, 2 wrong usage."""
_DENY_WARNINGS = "exit with 1 if a warning stands, whichever run found it"
_REHEARSE = "do it all in a private view of the disk, report, and discard it; guards against accidents, not attacks"
# Each switch with the option that it sets, and its help.
_SWITCHES: dict[str, list[tuple[str, str, bool, str]]] = {
    "which collections (all, if none is named)": [
        ("--only", "only", True, "only those named, even if none is"),
        ("--doc-index", "doc_index", True, "also rebuild the documentation's start and search pages"),
        ("--tidy", "tidy", True, "also remove what collections that are gone had installed"),
        ("-U --no-user", "user", False, "leave the user scope alone"),
        ("--avoid-main", "avoid_main", True, "leave the installation scope alone"),
    ],
    "which steps": [
        ("-c --clean --fast-clean", "clean", True, "delete compiled files, and do nothing else"),
        ("-n --no-zo", "zo", False, "do not compile"),
        ("-x --no-launcher", "launchers", False, "no launchers or man pages"),
        ("-F --no-foreign-libs", "foreign_libs", False, "no foreign libraries or shared files"),
        ("-i --no-install", "install", False, "call no pre-installers or installers"),
        ("-I --no-post-install", "post_install", False, "call no post-installers"),
        ("-d --no-info-domain", "info_domain", False, "leave the info-domain caches as they are"),
        ("-D --no-docs", "docs", False, "neither compile nor render manuals"),
        ("--only-extra-docs", "only_extra_docs", True, "nothing but --doc-pdf and --doc-markdown"),
        ("-K --no-pkg-deps", "pkg_deps", False, "do not check packages' dependencies"),
        ("--check-pkg-deps", "check_pkg_deps", True, "check them even when collections are named"),
        ("--fix-pkg-deps", "fix_pkg_deps", True, "add missing dependencies to info files"),
        ("--unused-pkg-deps", "unused_pkg_deps", True, "also report dependencies that are not used"),
    ],
    "how": [
        ("--overwrite", "overwrite", True, "replace files that no receipt lists; in a clash, the last wins"),
        ("--trust-zos", "trust_zos", True, "take existing bytecode as right"),
        ("--recompile-only", "recompile_only", True, "fail rather than compile from source"),
        ("--sync-docs-only", "sync_docs_only", True, "move and index pre-rendered manuals; render none"),
        ("--force-user-docs", "force_user_docs", True, "make the user's start and search pages in any case"),
        ("--places", "places", True, "render manuals in places (the default)"),
        ("--processes", "places", False, "render manuals in processes"),
        ("-v --verbose", "verbose", True, "also show what is fresh, and every file"),
        ("-m --make-verbose -r --compile-verbose", "make_verbose", True, "show the compiler's and builder's traces"),
        ("--deny-warnings", "deny_warnings", True, _DENY_WARNINGS),
        ("--fail-fast", "fail_fast", True, "stop at the first error"),
        ("-p --pause", "pause", True, "after errors, wait for Enter"),
    ],
}
_REFUSED = {
    "-P": "PLaneT packages are not supported",
    "-A": ".plt archives are not supported",
    "--force": "it is for .plt archives, which are not supported",
    "-a --all-users": "it is for .plt archives, which are not supported",
    "--chain": "it bootstraps raco setup itself",
    "--boot": "it bootstraps raco setup itself",
}
_REFUSED_BY_MAKE = {
    "--disable-inline --disable-constant": "no record would show that the bytecode differs",
    "--no-deps -p --prefix --no-prim": "it is for compiling files that are not modules",
    "--vv": "-v names each module that is compiled",
}
_REFUSED_BY_TEST = {
    "-c --collection -l --lib -p --package --deps": "name files or folders, before the --",
    "-j --jobs": "give -j before the --",
    "-o --output": "each file would overwrite it; redirect the output instead",
    "-h --help": "it would run no test; use raco test --help",
}
BUILDING = "make", "test", "exec"
SETTING_UP = "plan", "run", "watch"


class _Parser(argparse.ArgumentParser):
    """Raises UsageError where argparse would exit."""

    def error(self, message: str) -> NoReturn:
        raise UsageError(message)


class _Refuse(argparse.Action):
    """A flag of raco's that is known, and refused with a reason."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        original = "raco make" if namespace.command == "make" else "raco setup"
        raise UsageError(f"{option_string} is refused: {self.const}; use {original} for that")


def parse_command(arguments: list[str], version: str) -> argparse.Namespace:
    if arguments[:1] in (["-h"], ["--help"], ["--version"]):
        print(f"setupsim {version}" if arguments[0] == "--version" else _OVERVIEW)
        raise SystemExit(0)
    if not arguments or arguments[0] not in COMMANDS:
        given = f"{arguments[0]} is not a command" if arguments else "a command is needed"
        raise UsageError(f"{given}: choose from {', '.join(COMMANDS)}")
    if arguments[0] in ("test", "exec"):
        return _parse_checkout_command(arguments[0], arguments[1:])
    return _parse_pkg(arguments[1:]) if arguments[0] == "pkg" else _parse(arguments[0], arguments[1:])


def _parse_pkg(arguments: list[str]) -> argparse.Namespace:
    usage = "%(prog)s [options] SUBCOMMAND [ARGUMENT ...]"
    more = "From SUBCOMMAND on, all goes to raco pkg: try `setupsim pkg install --help`. "
    more += "`register NAME...` and `unregister NAME...` are setupsim's own, for packages that --destdir has staged. "
    more += "`unregister --purge NAME...` also deletes the files that their post-installers created."
    parser = _Parser("setupsim pkg", usage, COMMANDS["pkg"] + ".", more, allow_abbrev=False)
    parser.add_argument("--racket", metavar="EXE", help="the installation that this executable belongs to")
    _add_cache_option(parser)
    _add_plan_options(parser)
    parser.add_argument("-v", "--verbose", action="store_true", help="show every action and file")
    parser.add_argument("--overwrite", action="store_true", help="as for run, in the setup that follows")
    parser.add_argument("--destdir", metavar="DIR", help="with install: stage whole packages below DIR")
    parser.add_argument("--manifest", metavar="FILE", help="list each file of those packages in FILE")
    parser.add_argument("--exclude", metavar="PATTERN", action="append", help="paths not to stage, in gitignore syntax")
    parser.add_argument("--deny-warnings", action="store_true", help="exit with 1 if there is a warning")
    parser.add_argument("operands", nargs=argparse.REMAINDER, help=argparse.SUPPRESS)
    parser.set_defaults(command="pkg", no_racket=False)
    namespace = parser.parse_args(arguments)
    if not namespace.rehearse and (namespace.json or namespace.dot or namespace.html or namespace.check):
        raise UsageError("--check, --json, --dot and --html go with --rehearse")
    if namespace.manifest is not None and namespace.destdir is None:
        raise UsageError("--manifest goes with --destdir")
    if namespace.exclude and namespace.destdir is None:
        raise UsageError("--exclude goes with --destdir")
    if namespace.rehearse and namespace.destdir is not None:
        raise UsageError("--rehearse does not go with --destdir, which changes nothing but the stage")
    return namespace


def _parse_checkout_command(command: str, arguments: list[str]) -> argparse.Namespace:
    rest = "[PATH ...] [-- FLAG ...]" if command == "test" else "-- COMMAND ..."
    parser = _Parser(
        f"setupsim {command}", f"%(prog)s [options] {rest}", COMMANDS[command].capitalize() + ".", allow_abbrev=False
    )
    parser.add_argument("--racket", metavar="EXE", help="the installation that this executable belongs to")
    _add_jobs_option(parser)
    _add_cache_option(parser)
    parser.set_defaults(command=command, purpose=command, no_racket=False, libraries=None)
    if command == "exec":
        parser.add_argument("--prefix", metavar="DIR", help="run in this sandbox as it stands, and build nothing")
        parser.add_argument(
            "-k", "--keep-going", action="store_true", help="run the command even if part of the build fails"
        )
        parser.add_argument("program", nargs=argparse.REMAINDER, help=argparse.SUPPRESS)
        namespace = parser.parse_args(arguments, argparse.Namespace(operands=[os.curdir]))
        namespace.program = namespace.program[1:] if namespace.program[:1] == ["--"] else namespace.program
        if not namespace.program or not namespace.program[0]:
            raise UsageError("exec needs a command, as in: setupsim exec -- racket main.rkt")
        return namespace
    parser.add_argument("operands", nargs="*", help=argparse.SUPPRESS)
    parser.add_argument("--watch", action="store_true", help="build and test again after each change")
    parser.add_argument("--rerun", action="store_true", help="also run the files whose pass is remembered")
    parser.add_argument("-v", "--verbose", action="store_true", help="say why each file ran")
    end = arguments.index("--") if "--" in arguments else len(arguments)
    _refuse_misplaced_test_flags(arguments[:end])
    namespace = parser.parse_intermixed_args(arguments[:end])
    namespace.operands = namespace.operands or [os.curdir]
    namespace.test_flags = arguments[end + 1 :]
    _check_test_flags(namespace.test_flags)
    return namespace


def _check_test_flags(words: list[str]) -> None:
    """Check raco test's flags, each of which is passed on for every file."""
    for flag, value in test_flags.flags_with_values(words):
        if not flag.startswith(("-", "+")) or flag == "--":
            raise UsageError(f"{flag} is not a flag of raco test; files and folders go before the --")
        if reason := next((why for flags, why in _REFUSED_BY_TEST.items() if flag in flags.split()), None):
            raise UsageError(f"{flag} is not passed on to raco test: {reason}")
        if flag in test_flags.WITH_VALUE and value is None:
            raise UsageError(f"{flag} needs a value")


def _refuse_misplaced_test_flags(words: list[str]) -> None:
    """Give a hint for a flag of raco test's that stands before the --."""
    refused = {flag for flags in _REFUSED_BY_TEST for flag in flags.split()}
    theirs = {*test_flags.WITH_VALUE, *test_flags.WITHOUT_VALUE} - refused
    for word in words:
        flag = word.partition("=")[0]
        if theirs.issuperset(test_flags.letters_apart(flag)):
            example = f"{flag} VALUE" if flag in test_flags.WITH_VALUE else flag
            raise UsageError(f"{flag} is a flag of raco test, so it goes after --, as in: setupsim test -- {example}")
        if flag in ("-c", "--collection", "-l", "--lib", "-p", "--package"):
            raise UsageError(f"{flag} is a flag of raco test that setupsim lacks: name files or folders instead")


def parse_run(arguments: Iterable[str | os.PathLike[str]]) -> argparse.Namespace:
    return _parse("run", [os.fspath(argument) for argument in arguments])


def parse_plan(arguments: Iterable[str | os.PathLike[str]]) -> argparse.Namespace:
    """Read the options of `run`, and `--rehearse`."""
    words = [os.fspath(argument) for argument in arguments]
    namespace = parse_run(word for word in words if word != "--rehearse")
    namespace.rehearse = "--rehearse" in words
    return namespace


def _add_plan_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rehearse", action="store_true", help=_REHEARSE)
    group = parser.add_argument_group("output")
    group.add_argument("--check", action="store_true", help="exit with 1 if anything would change")
    formats = group.add_mutually_exclusive_group()
    formats.add_argument("--json", action="store_true", help="print JSON")
    formats.add_argument("--dot", action="store_true", help="print a graph for Graphviz")
    formats.add_argument("--html", metavar="FILE", help="write one self-contained page")


def _parse(command: str, arguments: list[str]) -> argparse.Namespace:
    operands = {"check": "[PACKAGE-DIR ...]", "info": "DIR ...", "make": "PATH ..."}.get(command, "[COLLECTION ...]")
    usage = f"%(prog)s [options] {operands}"
    parser = _Parser(f"setupsim {command}", usage, COMMANDS[command].capitalize() + ".", allow_abbrev=False)
    parser.add_argument("operands", nargs="*", help=argparse.SUPPRESS)
    parser.set_defaults(command=command)
    if command in SETTING_UP:
        _add_setup_options(parser)
    if command == "make":
        _add_make_options(parser)
    if command == "check":
        _add_check_options(parser)
    if command == "info":
        parser.add_argument("--json", action="store_true", help="print JSON")
        _add_racket_options(parser)
    if command == "plan":
        _add_plan_options(parser)
    end = arguments.index("--") if "--" in arguments else len(arguments)
    namespace = parser.parse_intermixed_args(arguments[:end])
    namespace.operands = namespace.operands + arguments[end + 1 :]
    return namespace


def _add_racket_options(group: Any) -> None:
    racket = group.add_mutually_exclusive_group()
    racket.add_argument("--racket", metavar="EXE", help="the installation that this executable belongs to")
    racket.add_argument("--no-racket", action="store_true", help="behave as if no Racket were installed")
    group.add_argument("--platform", metavar="SUBPATH", help="another target: aarch64-macosx, win32\\x86_64...")


def _add_cache_option(group: Any) -> None:
    group.add_argument(
        "--bytecode-cache",
        metavar="DIR",
        default=os.environ.get("SETUPSIM_BYTECODE_CACHE") or None,
        help="keep compiled modules in DIR, and restore them from there (default: $SETUPSIM_BYTECODE_CACHE)",
    )


def _add_jobs_option(group: Any) -> None:
    group.add_argument("-j", "--jobs", "--workers", metavar="N", type=int, help="use up to N Racket processes")


def _add_refused(parser: argparse.ArgumentParser, refused: dict[str, str]) -> None:
    for flags, reason in refused.items():
        parser.add_argument(
            *flags.split(), dest="refused", action=_Refuse, nargs=0, const=reason, help=argparse.SUPPRESS
        )


def _add_make_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--racket", metavar="EXE", help="the installation that this executable belongs to")
    library = "also this library, such as racket/list"
    parser.add_argument("-l", dest="libraries", metavar="MODULE", action="append", help=library)
    _add_jobs_option(parser)
    _add_cache_option(parser)
    parser.add_argument("--watch", action="store_true", help="compile again after each change")
    parser.add_argument("--deny-warnings", action="store_true", help=_DENY_WARNINGS)
    parser.add_argument("-v", "--verbose", action="store_true", help="name each module as it is compiled")
    parser.set_defaults(no_racket=False)
    _add_refused(parser, _REFUSED_BY_MAKE)


def _add_check_options(parser: argparse.ArgumentParser) -> None:
    more = "one more package, or folder of them; NAME= gives a package its name"
    parser.add_argument("--from", "--from-main", dest="main_sources", metavar="[NAME=]DIR", action="append", help=more)
    parser.add_argument("--exclude", metavar="PATTERN", action="append", help="paths to pass over, in gitignore syntax")
    parser.add_argument("-v", "--verbose", action="store_true", help="also show what was passed over")
    parser.add_argument("--deny-warnings", action="store_true", help="exit with 1 if there is a warning")
    formats = parser.add_mutually_exclusive_group()
    formats.add_argument("--json", dest="format", action="store_const", const="json", help="print JSON")
    formats.add_argument("--format", choices=("text", "json", "github"), help="github prints workflow annotations")
    lifecycle = "also install the packages, set them up again and remove them; this runs their code, with Racket"
    parser.add_argument("--lifecycle", action="store_true", help=lifecycle)
    parser.add_argument("--racket", metavar="EXE", help="the Racket for --lifecycle")
    parser.set_defaults(no_racket=False)


def _add_setup_options(parser: argparse.ArgumentParser) -> None:
    where = parser.add_argument_group("where (by default, the installation of the racket on PATH)")
    _add_racket_options(where)
    for flag, name, metavar, text in (
        ("--from", "sources", "[NAME=]DIR", "copy a package, or a folder of them, into a sandbox's user scope"),
        ("--from-main", "main_sources", "[NAME=]DIR", "the same, into its installation scope"),
        ("--exclude", "exclude", "PATTERN", "paths not to copy, in gitignore syntax"),
    ):
        where.add_argument(flag, dest=name, metavar=metavar, action="append", help=text)
    where.add_argument("--prefix", metavar="DIR", help="where the sandbox lives (default: .setupsim)")
    where.add_argument("--destdir", metavar="DIR", help="put every write below DIR, for packaging")
    where.add_argument("--manifest", metavar="FILE", help="list each installed file in FILE")
    groups = [parser.add_argument_group(title) for title in _SWITCHES]
    for group, switches in zip(groups, _SWITCHES.values(), strict=True):
        for flags, name, value, text in switches:
            group.add_argument(*flags.split(), dest=name, action="store_const", const=value, help=text)
    which, steps, how = groups
    which.add_argument(
        "-l", dest="libraries", metavar="COLLECTION", nargs="*", action="extend", help="these collections"
    )
    which.add_argument("--pkgs", dest="packages", metavar="PKG", nargs="*", action="extend", help="these packages")
    which.add_argument("--no-planet", action="store_true", help="has no effect: PLaneT packages are never set up")
    steps.add_argument("--only-foreign-libs", action="store_true", help="foreign libraries and shared files only")
    steps.add_argument("--doc-pdf", metavar="DIR", help="also render manuals as PDF, into DIR; needs pdflatex")
    steps.add_argument("--doc-markdown", metavar="DIR", help="also render manuals as Markdown, into DIR")
    how.add_argument(
        "--recompile-cache", metavar="DIR", help="keep what is made of machine-independent bytecode in DIR"
    )
    _add_cache_option(how)
    how.add_argument("--mode", metavar="NAME", help="compile in a mode, such as errortrace, into compiled/NAME")
    _add_jobs_option(how)
    how.add_argument("--error-out", metavar="FILE", help="after errors, create FILE and exit with 0")
    how.add_argument("--error-in", metavar="FILE", help="fail if FILE exists, as --error-out leaves it")
    _add_refused(parser, _REFUSED)
