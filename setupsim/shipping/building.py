"""`pkg --destdir`: installing packages in a view, to take from it what is theirs."""

import os
import sys
import tempfile
from functools import partial
from typing import NamedTuple

from setupsim.engine.cache import Cache
from setupsim.engine.disk import Disk
from setupsim.engine.observations import FILE, FOLDER
from setupsim.execution.session import Session
from setupsim.notation.values import HashTable
from setupsim.racket.pkg import raco_pkg
from setupsim.rehearsal.causes import NoViewError
from setupsim.rehearsal.difference import difference_in
from setupsim.rehearsal.observing import ObservedRun, Observer
from setupsim.rehearsal.pkg import named_folders
from setupsim.rehearsal.places import own_folders, places_for
from setupsim.rehearsal.protocol import Call, Inside
from setupsim.rehearsal.unseen import diagnostics_of
from setupsim.rehearsal.view import in_view
from setupsim.shipping import tables
from setupsim.shipping.contents import Sorter, StagedFile, items_at
from setupsim.shipping.record import PackageRecord, record_file
from setupsim.shipping.sources import InstallRequest, local_source, parse_request, settle
from setupsim.values.diagnostics import Diagnostic, Place, SetupError, has_errors
from setupsim.values.options import Options
from setupsim.values.paths import child
from setupsim.world.installation.model import Installation, installation_of
from setupsim.world.installation.packages import read_packages
from setupsim.world.layout import Scope
from setupsim.world.rktd import read_table


class Built(NamedTuple):
    """After an error, there is nothing to stage."""

    records: dict[str, str]  # each package's, by its name
    items: list[StagedFile]
    diagnostics: list[Diagnostic]


class _Fetched(NamedTuple):
    records: dict[str, PackageRecord]
    wanted: Options | None  # the setup that raco pkg has asked for
    origins: tuple[tuple[str, str], ...]  # each copy of a directory, with that


def build(options: Options, arguments: list[str]) -> Built:
    request = parse_request(arguments)
    outputs = [path for path in (options.destdir, options.manifest) if path]
    epoch = options.source_date_epoch
    options = options._replace(destdir=None, manifest=None, source_date_epoch=None)
    places = partial(places_for, options, *named_folders(arguments), is_opened=True)
    fetch = Call(partial(_fetch, options, request, outputs), has_network=True)
    try:
        built: Built = in_view(
            places, fetch, Call(partial(_set_up, options, request, epoch is not None)), may_copy=True
        )
    except NoViewError as error:
        return _without_view(options, request, outputs, error)
    return built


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


def _fetch(options: Options, request: InstallRequest, outputs: list[str], inside: Inside, _: None) -> _Fetched:
    os.umask(0o022)
    scope = _scope(installation_of(options), request)
    before = tables.package_table(scope)
    wanted = _install(options, request.for_scope(is_user=request.is_user))
    entries = tables.package_table(scope)
    records = {}
    for package in read_packages(Disk(Cache()), scope.pkgs):
        if before.get(package.name) is None:
            name = package.name
            records[name] = settle(package, entries.get(name), scope.pkgs, child(scope.pkgs, name), outputs)
            tables.set_link(scope, package.directory, None)
            tables.enter(scope, name, records[name])
    sources = ((child(scope.pkgs, name), local_source(entries.get(name), scope.pkgs) or "") for name in records)
    return _Fetched(_require_some(records), wanted, tuple(each for each in sources if os.path.isdir(each[1])))


def _set_up(
    options: Options, request: InstallRequest, is_reproducible: bool, inside: Inside, fetched: _Fetched
) -> Built:
    os.umask(0o022)
    scope = _scope(installation_of(options), request)
    records = fetched.records
    if not fetched.wanted:
        sources = {name: child(scope.pkgs, name) for name in records}
        return _only_sources(scope, records, sources, "raco pkg was told not to set up")
    # The start and search pages are shared, and for `register` to make.
    wanted = fetched.wanted._replace(collections=(), packages=tuple(records), only=True, tidy=False, doc_index=False)
    # What a worker has compiled before shows in the names that macros generate.
    wanted = wanted._replace(defers_post_install=True, jobs=1 if is_reproducible else wanted.jobs)
    receipts = {file: tables.read_receipt(file) for file in scope.receipts.values()}
    observer = Observer(difference_in(inside, own_folders(options)), inside, sys.stdout, verbose=options.verbose)
    run = observer.run(Session(wanted, observer))
    diagnostics = [each.at_source(fetched.origins) for each in diagnostics_of(run)]
    if has_errors(diagnostics):
        return Built({}, [], diagnostics)
    return _collect(installation_of(options), scope, records, run, tables.receipts_since(receipts), diagnostics)


def _collect(
    installation: Installation,
    scope: Scope,
    records: dict[str, PackageRecord],
    run: ObservedRun,
    receipts: dict[str, str],
    diagnostics: list[Diagnostic],
) -> Built:
    sorter = Sorter(installation, {name: child(scope.pkgs, name) for name in records})
    built = Built({}, [], diagnostics)
    for name, record in records.items():
        paths = sorter.paths_of(name, run.actions)
        items = [item for path in paths for item in items_at(path, path)]
        own = [action for action in run.actions if action.package == name]
        manuals = [path for action in own if action.kind == "doc" for path in action.installs]
        record = record._replace(
            is_set_up=True,
            receipts=tables.part_of(receipts, {action.collection for action in own if action.collection}),
            manuals=tables.indexed_manuals(installation, manuals),
        )
        _add(built, scope, name, record, items)
    built.diagnostics.extend(sorter.warnings)
    if simulated := [action.id for action in run.actions if action.simulated and action.pending]:
        message = f"this Racket cannot do {', '.join(simulated)}, so the stage lacks what that makes"
        built.diagnostics.append(Place().warning("not-staged", message))
    return built


def _add(built: Built, scope: Scope, name: str, record: PackageRecord, items: list[StagedFile]) -> None:
    file = record_file(scope.pkgs, name)
    items = [
        item for item in items if item.path != file and not (item.kind == FOLDER and item.path == os.path.dirname(file))
    ]
    record = record._replace(files=sorted({item.path for item in items if item.kind != FOLDER}))
    built.records[name] = file
    # It comes first, so that a stage that was interrupted lists all that is in it.
    built.items.append(
        StagedFile(file, FILE, 0o644, max((item.modified for item in items), default=0), record.encode())
    )
    built.items.extend(items)


def _without_view(options: Options, request: InstallRequest, outputs: list[str], error: NoViewError) -> Built:
    """Fetch the packages into a user scope that is thrown away. None of their code is run."""
    installation = installation_of(options)
    with tempfile.TemporaryDirectory(prefix="setupsim-") as folder:
        addon = child(folder, "addon")
        variables = {"PLTADDONDIR": addon, "PLTUSERHOME": folder, "PLT_PKG_NOSETUP": "1"}
        _install(options, request.for_scope(is_user=True), variables)
        disk = Disk(Cache())
        homes = [child(child(addon, name), "pkgs") for name in disk.entries(addon)]
        records = {}
        for pkgs in homes:
            entries: HashTable = read_table(disk, child(pkgs, "pkgs.rktd"))
            for package in read_packages(disk, pkgs):
                copy = child(child(folder, "copies"), package.name)
                records[package.name] = settle(package, entries.get(package.name), pkgs, copy, outputs)
        copies = {name: child(child(folder, "copies"), name) for name in _require_some(records)}
        why = f"there is no private view of the disk, since {error.reason}"
        return _only_sources(_scope(installation, request), records, copies, why, error.advice)


def _only_sources(
    scope: Scope, records: dict[str, PackageRecord], sources: dict[str, str], why: str, advice: str = ""
) -> Built:
    message = (
        f"the stage has only the sources of {', '.join(records)}: {why}\n"
        "bytecode, launchers, libraries, man pages, manuals and what installers make are deferred to `pkg register`"
    )
    built = Built({}, [], [Place().warning("not-staged", message, advice)])
    for name, record in records.items():
        _add(built, scope, name, record, list(items_at(sources[name], child(scope.pkgs, name))))
    return built
