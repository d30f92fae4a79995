"""Converting parsed arguments into validated `Options`, with absolute paths."""

import argparse
import os
import re
import shutil
from collections.abc import Iterable

from setupsim.core.diagnostics import UsageError
from setupsim.core.options import Options
from setupsim.core.paths import directory_as_entered, is_within
from setupsim.core.platforms import parse_subpath
from setupsim.frontends.arguments.grammar import BUILDING, SETTING_UP, parse_run
from setupsim.fs.name_case import real_paths
from setupsim.model.processors import default_jobs

DEFAULT_PREFIX = ".setupsim"
_PATHS = (
    *("prefix", "destdir", "manifest", "error_out", "error_in"),
    *("doc_pdf", "doc_markdown", "recompile_cache", "bytecode_cache"),
)


def parse_options(arguments: Iterable[str | os.PathLike[str]]) -> Options:
    return options_of(parse_run(arguments))


def options_of(namespace: argparse.Namespace) -> Options:
    given = {name: value for name, value in vars(namespace).items() if name in Options._fields and value is not None}
    given |= {name: _path(given[name], name) for name in _PATHS if name in given}
    if "bytecode_cache" in given and (size := _number_from("SETUPSIM_BYTECODE_CACHE_SIZE", "megabytes")) is not None:
        given["bytecode_cache_size"] = size
    if namespace.command == "check":
        given["main_sources"] = [*namespace.operands, *given.get("main_sources", ())] or [os.curdir]
    for name in "sources", "main_sources":
        sources = list(map(parse_source, given.get(name, ())))
        given[name] = [directory for directory, _ in sources]
        given["names"] = [*given.get("names", ()), *((directory, named) for directory, named in sources if named)]
    given |= {name: tuple(value) for name, value in given.items() if isinstance(value, list)}
    options = Options(**given)
    _require_patterns(options.exclude)
    options = options._replace(racket=_racket(namespace), platform=_platform(options.platform))
    if namespace.command == "pkg" and options.destdir:
        _validate(options)
        return options._replace(source_date_epoch=_number_from("SOURCE_DATE_EPOCH", "seconds"))
    if namespace.command not in (*SETTING_UP, *BUILDING):
        return options
    options = options._replace(jobs=given.get("jobs", default_jobs()))
    if options.jobs < 1:
        raise UsageError("-j needs a number of at least 1")
    return _for_make(options, namespace) if namespace.command in BUILDING else _for_setup(options, namespace)


def _for_make(options: Options, namespace: argparse.Namespace) -> Options:
    libraries = [_collection(name) for name in namespace.libraries or ()]
    if not libraries and not any(namespace.operands):
        raise UsageError("make needs a file or a folder")
    modules = *map(_operand_path, namespace.operands), *libraries
    return options.without_steps()._replace(zo=True, modules=modules)


def _operand_path(text: str) -> str:
    """Make a path absolute. As for Racket, ".." after a symbolic link leaves the link's target."""
    if text.endswith(os.sep) and os.path.isfile(text.rstrip(os.sep)):
        raise UsageError(f"{text} names a folder, but is a file")
    if not os.path.isabs(text):
        text = os.path.join(directory_as_entered() or os.curdir, text)
    before, dots, after = (text + os.sep).rpartition(os.pardir + os.sep)
    is_element = dots and (not before or before.endswith(os.sep))
    return os.path.abspath(os.path.join(os.path.realpath(before + dots), after) if is_element else text)


def _for_setup(options: Options, namespace: argparse.Namespace) -> Options:
    options = options._replace(
        collections=tuple(map(_collection, [*(namespace.libraries or ()), *namespace.operands])),
        prefix=options.prefix or (os.path.abspath(DEFAULT_PREFIX) if options.sources or options.main_sources else None),
        with_implied=namespace.command == "watch",
        keep_packages=not (options.sources or options.main_sources),
        check_pkg_deps=options.check_pkg_deps or options.fix_pkg_deps,
        source_date_epoch=_number_from("SOURCE_DATE_EPOCH", "seconds") if options.destdir else None,
    )
    if options.exclude and not options.prefix:
        raise UsageError("--exclude goes with --from or --from-main")
    _validate(options)
    if options.only_extra_docs:
        options = options.without_steps()
    if namespace.only_foreign_libs:
        options = options.without_steps()._replace(foreign_libs=options.foreign_libs)
    return options.cleaning() if options.clean else options


def _validate(options: Options) -> None:
    if options.mode is not None and not re.fullmatch(r"[\w+-]+(/[\w+-]+)*", options.mode):
        raise UsageError(f"--mode {options.mode} is not a collection's name, such as errortrace")
    if options.destdir and os.path.dirname(options.destdir) == options.destdir:
        raise UsageError("--destdir cannot be the root directory: leave it out to install in place")
    real = real_paths()
    for source in options.sources + options.main_sources:
        for flag, directory in ("--prefix", options.prefix), ("--destdir", options.destdir):
            if directory and is_within(real(source), real(directory)):
                raise UsageError(f"{source} is inside {flag} {directory}, which setup writes to: choose another {flag}")


def _require_patterns(patterns: tuple[str, ...]) -> None:
    for pattern in patterns:
        from pathspec import GitIgnoreSpec

        try:
            GitIgnoreSpec.from_lines([pattern])
        except (ValueError, re.error):
            raise UsageError(f"--exclude {pattern} is not a pattern in gitignore syntax") from None


def _path(text: str, name: str) -> str:
    if not text:
        raise UsageError(f"--{name.replace('_', '-')} needs a path")
    return os.path.abspath(text)


def parse_source(text: str) -> tuple[str, str]:
    """Read `DIR` or `NAME=DIR` as the directory and the name, which may be empty."""
    from setupsim.model.archives import MissingSource, is_source

    if is_source(text):
        return os.path.abspath(text), ""
    name, equals, directory = text.partition("=")
    directory = os.path.expanduser(directory)  # a shell does not expand ~ after the =
    if not equals or not is_source(directory):
        other = f", and neither is {directory}" if directory else ""
        raise MissingSource(f"{text} is not a directory or a .zip, .tgz or .tar archive{other}")
    if not re.fullmatch("[-_a-zA-Z0-9]+", name):
        raise UsageError(f"in {text}, a package's name must come before the =: ASCII letters, digits, - and _")
    return os.path.abspath(directory), name


def _collection(name: str) -> str:
    if any(part in ("", ".", "..") for part in name.split("/")) or "\\" in name:
        raise UsageError(f"{name} is not a collection's name, such as racket/gui; for a directory, use --from")
    return name


def _racket(namespace: argparse.Namespace) -> str | None:
    found = None if namespace.no_racket else shutil.which(namespace.racket or "racket")
    if namespace.racket and not found:
        raise UsageError(f"--racket {namespace.racket} is not an executable")
    return found and os.path.abspath(found)


def _platform(text: str | None) -> str | None:
    if text is None:
        return None
    if subpath := parse_subpath(text):
        return subpath
    raise UsageError(f"--platform {text} is not a subpath such as x86_64-linux, aarch64-macosx or 'win32\\x86_64'")


def _number_from(variable: str, unit: str) -> int | None:
    text = os.environ.get(variable)
    if text and not (text.isascii() and text.isdigit() and len(text) < 12):
        raise UsageError(f"{variable} must be a number of {unit}, but is {text}")
    return int(text) if text else None
