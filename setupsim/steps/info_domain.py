"""The caches through which `raco`, DrRacket and the documentation builder find info files."""

import os
from collections.abc import Iterator
from typing import NamedTuple

from setupsim.diagnostics import SetupError, counted
from setupsim.effects import Write
from setupsim.installation.collections import Collection
from setupsim.installation.rktd import decode_path, encode_data, encode_relative, read_data
from setupsim.installation.roots import Root
from setupsim.notation.values import Symbol
from setupsim.paths import child, is_within, is_within_any, resolve
from setupsim.plan import Action, Status
from setupsim.planner.context import Context

Entry = tuple[object, ...]


class Table(NamedTuple):
    name: str
    file: str
    base: str  # what its entries are relative to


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
            updates.setdefault(_table(context, collection.root), []).append(collection)
    if selection.tidy:
        linked = [Root(scope.share, None, scope.is_user, False, scope.links) for scope in selection.scopes]
        for root in linked + [root for root in installation.roots if not root.links_file and not root.lower]:
            if installation.scope(root) in selection.scopes:
                updates.setdefault(_table(context, root), [])
    for table, collections in updates.items():
        if context.disk.exists(context.current(table.file)) or any(c.in_info_domain for c in collections):
            yield _update(context, table, collections)


def _table(context: Context, root: Root) -> Table:
    scope, placed = context.installation.scope(root), context.installation.layout.info_cache
    if root.links_file:
        return Table(scope.name, placed(child(scope.share, "info-cache.rktd")), scope.share)
    name = f"{scope.name}-collects" if root.directory == scope.collects else root.directory
    return Table(name, placed(resolve(root.directory, "info-domain", "compiled", "cache.rktd")), root.directory)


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
    # Whatever reads the cache would fail on a wrong info file, unless its entry offers no fields.
    new |= {path: _entry(context, table, known[path]) for path in broken if path in new}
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
    names = () if collection.info.obsolete else tuple(map(Symbol, collection.info.fields))
    return key, names, (Symbol("lib"), *collection.name.split("/")), 1, 0


def _directory(context: Context, table: Table, entry: object) -> str:
    """Empty if `entry` is not one."""
    base = context.final(table.base)
    match entry:
        case ((Symbol(name="lib"), *parts), tuple(), _, int(), int()):
            path = decode_path((b".", *parts), context.final(context.installation.main.lib))
        case ((Symbol(name="info" | "rel"), *parts), tuple(), _, int(), int()):
            path = decode_path((b".", *parts), base)
        case (bytes() as whole, tuple(), _, int(), int()):
            path = decode_path(whole, base)
        case _:
            path = None
    # A staged sandbox's collections are found in the stage.
    staged = context.sandbox and path and is_within(path, context.final(context.sandbox.prefix))
    return context.out(path) if staged and path else path or ""
