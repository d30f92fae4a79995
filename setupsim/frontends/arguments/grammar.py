"""The commands, flags and help text. Setup's flags are those of `raco setup`."""

import argparse
import os
from collections.abc import Iterable
from typing import Any, NoReturn

from setupsim.core import raco_test_flags as test_flags
from setupsim.core.diagnostics import UsageError

COMMANDS = {
    "make": "compile files or folders and their imports, like raco make",
    "test": "build, then run raco test on the files affected by a change",
    "exec": "build this checkout, then run a command that can use its packages",
    "watch": "run setup, and run it again after each change",
    "plan": "show what setup would do and why, without changing anything",
    "run": "perform setup, like raco setup",
    "check": "find packaging errors for Linux, macOS and Windows; does not need Racket",
    "info": "print the fields of info files",
    "pkg": "run raco pkg, then perform the setup that it needs",
}
_OVERVIEW = f"""\
usage: setupsim COMMAND [options]

Plans and performs what Racket's raco setup does.

{chr(10).join(f"  {name:7}{summary}" for name, summary in COMMANDS.items())}

examples:
  setupsim make main.rkt             compile a module, like raco make
  setupsim test                      build and test the current checkout
  setupsim exec -- racket main.rkt   run the checkout without installing it
  setupsim watch --pkgs my-package   keep a package built while you edit it
  setupsim pkg install my-package    install a package, like raco pkg install
  setupsim plan                      show what setup would do for the racket on PATH
  setupsim plan --rehearse           also show what the installers would do
  setupsim run -D --pkgs my-package  run setup, with the same flags as raco setup
  setupsim run --from my-package     try a package in a sandbox, .setupsim/
  setupsim check my-package          check a package before publishing it

`setupsim COMMAND --help` lists a command's options, and `setupsim --version` prints the version.
Exit status: 0 success, 1 errors were reported, 2 usage error."""
_DENY_WARNINGS = "exit with 1 if any warning remains, including those from earlier runs"
_REHEARSE = "run in a private view of the disk, report the changes and discard them; not a security boundary"
# Each switch with the option that it sets, and its help.
_SWITCHES: dict[str, list[tuple[str, str, bool, str]]] = {
    "collections (default: all)": [
        ("--only", "only", True, "set up only the named collections, even if there are none"),
        ("--doc-index", "doc_index", True, "also rebuild the documentation's start and search pages"),
        ("--tidy", "tidy", True, "also remove files installed by collections that no longer exist"),
        ("-U --no-user", "user", False, "do not change the user scope"),
        ("--avoid-main", "avoid_main", True, "do not change the installation scope"),
    ],
    "steps": [
        ("-c --clean --fast-clean", "clean", True, "delete compiled files, and do nothing else"),
        ("-n --no-zo", "zo", False, "do not compile"),
        ("-x --no-launcher", "launchers", False, "do not install launchers or man pages"),
        ("-F --no-foreign-libs", "foreign_libs", False, "do not install foreign libraries or shared files"),
        ("-i --no-install", "install", False, "do not call pre-installers or installers"),
        ("-I --no-post-install", "post_install", False, "do not call post-installers"),
        ("-d --no-info-domain", "info_domain", False, "do not update the info-domain caches"),
        ("-D --no-docs", "docs", False, "do not compile or render manuals"),
        ("--only-extra-docs", "only_extra_docs", True, "skip all steps except --doc-pdf and --doc-markdown"),
        ("-K --no-pkg-deps", "pkg_deps", False, "do not check package dependencies"),
        ("--check-pkg-deps", "check_pkg_deps", True, "check dependencies even when collections are named"),
        ("--fix-pkg-deps", "fix_pkg_deps", True, "add missing dependencies to info files"),
        ("--unused-pkg-deps", "unused_pkg_deps", True, "also report unused dependencies"),
    ],
    "behavior": [
        ("--overwrite", "overwrite", True, "replace files that setup did not install; in a clash, the last one wins"),
        ("--trust-zos", "trust_zos", True, "assume that existing bytecode is up to date"),
        ("--recompile-only", "recompile_only", True, "fail rather than compile from source"),
        ("--sync-docs-only", "sync_docs_only", True, "only move and index pre-rendered manuals"),
        ("--force-user-docs", "force_user_docs", True, "always build the user's start and search pages"),
        ("--places", "places", True, "render manuals in places (the default)"),
        ("--processes", "places", False, "render manuals in processes"),
        ("-v --verbose", "verbose", True, "also show up-to-date actions, and every file"),
        (
            "-m --make-verbose -r --compile-verbose",
            "make_verbose",
            True,
            "show compiler and documentation builder traces",
        ),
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
    """A raco flag that is recognized but not supported. Using it gives the reason."""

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


def _description(command: str) -> str:
    summary = COMMANDS[command]
    return summary[0].upper() + summary[1:] + "."


def _parse_pkg(arguments: list[str]) -> argparse.Namespace:
    usage = "%(prog)s [options] SUBCOMMAND [ARGUMENT ...]"
    more = "SUBCOMMAND and its arguments are passed to raco pkg; try `setupsim pkg install --help`. "
    more += "`register NAME...` and `unregister NAME...` are added by setupsim, for packages staged with --destdir. "
    more += "`unregister --purge NAME...` also deletes the files that their post-installers created."
    parser = _Parser("setupsim pkg", usage, _description("pkg"), more, allow_abbrev=False)
    parser.add_argument("--racket", metavar="EXE", help="use the installation of this racket executable")
    _add_cache_option(parser)
    _add_plan_options(parser)
    parser.add_argument("-v", "--verbose", action="store_true", help="show every action and file")
    parser.add_argument("--overwrite", action="store_true", help="pass --overwrite to the setup that follows")
    parser.add_argument("--destdir", metavar="DIR", help="with install: stage whole packages below DIR")
    parser.add_argument("--manifest", metavar="FILE", help="with --destdir: list the staged files in FILE")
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
    parser = _Parser(f"setupsim {command}", f"%(prog)s [options] {rest}", _description(command), allow_abbrev=False)
    parser.add_argument("--racket", metavar="EXE", help="use the installation of this racket executable")
    _add_jobs_option(parser)
    _add_cache_option(parser)
    parser.set_defaults(command=command, purpose=command, no_racket=False, libraries=None)
    if command == "exec":
        parser.add_argument("--prefix", metavar="DIR", help="run in this existing sandbox, without building")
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
    parser.add_argument("--rerun", action="store_true", help="also run the files that have a cached pass")
    parser.add_argument("-v", "--verbose", action="store_true", help="show why each file ran")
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
        if flag in ("--rerun", "--watch", "-v", "--verbose", "--racket", "--bytecode-cache"):
            raise UsageError(f"{flag} is a flag of setupsim, so it goes before the --")
        if reason := next((why for flags, why in _REFUSED_BY_TEST.items() if flag in flags.split()), None):
            raise UsageError(f"{flag} is not passed on to raco test: {reason}")
        if flag in test_flags.WITH_VALUE and value is None:
            raise UsageError(f"{flag} needs a value")


def _refuse_misplaced_test_flags(words: list[str]) -> None:
    """Give a hint for a raco test flag that comes before the --."""
    refused = {flag for flags in _REFUSED_BY_TEST for flag in flags.split()}
    theirs = {*test_flags.WITH_VALUE, *test_flags.WITHOUT_VALUE} - refused
    for word in words:
        flag = word.partition("=")[0]
        if theirs.issuperset(test_flags.letters_apart(flag)):
            example = f"{flag} VALUE" if flag in test_flags.WITH_VALUE else flag
            raise UsageError(f"{flag} is a flag of raco test, so it goes after --, as in: setupsim test -- {example}")
        if flag in ("-c", "--collection", "-l", "--lib", "-p", "--package"):
            raise UsageError(f"{flag} is a flag of raco test that setupsim lacks: name files or folders instead")


def words_of(arguments: Iterable[object]) -> list[str]:
    """Check the arguments that a program has passed."""
    words = []
    for argument in arguments:
        word = os.fspath(argument) if isinstance(argument, os.PathLike) else argument
        if not isinstance(word, str):
            raise UsageError(f"each argument must be a string or a path, and {argument!r} is neither")
        words.append(word)
    return words


def parse_run(arguments: Iterable[str | os.PathLike[str]]) -> argparse.Namespace:
    return _parse("run", words_of(arguments))


def parse_plan(arguments: Iterable[str | os.PathLike[str]]) -> argparse.Namespace:
    """Read the options of `run`, and `--rehearse`."""
    words = words_of(arguments)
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
    formats.add_argument("--html", metavar="FILE", help="write a self-contained HTML page")


def _parse(command: str, arguments: list[str]) -> argparse.Namespace:
    operands = {"check": "[PACKAGE-DIR ...]", "info": "DIR ...", "make": "PATH ..."}.get(command, "[COLLECTION ...]")
    usage = f"%(prog)s [options] {operands}"
    parser = _Parser(f"setupsim {command}", usage, _description(command), allow_abbrev=False)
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
    racket.add_argument("--racket", metavar="EXE", help="use the installation of this racket executable")
    racket.add_argument("--no-racket", action="store_true", help="behave as if Racket were not installed")
    group.add_argument("--platform", metavar="SUBPATH", help="target another platform, such as aarch64-macosx")


def _add_cache_option(group: Any) -> None:
    group.add_argument(
        "--bytecode-cache",
        metavar="DIR",
        default=os.environ.get("SETUPSIM_BYTECODE_CACHE") or None,
        help="cache compiled modules and rendered manuals in DIR (default: $SETUPSIM_BYTECODE_CACHE)",
    )


def _add_jobs_option(group: Any) -> None:
    group.add_argument("-j", "--jobs", "--workers", metavar="N", type=int, help="use up to N Racket processes")


def _add_refused(parser: argparse.ArgumentParser, refused: dict[str, str]) -> None:
    for flags, reason in refused.items():
        parser.add_argument(
            *flags.split(), dest="refused", action=_Refuse, nargs=0, const=reason, help=argparse.SUPPRESS
        )


def _add_make_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--racket", metavar="EXE", help="use the installation of this racket executable")
    library = "also compile this library, such as racket/list"
    parser.add_argument("-l", dest="libraries", metavar="MODULE", action="append", help=library)
    _add_jobs_option(parser)
    _add_cache_option(parser)
    parser.add_argument("--watch", action="store_true", help="compile again after each change")
    parser.add_argument("--deny-warnings", action="store_true", help=_DENY_WARNINGS)
    parser.add_argument("-v", "--verbose", action="store_true", help="print each module as it is compiled")
    parser.set_defaults(no_racket=False)
    _add_refused(parser, _REFUSED_BY_MAKE)


def _add_check_options(parser: argparse.ArgumentParser) -> None:
    more = "also check this package or folder of packages; NAME= sets the package's name"
    parser.add_argument("--from", "--from-main", dest="main_sources", metavar="[NAME=]DIR", action="append", help=more)
    parser.add_argument("--exclude", metavar="PATTERN", action="append", help="paths to skip, in gitignore syntax")
    parser.add_argument("-v", "--verbose", action="store_true", help="also show what was skipped")
    parser.add_argument("--deny-warnings", action="store_true", help="exit with 1 if there is a warning")
    formats = parser.add_mutually_exclusive_group()
    formats.add_argument("--json", dest="format", action="store_const", const="json", help="print JSON")
    formats.add_argument(
        "--format", choices=("text", "json", "github"), help="output format; github prints workflow annotations"
    )
    lifecycle = "also install the packages, set them up again and remove them; this runs their code, with Racket"
    parser.add_argument("--lifecycle", action="store_true", help=lifecycle)
    parser.add_argument("--racket", metavar="EXE", help="the racket executable for --lifecycle")
    parser.set_defaults(no_racket=False)


def _add_setup_options(parser: argparse.ArgumentParser) -> None:
    where = parser.add_argument_group("target (default: the installation of the racket on PATH)")
    _add_racket_options(where)
    for flag, name, metavar, text in (
        ("--from", "sources", "[NAME=]DIR", "copy a package, or a folder of packages, into a sandbox's user scope"),
        ("--from-main", "main_sources", "[NAME=]DIR", "like --from, but into the installation scope"),
        ("--exclude", "exclude", "PATTERN", "paths not to copy, in gitignore syntax"),
    ):
        where.add_argument(flag, dest=name, metavar=metavar, action="append", help=text)
    where.add_argument("--prefix", metavar="DIR", help="the sandbox directory (default: .setupsim)")
    where.add_argument("--destdir", metavar="DIR", help="write all files below DIR, for packaging")
    where.add_argument("--manifest", metavar="FILE", help="list each installed file in FILE")
    groups = [parser.add_argument_group(title) for title in _SWITCHES]
    for group, switches in zip(groups, _SWITCHES.values(), strict=True):
        for flags, name, value, text in switches:
            group.add_argument(*flags.split(), dest=name, action="store_const", const=value, help=text)
    which, steps, how = groups
    which.add_argument(
        "-l", dest="libraries", metavar="COLLECTION", nargs="*", action="extend", help="set up these collections"
    )
    which.add_argument(
        "--pkgs", dest="packages", metavar="PKG", nargs="*", action="extend", help="set up these packages"
    )
    which.add_argument("--no-planet", action="store_true", help="has no effect: PLaneT packages are never set up")
    steps.add_argument(
        "--only-foreign-libs", action="store_true", help="install only foreign libraries and shared files"
    )
    steps.add_argument("--doc-pdf", metavar="DIR", help="also render manuals as PDF, into DIR; needs pdflatex")
    steps.add_argument("--doc-markdown", metavar="DIR", help="also render manuals as Markdown, into DIR")
    how.add_argument("--recompile-cache", metavar="DIR", help="cache recompiled machine-independent bytecode in DIR")
    _add_cache_option(how)
    how.add_argument("--mode", metavar="NAME", help="compile in a mode, such as errortrace, into compiled/NAME")
    _add_jobs_option(how)
    how.add_argument("--error-out", metavar="FILE", help="after errors, create FILE and exit with 0")
    how.add_argument("--error-in", metavar="FILE", help="fail if FILE exists, as created by --error-out")
    _add_refused(parser, _REFUSED)
