"""`pkg register` and `pkg unregister`. Every step is idempotent, so repeating an interrupted command finishes it."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from setupsim.core.diagnostics import Place, SetupError, UsageError, cannot_write
from setupsim.core.effects import Compile, KnownContents, Replaceable
from setupsim.core.notation.writer import write
from setupsim.core.options import Options
from setupsim.core.paths import child, is_within, is_within_any, resolve
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.fs.locks import Locks
from setupsim.fs.writing import Files
from setupsim.model.info import metadata
from setupsim.model.info.scribblings import scribblings
from setupsim.model.installation import Installation, installation_of
from setupsim.model.packages import Package, package_record, read_packages
from setupsim.model.roots import root_of
from setupsim.model.scopes import Scope
from setupsim.plan.cached_plan import current_plan
from setupsim.steps.docs.records.manual import DEPENDS_ALL
from setupsim.targets.checkout.finding import share_a_module
from setupsim.tools.package import tables
from setupsim.tools.package.record import (
    PackageRecord,
    Unpacked,
    bare_record,
    make_folders,
    note_file,
    notes_in,
    read_record,
    record_file,
    write_note,
)
from setupsim.tools.package.removing import delete_generated, list_state, purge
from setupsim.tools.package.report import Report
from setupsim.tools.package.state import read_state, state_file, write_state
from setupsim.tools.package.tracking import end_tracking, tracking, warn_of_untracked_files, was_interrupted

Run = Callable[[Options], bool]  # performs a setup, and returns whether it succeeded


def register(options: Options, names: list[str], run: Run, report: Report) -> bool:
    installation = installation_of(options)
    packages = [_to_register(installation, name) for name in _checked(names, "register")]
    interrupted = list(filter(was_interrupted, packages))
    with _locked(installation, packages, report):
        for package in packages:
            _enter(package, report)
        restored = [each for scope, _ in _by_scope(packages) for each in _restore_dropped(scope)]
    options = options._replace(fixed_manuals=_shipped_indexes(options))
    outcomes = []
    for scope, own in _by_scope(packages):
        nothing = _no_steps(options, scope)
        entered = tuple(each.name for each in (*own, *restored) if each.scope == scope)
        outcomes.append(run(nothing._replace(packages=entered, info_domain=True)))
        deferred = [each for each in own if not each.record.is_set_up]
        for package in deferred:
            steps = nothing._replace(
                info_domain=True, install=True, foreign_libs=True, zo=True, launchers=True, docs=True
            )
            with tracking(options, package, report, is_whole_setup=True):
                outcomes.append(run(steps._replace(packages=(package.name,), keeps_sources=True)))
        if deferred or any(each.record.manuals for each in (*own, *restored)):
            outcomes.append(run(nothing._replace(docs=True, doc_index=True)))
        for package in filter(lambda each: _has_post_installer(options, each), own):
            with tracking(options, package, report, is_whole_setup=False):
                outcomes.append(run(nothing._replace(packages=(package.name,), post_install=True)))
    for package in interrupted:
        warn_of_untracked_files(options, package, report)
    for package in packages:
        end_tracking(package)
    _name_stale_dependents(options, names, report)
    if all(outcomes):
        report.say(f"Registered {', '.join(names)}")
    return all(outcomes)


def _enter(package: Unpacked, report: Report) -> None:
    name, scope, record = package
    earlier = read_record(note_file(scope.pkgs, name))
    if earlier and not (earlier.is_set_up or record.is_set_up):  # the note has what setup has entered since
        record = record._replace(receipts=earlier.receipts, manuals=earlier.manuals)
    elif earlier and earlier._replace(made={}) != record:  # another version has been unpacked over it
        delete_generated(Unpacked(name, scope, earlier), report, spared=record.files)
        tables.take_out(scope, name, earlier)
        earlier = None
    shipped = set(record.files)
    state = read_state(state_file(scope.pkgs, name))
    write_state(scope, name, state._replace(created=state.created - shipped))
    made = earlier.made if earlier else {}
    write_note(scope, name, record._replace(made={path: made[path] for path in made if path not in shipped}))
    make_folders(record)
    tables.enter(scope, name, record)


def _restore_dropped(scope: Scope) -> Iterator[Unpacked]:
    """An upgrade of Racket replaces the tables. A package manager then registers packages in any order."""
    listed = tables.package_table(scope)
    for name, note in notes_in(scope.pkgs).items():
        unpacked = read_record(record_file(scope.pkgs, name))
        if listed.get(name) is None and unpacked and unpacked.files == note.files:
            tables.enter(scope, name, note)
            yield Unpacked(name, scope, note)


def _shipped_indexes(options: Options) -> tuple[str, ...]:
    """List the sources of the manuals that depend on all others, and whose pages are a package manager's."""
    installation = installation_of(options)
    scopes = installation.main, installation.user
    built = [child(each.pkgs, name) for each in scopes for name, note in notes_in(each.pkgs).items() if note.is_set_up]
    found = []
    for collection in (each for each in installation.collections if is_within_any(each.directory, built)):
        with suppress(SetupError):  # which setup reports
            entries = scribblings(collection.info, installation.release)
            found += [resolve(collection.directory, each.source) for each in entries if {*each.flags} & {*DEPENDS_ALL}]
    return tuple(found)


def unregister(options: Options, names: list[str], run: Run, report: Report, *, purges: bool = False) -> bool:
    installation = installation_of(options)
    names = _checked(names, "unregister")
    packages = [each for name in names if (each := _to_unregister(installation, name))]
    with _locked(installation, packages, report):
        for package in packages:
            name, scope, record = package
            if was_interrupted(package):
                warn_of_untracked_files(options, package, report)
                with tracking(options, package, report, is_whole_setup=not record.is_set_up):
                    pass  # which notes what the killed run has done
                record = read_record(note_file(scope.pkgs, name)) or record
            delete_generated(Unpacked(name, scope, record), report)
            end_tracking(package)
            _delete_release_notes(scope, record)
            tables.take_out(scope, name, record)
    if needing := installation.dependents(package.name for package in packages):
        report.warn(f"still installed, and in need of what is taken out: {', '.join(needing)}")
    options = options._replace(fixed_manuals=_shipped_indexes(options))
    outcomes = [_finish_unregistering(options, scope, own, run) for scope, own in _by_scope(packages)]
    if not all(outcomes):
        return False
    with _locked(installation, packages, report):
        for name in names:
            was_registered = any(package.name == name for package in packages)
            _finish_state(options, installation, name, report, was_registered=was_registered, purges=purges)
    return True


def _finish_unregistering(options: Options, scope: Scope, packages: list[Unpacked], run: Run) -> bool:
    nothing = _no_steps(options, scope)  # with the steps off, tidying deletes no file
    is_done = run(nothing._replace(info_domain=True, tidy=True))
    if any(each.record.manuals for each in packages):
        is_done = run(nothing._replace(docs=True, doc_index=True)) and is_done
    if not is_done:
        return False
    for package in packages:
        Files.within(scope.pkgs).delete(note_file(scope.pkgs, package.name), Replaceable.RECORD)
    return True


def _finish_state(
    options: Options, installation: Installation, name: str, report: Report, *, was_registered: bool, purges: bool
) -> None:
    """Purge or list a package's state, and report the outcome."""
    both = installation.main, installation.user
    scopes = [scope for scope in both if os.path.exists(state_file(scope.pkgs, name))]
    for scope in scopes:
        if purges:
            purge(scope, name, report)
        else:
            list_state(scope, name, report)
    if purges and (was_registered or scopes):
        report.say(f"Purged {name}")
    elif was_registered:
        report.say(f"Unregistered {name}")
    elif scopes or any(os.path.exists(record_file(scope.pkgs, name)) for scope in both):
        report.say(f"{name} is not registered with {options.racket}, so nothing was changed")
    elif purges:  # as is usual after a package without state has been removed
        report.say(f"{options.racket} has no record of {name}, so nothing was purged")
    else:
        heading = f"{options.racket} has no record of a package {name}, so nothing was unregistered"
        report.warn(heading, ["if another Racket has it, name that one with --racket"])


def _name_stale_dependents(options: Options, names: list[str], report: Report) -> None:
    """After an upgrade, Racket goes on loading bytecode that has the earlier version's code in it."""
    if dependents := installation_of(options).dependents(names):
        plan = current_plan(options.without_steps()._replace(zo=True, packages=tuple(dependents)))
        compiling = (each for each in plan.actions if any(isinstance(effect, Compile) for effect in each.effects))
        if stale := sorted({action.package for action in compiling if action.pending and action.package}):
            remedy = f"ship them again, or compile them in place with setupsim run --pkgs {' '.join(stale)}"
            report.warn(f"not compiled against what is now installed: {', '.join(stale)}", [remedy])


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
        record = bare_record(entry, collection)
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
    if any(os.path.exists(record_file(scope.pkgs, name)) for scope in scopes):
        return None
    for scope in scopes:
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
def _locked(installation: Installation, packages: list[Unpacked], report: Report) -> Iterator[None]:
    """Lock against other runs and raco pkg."""
    locks = Locks(report.say)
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
    own.update(digest for path, digest in record.digests.items() if path.endswith(".txt"))
    for copy in copies:
        if own and disk.is_file(copy) and disk.digest(copy) in own:
            Files.within(folder).delete(copy, KnownContents(frozenset(own)))
