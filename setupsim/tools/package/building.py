"""`pkg --destdir`: installing packages in a private view, and collecting their files from it."""

import os
import re
import sys
import tempfile
from functools import partial
from typing import NamedTuple

from setupsim.core.diagnostics import Diagnostic, Place, SetupError, has_errors, with_warnings_denied
from setupsim.core.notation.values import HashTable
from setupsim.core.options import Options
from setupsim.core.paths import child, is_within, is_within_any, upwards
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FILE, FOLDER
from setupsim.model.installation import Installation, installation_of
from setupsim.model.layout import installation_name
from setupsim.model.packages import read_packages
from setupsim.model.rktd import read_table
from setupsim.model.scopes import Scope
from setupsim.report.progress import Progress
from setupsim.runner.phases import run_all
from setupsim.runner.session import Session
from setupsim.tools.package import tables
from setupsim.tools.package.contents import FileClassifier, StagedFile, items_at
from setupsim.tools.package.installer_log import logging_installers, read_log
from setupsim.tools.package.receipts import part_of, read_receipt, receipts_since
from setupsim.tools.package.record import PackageRecord, Unpacked, record_file
from setupsim.tools.package.sources import InstallRequest, copy_package, local_source, names_in, parse_request
from setupsim.tools.package.staged_packages import offer, packages_in_stage, unpack_needed
from setupsim.tools.package.state import made_by_others, shipped_files
from setupsim.tools.pkg.raco_pkg import raco_pkg
from setupsim.tools.rehearse.difference import difference_in
from setupsim.tools.rehearse.no_view import NoViewError
from setupsim.tools.rehearse.observing import ObservedRun, Observer
from setupsim.tools.rehearse.pkg import named_folders
from setupsim.tools.rehearse.protocol import Call, Inside
from setupsim.tools.rehearse.refusals import diagnostics_of
from setupsim.tools.rehearse.view import in_view
from setupsim.tools.rehearse.writable_folders import collection_folders, own_folders, places_for


class Built(NamedTuple):
    """After an error, there is nothing to stage."""

    records: dict[str, str]  # each package's, by its name
    items: list[StagedFile]
    diagnostics: list[Diagnostic]
    configuration: tuple[str, ...] = ()  # the staged files that are in Racket's `etc`


class _Fetched(NamedTuple):
    records: dict[str, PackageRecord]
    wanted: Options | None  # the setup that raco pkg has asked for
    origins: tuple[tuple[str, str], ...]  # each copied directory, with its original
    warnings: list[Diagnostic]
    from_stage: list[Unpacked]  # the dependencies that only the stage has


def build(options: Options, arguments: list[str]) -> Built:
    request = parse_request(arguments)
    # In the view, the packages are really installed.
    live = options._replace(destdir=None, manifest=None, source_date_epoch=None, exclude=(), deny_warnings=False)
    places = partial(places_for, live, *named_folders(arguments), is_opened=True)
    fetch = Call(partial(_fetch, options, live, request), has_network=True)
    set_up = Call(partial(_set_up, live, request, is_reproducible=options.source_date_epoch is not None))
    try:
        built: Built = in_view(places, fetch, set_up, may_copy=True)
    except NoViewError as error:
        built = _without_view(options, live, request, error)
    if options.deny_warnings:
        built = built._replace(diagnostics=list(with_warnings_denied(tuple(built.diagnostics))))
    config_dir = installation_of(options).layout.config_dir
    files = (item.path for item in built.items if item.kind == FILE)
    return built._replace(configuration=tuple(path for path in files if is_within(path, config_dir)))


def _scope(installation: Installation, request: InstallRequest) -> Scope:
    return installation.user if request.is_user else installation.main


def _install(options: Options, arguments: list[str], variables: dict[str, str] | None = None) -> Options | None:
    status, wanted = raco_pkg(options, arguments, variables)
    if status:
        raise SetupError(Place().error("pkg-failed", f"raco pkg ended with status {status}, so nothing is staged"))
    return wanted


def _require_some(records: dict[str, PackageRecord]) -> dict[str, PackageRecord]:
    if not records:
        raise SetupError(Place().error("pkg-failed", "raco pkg installed no new package, so nothing is staged"))
    return records


def _only_in_stage(options: Options, request: InstallRequest) -> dict[str, Unpacked]:
    """Find the packages that a build may depend on, though they are not installed. It replaces those that it names."""
    assert options.destdir
    installation = installation_of(options)
    scopes = dict.fromkeys([installation.main, _scope(installation, request)])
    excluded = {*names_in(request), *installation.packages}
    return {name: each for name, each in packages_in_stage(options.destdir, scopes).items() if name not in excluded}


def _fetch(options: Options, live: Options, request: InstallRequest, inside: Inside, _: None) -> _Fetched:
    assert options.destdir
    os.umask(0o022)
    scope = _scope(installation_of(live), request)
    offered = _only_in_stage(options, request)
    offer(options.destdir, offered.values())
    before = tables.package_table(scope)
    wanted = _install(live, request.for_scope(is_user=request.is_user))
    entries = tables.package_table(scope)
    records = {}
    warnings = []
    for package in read_packages(Disk(Cache()), scope.pkgs):
        if before.get(package.name) is None:
            name = package.name
            records[name], more = copy_package(options, package, entries.get(name), scope.pkgs, child(scope.pkgs, name))
            warnings += more
            tables.set_link(scope, package.directory, None)
            tables.enter(scope, name, records[name])
    from_stage = unpack_needed(live, options.destdir, offered, _require_some(records))
    sources = ((child(scope.pkgs, name), local_source(entries.get(name), scope.pkgs) or "") for name in records)
    return _Fetched(records, wanted, tuple(each for each in sources if os.path.isdir(each[1])), warnings, from_stage)


def _finish_registering(options: Options, packages: list[Unpacked]) -> list[Diagnostic]:
    """Do for the packages from the stage what `register` will have done on the target. Return the errors."""
    if not packages:
        return []
    names = tuple(package.name for package in packages)
    steps = options.without_steps()._replace(packages=names, only=True, info_domain=True, post_install=True)
    if not all(package.record.is_set_up for package in packages):
        steps = steps._replace(install=True, foreign_libs=True, zo=True, launchers=True)
    return [each for each in run_all(steps, Progress()).diagnostics if each.severity == "error"]


def _set_up(
    options: Options, request: InstallRequest, inside: Inside, fetched: _Fetched, *, is_reproducible: bool
) -> Built:
    os.umask(0o022)
    scope = _scope(installation_of(options), request)
    records = fetched.records
    if not fetched.wanted:
        sources = {name: child(scope.pkgs, name) for name in records}
        return _only_sources(scope, records, sources, fetched.warnings, "raco pkg was told not to set up")
    if errors := _finish_registering(options, fetched.from_stage):
        return Built({}, [], errors)
    # The start and search pages are shared, and for `register` to make.
    wanted = fetched.wanted._replace(collections=(), packages=tuple(records), only=True, tidy=False, doc_index=False)
    # What a worker has compiled before shows in the names that macros generate.
    wanted = wanted._replace(defers_post_install=True, jobs=1 if is_reproducible else wanted.jobs)
    receipts = {file: read_receipt(file) for file in scope.receipts.values()}
    with logging_installers() as log:
        difference = difference_in(inside, [*own_folders(options), os.path.dirname(log)])
        observer = Observer(difference, inside, sys.stdout, verbose=options.verbose)
        run = observer.run(Session(wanted, observer))
        only_probed = read_log(log).only_probed
    diagnostics = [*fetched.warnings, *(each.at_source(fetched.origins) for each in diagnostics_of(run))]
    if has_errors(diagnostics):
        return Built({}, [], diagnostics)
    return _collect(installation_of(options), scope, records, run, receipts_since(receipts), only_probed, diagnostics)


def _collect(
    installation: Installation,
    scope: Scope,
    records: dict[str, PackageRecord],
    run: ObservedRun,
    receipts: dict[str, str],
    only_probed: set[str],
    diagnostics: list[Diagnostic],
) -> Built:
    classifier = FileClassifier(installation, {name: child(scope.pkgs, name) for name in records})
    built = Built({}, [], diagnostics)
    for name, record in records.items():
        items = classifier.items_of(name, run)
        own = [action for action in run.actions if action.package == name]
        manuals = [path for action in own if action.kind == "doc" for path in action.installs]
        record = record._replace(
            is_set_up=True,
            receipts=part_of(receipts, {action.collection for action in own if action.collection}),
            manuals=tables.indexed_manuals(installation, manuals),
        )
        _add(built, scope, name, record, items)
    classifier.warn_of_leftovers("an installer looked for", _unknown_among(installation, only_probed, built))
    built.diagnostics.extend(classifier.warnings)
    if simulated := [action.id for action in run.actions if action.simulated and action.pending]:
        message = f"this Racket cannot do {', '.join(simulated)}, so the stage lacks what that makes"
        built.diagnostics.append(Place().warning("not-staged", message))
    return built


def _unknown_among(installation: Installation, paths: set[str], built: Built) -> list[str]:
    """Select the configuration and shared files that no known package has."""
    scopes = installation.main, installation.user
    real = os.path.realpath
    tops = [real(folder) for folder in (installation.layout.config_dir, *(scope.share for scope in scopes))]
    known = [item.path for item in built.items] + collection_folders(installation)
    known += child(installation.layout.config_dir, "config.rktd"), *(scope.pkgs for scope in scopes)
    for scope in scopes:
        known += *shipped_files(scope), *made_by_others(scope, "")
        receipt = read_receipt(scope.receipts["shared-file"])
        known += (child(scope.share, os.fsdecode(name)) for name, _ in receipt.table.items() if isinstance(name, bytes))
    accounted_for = set(map(real, known))
    return [path for path in paths if is_within_any(path, tops) and accounted_for.isdisjoint(upwards(real(path)))]


def _add(built: Built, scope: Scope, name: str, record: PackageRecord, items: list[StagedFile]) -> None:
    file = record_file(scope.pkgs, name)
    items = [
        item for item in items if item.path != file and not (item.kind == FOLDER and item.path == os.path.dirname(file))
    ]
    digests = {item.path: item.digest for item in items if item.kind != FOLDER}
    folders = {item.path: item.mode for item in items if item.kind == FOLDER}
    record = record._replace(files=sorted(digests), digests=digests, folders=folders)
    built.records[name] = file
    # It comes first, so that a stage that was interrupted lists all that is in it.
    built.items.append(
        StagedFile(file, FILE, 0o644, max((item.modified for item in items), default=0), record.encode())
    )
    built.items.extend(items)


def _without_view(options: Options, live: Options, request: InstallRequest, error: NoViewError) -> Built:
    """Fetch the packages into a user scope that is thrown away. None of their code is run."""
    installation = installation_of(options)
    with tempfile.TemporaryDirectory(prefix="setupsim-") as folder:
        addon = child(folder, "addon")
        variables = {"PLTADDONDIR": addon, "PLTUSERHOME": folder, "PLT_PKG_NOSETUP": "1"}
        offered = _offer_in(addon, options, request)
        _install(live, request.for_scope(is_user=True), variables)
        disk = Disk(Cache())
        homes = [child(child(addon, name), "pkgs") for name in disk.entries(addon)]
        records = {}
        warnings = []
        for pkgs in homes:
            entries: HashTable = read_table(disk, child(pkgs, "pkgs.rktd"))
            for package in (each for each in read_packages(disk, pkgs) if each.name not in offered):
                copy = child(child(folder, "copies"), package.name)
                records[package.name], more = copy_package(options, package, entries.get(package.name), pkgs, copy)
                warnings += more
        copies = {name: child(child(folder, "copies"), name) for name in _require_some(records)}
        why = f"there is no private view of the disk, since {error.reason}"
        return _only_sources(_scope(installation, request), records, copies, warnings, why, error.advice)


def _offer_in(addon: str, options: Options, request: InstallRequest) -> list[str]:
    """Have a temporary user scope list the packages that are only in the stage, and return their names."""
    assert options.destdir
    installation = installation_of(options)
    name = installation_name(installation.disk, installation.layout.config_dir, installation.release.version)
    scope = installation.user._replace(pkgs=os.path.join(addon, name, "pkgs"))
    offered = _only_in_stage(options, request)
    offer(options.destdir, offered.values(), scope)
    return list(offered)


def _only_sources(
    scope: Scope,
    records: dict[str, PackageRecord],
    sources: dict[str, str],
    warnings: list[Diagnostic],
    why: str,
    advice: str = "",
) -> Built:
    message = (
        f"the stage has only the sources of {', '.join(records)}: {why}\n"
        "bytecode, launchers, libraries, man pages, manuals and what installers make are deferred to `pkg register`"
    )
    built = Built({}, [], [*warnings, Place().warning("not-staged", message, advice)])
    for name, record in records.items():
        items = list(items_at(sources[name], child(scope.pkgs, name)))
        paths = {item.path for item in items}
        # `register` would compile those modules again, and it is to change no file of a manifest.
        _add(built, scope, name, record, [item for item in items if _source_of(item.path) not in paths])
    return built


def _source_of(path: str) -> str | None:
    """Name the module that a file is the bytecode of, if it is bytecode."""
    found = re.fullmatch(r"(.*)[/\\]compiled[/\\](?:.*[/\\])?(.*)_(\w+)\.(?:zo|dep)", path)
    return child(found[1], f"{found[2]}.{found[3]}") if found else None
