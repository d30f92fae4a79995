"""Having raco pkg fetch the packages that are to be staged, and giving each a directory of its own."""

import os
import re
import shutil
from functools import partial
from typing import NamedTuple

from setupsim.execution.files import Files
from setupsim.notation.values import Prefab, Symbol
from setupsim.notation.writer import write
from setupsim.shipping.record import PackageRecord
from setupsim.values.diagnostics import UsageError
from setupsim.values.paths import child, is_within, resolve
from setupsim.world.installation.packages import Package, package_record
from setupsim.world.rktd import decode_path

_NOT_SHIPPED = ".git", ".hg", ".svn", ".setupsim"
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
            rest += filter("-".__ne__, [re.sub("[ui]", "", word)])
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


def settle(package: Package, entry: object, pkgs: str, target: str, outputs: list[str]) -> PackageRecord:
    """Copy a package to `target`, and begin its record. Any of our `outputs` may lie in its source, and stay behind.

    `entry` is the package's in the table of `pkgs`. One that names this machine's paths is replaced.
    """
    skipped = set()
    if source := local_source(entry, pkgs):
        real = os.path.realpath(source)
        skipped = {os.path.relpath(path, real) for path in map(os.path.realpath, outputs) if is_within(path, real)}
        entry = package_record(package, linked=False)
    Files.within(os.path.dirname(target)).put(target, partial(_copy, package.directory, "", skipped))
    return PackageRecord(write(entry), package.collection, False, {}, [], [], {})


def _copy(top: str, relative: str, skipped: set[str], target: str) -> None:
    """Modes do not depend on the umask of a checkout. A link that leads out of the package is followed."""
    source = resolve(top, relative)
    real = os.path.realpath(source)
    is_link = bool(relative) and os.path.islink(source)
    if is_link and is_within(real, os.path.realpath(top)):
        os.symlink(os.path.relpath(real, os.path.realpath(os.path.dirname(source))), target)
    elif is_link and (not os.path.exists(real) or is_within(os.path.realpath(os.path.dirname(source)), real)):
        os.symlink(os.readlink(source), target)
    elif os.path.isdir(source):
        os.mkdir(target)
        os.chmod(target, 0o755)
        for name in os.listdir(source):
            if name not in _NOT_SHIPPED and os.path.join(relative, name) not in skipped:
                _copy(top, os.path.join(relative, name), skipped, child(target, name))
    elif os.path.isfile(source):
        shutil.copy2(source, target)
        os.chmod(target, 0o755 if os.stat(source).st_mode & 0o100 else 0o644)
