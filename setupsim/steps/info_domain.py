"""The caches through which `raco`, DrRacket and the documentation builder find info files."""

import os
from collections.abc import Iterator

from setupsim.notation.values import Symbol
from setupsim.shared.context import Context
from setupsim.values.diagnostics import SetupError, counted
from setupsim.values.effects import Write
from setupsim.values.paths import is_within, is_within_any
from setupsim.values.plan import Action, Status
from setupsim.world.info.tool_fields import unusable_fields
from setupsim.world.installation.collections import Collection
from setupsim.world.installation.info_caches import Table, decode_entry, table_of, tables_of
from setupsim.world.rktd import encode_data, encode_relative, read_data

Entry = tuple[object, ...]


def plan(context: Context) -> Iterator[Action]:
    if not context.options.info_domain:
        return
    installation, selection = context.installation, context.selection
    updates: dict[Table, list[Collection]] = {}
    # Racket reads only the top layer's cache, so a sandbox's must also list the packages below it.
    inherited = [c for c in installation.collections if context.sandbox and c.root.lower]
    # Nor does it find a lower collection root's own cache, if an info-domain-root that we may not write to holds it.
    rerooted = context.sandbox and context.sandbox.lower and context.sandbox.lower.layout.info_domain_root
    for collection in inherited + selection.collections:
        if rerooted and collection.root.lower:
            collection = collection._replace(root=collection.root._replace(links_file=installation.main.links))
        if collection.root.links_file or not collection.root.lower:
            updates.setdefault(table_of(installation, collection.root), []).append(collection)
    for scope in selection.scopes if selection.tidy else ():
        for table in tables_of(installation, is_user=scope.is_user):
            updates.setdefault(table, [])
    for table, collections in updates.items():
        if context.disk.exists(context.current(table.file)) or any(c.in_info_domain for c in collections):
            yield _update(context, table, collections)


def _update(context: Context, table: Table, collections: list[Collection]) -> Action:
    current = context.current(table.file)
    try:
        stored = read_data(context.disk, current, ())
    except SetupError:
        stored = None
    old = {_directory(context, table, entry): entry for entry in stored} if isinstance(stored, tuple) else {}
    known = {c.directory: c for c in context.installation.collections if c.in_info_domain}
    broken = [directory for directory, collection in known.items() if collection.problem]
    new = {path: entry for path, entry in old.items() if path in known or is_within_any(path, broken)}
    new |= {c.directory: _entry(context, table, c) for c in collections if c.in_info_domain}
    if context.installation.release.is_unknown and isinstance(stored, tuple):
        old.pop("", None)
        unread = {f"?{index}": entry for index, entry in enumerate(stored) if not _directory(context, table, entry)}
        old, new = old | unread, new | unread
    changes = sum(old.get(path) != new.get(path) for path in old.keys() | new.keys())
    file = context.out(table.file)
    alike = isinstance(stored, tuple) and not changes and len(old) == len(stored) and context.disk.exists(current)
    data = context.disk.read(current) if alike else encode_data(tuple(new[path] for path in sorted(new)))
    if not context.disk.exists(file):
        reason = "does not exist yet"
    elif not isinstance(stored, tuple):
        reason = "it is damaged"
    else:
        reason = "up to date" if alike else f"{counted(changes, 'info file')} came, went or changed fields"
    status: Status = "fresh" if alike and file == current else "run"
    return context.action("info-domain", table.name, None, status, reason, [Write(file, data)], installs=(file,))


def _entry(context: Context, table: Table, collection: Collection) -> Entry:
    directory, base = context.final(collection.directory), context.final(table.base)
    lib = context.final(context.installation.main.lib)
    key: object
    if not collection.root.links_file:
        key = Symbol("info"), *encode_relative(directory, base)
    elif is_within(directory, lib):
        key = Symbol("lib"), *encode_relative(directory, lib)
    elif directory.split(os.sep)[:2] == base.split(os.sep)[:2]:
        key = Symbol("rel"), *encode_relative(directory, base)
    else:
        key = os.fsencode(directory)
    wrong = dict(sorted(unusable_fields(collection.info)))
    context.diagnostics += wrong.values()
    names = (
        () if collection.info.obsolete else tuple(Symbol(name) for name in collection.info.fields if name not in wrong)
    )
    return key, names, (Symbol("lib"), *collection.name.split("/")), 1, 0


def _directory(context: Context, table: Table, entry: object) -> str:
    """Empty if `entry` is not one."""
    listed = decode_entry(entry, context.final(table.base), context.final(context.installation.main.lib))
    path = listed and listed.directory
    # A staged sandbox's collections are found in the stage.
    staged = context.sandbox and path and is_within(path, context.final(context.sandbox.prefix))
    return context.out(path) if staged and path else path or ""
