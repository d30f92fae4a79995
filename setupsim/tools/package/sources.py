"""Having raco pkg fetch the packages that are to be staged, and giving each a directory of its own."""

import os
import re
import shutil
from collections.abc import Callable
from functools import partial
from glob import escape, glob
from itertools import pairwise
from typing import NamedTuple

from setupsim.core.diagnostics import Diagnostic, Place, UsageError, counted
from setupsim.core.notation.values import Prefab, Symbol
from setupsim.core.notation.writer import write
from setupsim.core.options import Options
from setupsim.core.paths import child, is_within, reroot, resolve
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.fs.writing import Files
from setupsim.model.info.metadata import package_name
from setupsim.model.installation import installation_of
from setupsim.model.packages import Package, package_record
from setupsim.model.rktd import decode_path
from setupsim.model.sources import Sources
from setupsim.runner.manifest import files_below
from setupsim.tools.package.ignored import ignored_among
from setupsim.tools.package.record import PackageRecord, bare_record, record_file
from setupsim.tools.rehearse.refusals import listing

_FLAGS_WITH_VALUE = (
    "-t",
    "--type",
    "--deps",
    "--catalog",
    "--checksum",
    "--clone",
    "--multi-clone",
    "--pull",
    "-j",
    "--jobs",
)
_ON_THIS_MACHINE = "link", "static-link", "clone", "dir", "file"


class InstallRequest(NamedTuple):
    """The arguments of `raco pkg install`, with the scope taken out of them."""

    arguments: tuple[str, ...]
    is_user: bool

    def for_scope(self, *, is_user: bool) -> list[str]:
        return ["install", "--user" if is_user else "--installation", *self.arguments]


def parse_request(arguments: list[str]) -> InstallRequest:
    """The scope is the installation's unless the user's is asked for, whatever raco pkg's default."""
    if not arguments or not "install".startswith(arguments[0]):
        raise UsageError("--destdir is for pkg install")
    rest: list[str] = []
    scope = "installation"
    words = iter(arguments[1:])
    for word in words:
        if word == "--scope-dir":
            raise UsageError("--scope-dir does not go with --destdir: name that installation with --racket")
        if word in ("--user", "--installation", "--scope"):
            scope = next(words, "") if word == "--scope" else word[2:]
        elif re.fullmatch("-[a-zA-Z]*[ui][a-zA-Z]*", word):
            scope = "user" if "u" in word else "installation"
            other_flags = re.sub("[ui]", "", word)
            if other_flags != "-":
                rest.append(other_flags)
        else:
            rest += [word, *words] if word == "--" else [word]
    if scope not in ("user", "installation"):
        raise UsageError("--scope needs installation or user")
    return InstallRequest(tuple(rest), scope == "user")


def local_source(entry: object, pkgs: str) -> str | None:
    """Name the directory or archive that an entry in the table of `pkgs` says its package is from."""
    match entry:
        case Prefab(fields=((Symbol(name=kind), place, *_), *_)) if kind in _ON_THIS_MACHINE:
            return decode_path(place, pkgs)
    return None


def names_in(request: InstallRequest) -> set[str]:
    """Infer the names of the packages that a request is for."""
    pairs = pairwise(["", *request.arguments])
    if named := {word for flag, word in pairwise(request.arguments) if flag in ("-n", "--name")}:
        return named
    words = [word for flag, word in pairs if not word.startswith("-") and flag not in _FLAGS_WITH_VALUE]
    sources = [os.path.abspath(word) if os.path.isdir(word) else word for word in words or [os.curdir]]
    return set(filter(None, map(package_name, sources)))


class CopiedPackage(NamedTuple):
    record: PackageRecord
    warnings: list[Diagnostic]


def copy_package(options: Options, package: Package, entry: object, pkgs: str, target: str) -> CopiedPackage:
    """Copy a package to `target`, without what a sandbox leaves out, and begin its record.

    `entry` is the package's in the table of `pkgs`. One that names this machine's paths is replaced.
    """
    source = local_source(entry, pkgs)
    skipped = set()
    if source:
        # The stage and the manifest may lie in the source, of which raco pkg may have made a copy by now.
        real = os.path.realpath(source)
        outputs = (os.path.realpath(path) for path in (options.destdir, options.manifest) if path)
        skipped = {resolve(package.directory, os.path.relpath(path, real)) for path in outputs if is_within(path, real)}
        entry = package_record(package, linked=False)
    installation = installation_of(options)
    rules = Sources(Disk(Cache()), options, installation.info, installation.release)

    def is_stage(path: str) -> bool:
        scopes = installation.main, installation.user
        return any(glob(record_file(escape(reroot(scope.pkgs, path)), "*")) for scope in scopes)

    def skips(path: str) -> bool:
        return (
            path in skipped
            or (os.path.isdir(path) and is_stage(path))
            or os.path.basename(path) == ".setupsim"
            or rules.skips(package.directory, path, os.path.isdir(path))
        )

    # raco pkg may have unpacked the package right at the target, and that is a temporary copy too.
    files = Files.within(os.path.dirname(target))
    copy = child(os.path.dirname(target), f".setupsim-copy-{package.name}")
    files.put(copy, partial(_copy, package.directory, package.directory, skips))
    with files.replacing(target, may_be_locked=False):
        os.rename(copy, target)
    warnings = _ignored_files(source, target) if source and os.path.isdir(source) else []
    return CopiedPackage(bare_record(write(entry), package.collection), warnings)


def _copy(top: str, source: str, skips: Callable[[str], bool], target: str) -> None:
    """Modes do not depend on the umask of a checkout. A link that leads out of the package is followed."""
    real = os.path.realpath(source)
    is_link = source != top and os.path.islink(source)
    if is_link and is_within(real, os.path.realpath(top)):
        os.symlink(os.path.relpath(real, os.path.realpath(os.path.dirname(source))), target)
    elif is_link and (not os.path.exists(real) or is_within(os.path.realpath(os.path.dirname(source)), real)):
        os.symlink(os.readlink(source), target)
    elif os.path.isdir(source):
        os.mkdir(target)
        os.chmod(target, 0o755)
        for name in os.listdir(source):
            if not skips(child(source, name)):
                _copy(top, child(source, name), skips, child(target, name))
    elif os.path.isfile(source):
        shutil.copy2(source, target)
        os.chmod(target, 0o755 if os.stat(source).st_mode & 0o100 else 0o644)


def _ignored_files(source: str, copy: str) -> list[Diagnostic]:
    """Warn of staged files that git ignores. Bytecode is exempt: setup checks it, and recompiles it if needed."""
    files = sorted(os.path.relpath(path, copy) for path in files_below(copy) if not path.endswith((".zo", ".dep")))
    if not (ignored := ignored_among(source, files)):
        return []
    heading = f"the stage has {counted(len(ignored), 'file')} that git ignores"
    advice = "leave files out with --exclude PATTERN; to ship them, add them to git or take them out of .gitignore"
    return [listing(Place(source), "ignored-file", heading, ignored, advice)]
