"""The caches through which `raco`, DrRacket and the documentation builder find info files."""

import os

from setupsim.core.actions import Kind, Status
from setupsim.core.diagnostics import SetupError, counted
from setupsim.core.effects import Write
from setupsim.core.notation.values import Symbol
from setupsim.core.paths import is_within, is_within_any, share_more_than_root
from setupsim.model.collections import Collection
from setupsim.model.info.tool_fields import unusable_fields
from setupsim.model.info_caches import Table, decode_entry, table_of, tables_of
from setupsim.model.rktd import encode_data, encode_relative, read_data
from setupsim.steps.common.draft import Draft
from setupsim.steps.common.results import InfoDomain
from setupsim.steps.common.setup import Setup
from setupsim.steps.common.step import step

Entry = tuple[object, ...]


INFO_DOMAIN = Kind("info-domain", "Info-domain caches")


@step(InfoDomain)
def plan_info_domain(setup: Setup) -> InfoDomain:
    if not setup.options.info_domain:
        return InfoDomain()
    draft = Draft(setup)
    installation = setup.installation
    selection = setup.selection
    updates: dict[Table, list[Collection]] = {}
    # Racket reads only the top layer's cache, so a sandbox's must also list the packages below it.
    inherited = list(filter(setup.is_left_to_lower_layer, installation.collections))
    # Nor does it find a lower collection root's own cache, if an info-domain-root that we may not write to holds it.
    rerooted = setup.sandbox and setup.sandbox.lower and setup.sandbox.lower.layout.info_domain_root
    for collection in *inherited, *selection.collections:
        if rerooted and collection.root.lower:
            collection = collection._replace(root=collection.root._replace(links_file=installation.main.links))
        if collection.root.links_file or not collection.root.lower:
            updates.setdefault(table_of(installation, collection.root), []).append(collection)
    if selection.tidy:
        for scope in selection.scopes:
            for table in tables_of(installation, is_user=scope.is_user):
                updates.setdefault(table, [])
    for table, collections in updates.items():
        if setup.disk.exists(setup.current(table.file)) or any(c.in_info_domain for c in collections):
            _update(draft, table, collections)
    return InfoDomain(*draft.done())


def _update(draft: Draft, table: Table, collections: list[Collection]) -> None:
    setup = draft.setup
    current = setup.current(table.file)
    try:
        stored = read_data(setup.disk, current, ())
    except SetupError:
        stored = None
    old = {_directory(setup, table, entry): entry for entry in stored} if isinstance(stored, tuple) else {}
    known = {c.directory: c for c in setup.installation.collections if c.in_info_domain}
    broken = [directory for directory, collection in known.items() if collection.problem]
    new = {path: entry for path, entry in old.items() if path in known or is_within_any(path, broken)}
    new |= {c.directory: _entry(draft, table, c) for c in collections if c.in_info_domain}
    if setup.installation.release.is_unknown and isinstance(stored, tuple):
        old.pop("", None)
        unread = {f"?{index}": entry for index, entry in enumerate(stored) if not _directory(setup, table, entry)}
        old = old | unread
        new = new | unread
    changes = sum(old.get(path) != new.get(path) for path in old.keys() | new.keys())
    file = setup.target.write_path(table.file)
    alike = isinstance(stored, tuple) and not changes and len(old) == len(stored) and setup.disk.exists(current)
    data = setup.disk.read(current) if alike else encode_data(tuple(new[path] for path in sorted(new)))
    if not setup.disk.exists(file):
        reason = "does not exist yet"
    elif not isinstance(stored, tuple):
        reason = "it is damaged"
    else:
        reason = "up to date" if alike else f"{counted(changes, 'info file')} came, went or changed fields"
    status: Status = "fresh" if alike and file == current else "run"
    draft.add(INFO_DOMAIN, table.name, None, status, reason, [Write(file, data)], installs=(file,))


def _entry(draft: Draft, table: Table, collection: Collection) -> Entry:
    setup = draft.setup
    directory = setup.target.final_path(collection.directory)
    base = setup.target.final_path(table.base)
    lib = setup.target.final_path(setup.installation.main.lib)
    key: object
    if not collection.root.links_file:
        key = Symbol("info"), *encode_relative(directory, base)
    elif is_within(directory, lib):
        key = Symbol("lib"), *encode_relative(directory, lib)
    elif share_more_than_root(directory, base):
        key = Symbol("rel"), *encode_relative(directory, base)
    else:
        key = os.fsencode(directory)
    invalid = dict(sorted(unusable_fields(collection.info)))
    draft.report(*invalid.values())
    names = (
        ()
        if collection.info.obsolete
        else tuple(Symbol(name) for name in collection.info.fields if name not in invalid)
    )
    return key, names, (Symbol("lib"), *collection.name.split("/")), 1, 0


def _directory(setup: Setup, table: Table, entry: object) -> str:
    """Give the directory of an entry, or an empty string if `entry` is not one."""
    listed = decode_entry(
        entry, setup.target.final_path(table.base), setup.target.final_path(setup.installation.main.lib)
    )
    if not listed:
        return ""
    # A staged sandbox's collections are found in the stage.
    if setup.sandbox and is_within(listed.directory, setup.target.final_path(setup.sandbox.prefix)):
        return setup.target.write_path(listed.directory)
    return listed.directory
