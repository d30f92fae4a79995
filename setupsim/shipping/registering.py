"""`pkg register` and `pkg unregister`. Every step can be repeated, so giving the command again finishes it."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from setupsim.engine.cache import Cache
from setupsim.engine.disk import Disk
from setupsim.execution.files import Files
from setupsim.execution.locking import Locks
from setupsim.notation.writer import write
from setupsim.planner.kept_plan import current_plan
from setupsim.shipping import tables
from setupsim.shipping.made import (
    delete_what_was_made,
    end_noting,
    name_what_is_unknown,
    noting_what_is_made,
    was_cut_short,
)
from setupsim.shipping.record import PackageRecord, Unpacked, note_file, read_record, record_file, write_note
from setupsim.values.diagnostics import Place, SetupError, UsageError, cannot_write
from setupsim.values.effects import Compile, Grounds
from setupsim.values.options import Options
from setupsim.values.paths import child, is_within
from setupsim.world.info import metadata
from setupsim.world.installation.checkout import share_a_module
from setupsim.world.installation.model import Installation, installation_of
from setupsim.world.installation.packages import Package, package_record, read_packages
from setupsim.world.installation.roots import root_of
from setupsim.world.layout import Scope

Run = Callable[[Options], bool]  # performs a setup, and says whether it went well


def register(options: Options, names: list[str], run: Run, say: Callable[[str], None]) -> bool:
    installation = installation_of(options)
    packages = [_to_register(installation, name) for name in _checked(names, "register")]
    cut_short = list(filter(was_cut_short, packages))
    with _turn(installation, packages, say):
        for name, scope, record in packages:
            earlier = read_record(note_file(scope.pkgs, name))
            if earlier and not (earlier.is_set_up or record.is_set_up):  # the note has what setup has entered since
                record = record._replace(receipts=earlier.receipts, manuals=earlier.manuals)
            elif earlier and earlier._replace(made={}) != record:  # another version has been unpacked over it
                tables.take_out(scope, name, earlier)
            made = earlier.made if earlier else {}
            shipped = set(record.files)
            write_note(scope, name, record._replace(made={path: made[path] for path in made if path not in shipped}))
            tables.enter(scope, name, record)
    outcomes = []
    for scope, own in _by_scope(packages):
        nothing = _no_steps(options, scope)
        outcomes.append(run(nothing._replace(packages=tuple(each.name for each in own), info_domain=True)))
        deferred = [each for each in own if not each.record.is_set_up]
        for package in deferred:
            steps = nothing._replace(
                info_domain=True, install=True, foreign_libs=True, zo=True, launchers=True, docs=True
            )
            with noting_what_is_made(options, package, say):
                outcomes.append(run(steps._replace(packages=(package.name,), keeps_sources=True)))
        if deferred or any(each.record.manuals for each in own):
            outcomes.append(run(nothing._replace(docs=True, doc_index=True)))
        for package in filter(lambda each: _has_post_installer(options, each), own):
            with noting_what_is_made(options, package, say):
                outcomes.append(run(nothing._replace(packages=(package.name,), post_install=True)))
    for package in cut_short:
        name_what_is_unknown(options, package, say)
    for package in packages:
        end_noting(package)
    _name_stale_dependents(options, names, say)
    return all(outcomes)


def unregister(options: Options, names: list[str], run: Run, say: Callable[[str], None]) -> bool:
    installation = installation_of(options)
    packages = [each for name in _checked(names, "unregister") if (each := _to_unregister(installation, name))]
    with _turn(installation, packages, say):
        for package in packages:
            name, scope, record = package
            delete_what_was_made(package, say)
            if was_cut_short(package):
                name_what_is_unknown(options, package, say)
                end_noting(package)
            _delete_release_notes(scope, record)
            tables.take_out(scope, name, record)
    if needing := installation.dependents(package.name for package in packages):
        say(f"warning: still installed, and in need of what is taken out: {', '.join(needing)}")
    outcomes = []
    for scope, own in _by_scope(packages):
        # With these steps off, tidying deletes no file.
        nothing = _no_steps(options, scope)
        is_done = run(nothing._replace(info_domain=True, tidy=True))
        if any(each.record.manuals for each in own):
            is_done = run(nothing._replace(docs=True, doc_index=True)) and is_done
        for package in own if is_done else ():
            Files.within(scope.pkgs).delete(note_file(scope.pkgs, package.name), Grounds.RECORD)
        outcomes.append(is_done)
    return all(outcomes)


def _name_stale_dependents(options: Options, names: list[str], say: Callable[[str], None]) -> None:
    """After an upgrade, Racket goes on loading bytecode that has the earlier version's code in it."""
    if dependents := installation_of(options).dependents(names):
        plan = current_plan(options.without_steps()._replace(zo=True, packages=tuple(dependents)))
        compiling = (each for each in plan.actions if any(isinstance(effect, Compile) for effect in each.effects))
        if stale := sorted({action.package for action in compiling if action.pending and action.package}):
            say(f"warning: not compiled against what is now installed: {', '.join(stale)}")
            say(f"  ship them again, or compile them in place with setupsim run --pkgs {' '.join(stale)}")


def _checked(names: list[str], subcommand: str) -> list[str]:
    if not names:
        raise UsageError(f"pkg {subcommand} needs the names of packages")
    for name in names:
        if not re.fullmatch("[_a-zA-Z0-9][-_a-zA-Z0-9]*", name):
            raise UsageError(f"pkg {subcommand} takes only packages' names, and {name} is not one")
    return list(dict.fromkeys(names))


def _to_register(installation: Installation, name: str) -> Unpacked:
    scopes = installation.main, installation.user
    scope = next((scope for scope in scopes if _has_files(child(scope.pkgs, name))), None)
    if not scope:
        message = f"the package {name} is not unpacked here, nor in {installation.user.pkgs}"
        raise SetupError(Place(child(installation.main.pkgs, name)).error("not-found", message))
    directory = child(scope.pkgs, name)
    record = read_record(record_file(scope.pkgs, name))
    installed = _installed(installation, scope, name)
    is_ours = record or os.path.exists(note_file(scope.pkgs, name))
    if installed and (installed.directory != directory or not is_ours):
        message = f"raco pkg has installed a package {name}, in {installed.directory}"
        raise SetupError(Place(child(scope.pkgs, "pkgs.rktd")).error("name-clash", message))
    if not record:  # it was unpacked from somewhere else than a stage
        collection = metadata.single_collection(installation.info(directory), name)
        entry = write(package_record(Package(name, directory, collection), linked=False))
        record = PackageRecord(entry, collection, False, {}, [], [], {})
    _refuse_module_clash(installation, scope, Package(name, directory, record.collection))
    return Unpacked(name, scope, record)


def _refuse_module_clash(installation: Installation, scope: Scope, package: Package) -> None:
    """Refuse as raco pkg does. The package manager cannot, since the two files have different paths."""
    disk = installation.disk
    for name, own in root_of(package).collections(disk):
        for other in installation.directories_of(name):
            is_in_sight = scope.is_user or installation.is_in_main_scope(other)
            if is_in_sight and not disk.is_same(own, other) and share_a_module(disk, own, other):
                message = f"this has a module that {other} has too, and Racket would find only one of them"
                raise SetupError(Place(own).error("name-clash", message))


def _has_files(directory: str) -> bool:
    """A package manager may leave the empty folders of a package that it has removed."""
    return any(files for _, _, files in os.walk(directory))


def _to_unregister(installation: Installation, name: str) -> Unpacked | None:
    scopes = installation.main, installation.user
    for scope in scopes:
        if record := read_record(note_file(scope.pkgs, name)):
            return Unpacked(name, scope, record)
    # A package of the same name in another scope is no reason to fail when the command is repeated.
    is_unpacked = any(os.path.exists(record_file(scope.pkgs, name)) for scope in scopes)
    for scope in () if is_unpacked else scopes:
        if _installed(installation, scope, name):
            message = f"the package {name} was installed, and not registered"
            advice = "take it out with setupsim pkg remove"
            raise SetupError(Place(child(scope.pkgs, "pkgs.rktd")).error("not-registered", message, advice))
    return None


def _installed(installation: Installation, scope: Scope, name: str) -> Package | None:
    return next((each for each in read_packages(installation.disk, scope.pkgs) if each.name == name), None)


def _by_scope(packages: list[Unpacked]) -> Iterator[tuple[Scope, list[Unpacked]]]:
    for scope in dict.fromkeys(package.scope for package in packages):
        yield scope, [package for package in packages if package.scope == scope]


def _no_steps(options: Options, scope: Scope) -> Options:
    return options.without_steps()._replace(only=True, user=scope.is_user, avoid_main=scope.is_user)


@contextmanager
def _turn(installation: Installation, packages: list[Unpacked], say: Callable[[str], None]) -> Iterator[None]:
    """Take turns with other runs, and with raco pkg."""
    locks = Locks(say)
    files = (child(package.scope.pkgs, ".LOCKpkgs.rktd") for package in packages)
    try:
        locks.take([installation.main.collects, *filter(os.path.exists, files)])
        yield
    except OSError as error:
        raise SetupError(cannot_write(error.filename2 or error.filename, error)) from None
    finally:
        locks.release()


def _has_post_installer(options: Options, package: Unpacked) -> bool:
    directory = child(package.scope.pkgs, package.name)
    collections = (each for each in installation_of(options).collections if is_within(each.directory, directory))
    return any("post-install-collection" in each.info.fields for each in collections)


def _delete_release_notes(scope: Scope, record: PackageRecord) -> None:
    """The builder copies release notes beside the page that lists them, and never deletes a copy."""
    disk = Disk(Cache())
    folder = child(scope.doc, "release")
    names = disk.entries(folder) if record.manuals else {}  # or else that page is not going to be made again
    copies = [child(folder, name) for name in names if name.endswith(".txt")]
    own = {disk.digest(path) for path in record.files if copies and path.endswith(".txt") and disk.is_file(path)}
    for copy in copies:
        if own and disk.is_file(copy) and disk.digest(copy) in own:
            Files.within(folder).delete(copy, Grounds.MANUAL)
