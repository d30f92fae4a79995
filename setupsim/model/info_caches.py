"""Reading the caches through which `raco`, DrRacket and the documentation builder find info files."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from setupsim.core.diagnostics import SetupError
from setupsim.core.notation.values import Symbol
from setupsim.core.paths import child, resolve
from setupsim.fs.memo import memoised
from setupsim.model.installation import Installation
from setupsim.model.rktd import decode_path, read_data
from setupsim.model.roots import Root

OVERLAYS = "setupsim-checkouts"  # the folder of the tables through which Racket finds checkouts; see racket/overlay/


class Table(NamedTuple):
    name: str
    file: str
    base: str  # what its entries are relative to


class Listed(NamedTuple):
    directory: str
    collection: str
    fields: frozenset[str]


def table_of(installation: Installation, root: Root) -> Table:
    scope = installation.scope(root)
    placed = installation.layout.info_cache
    if root.links_file:
        return Table(scope.name, placed(child(scope.share, "info-cache.rktd")), scope.share)
    name = f"{scope.name}-collects" if root.directory == scope.collects else root.directory
    return Table(name, placed(resolve(root.directory, "info-domain", "compiled", "cache.rktd")), root.directory)


def tables_of(installation: Installation, *, is_user: bool) -> list[Table]:
    """List the info-domain caches of one scope."""
    scope = installation.user if is_user else installation.main
    roots = [root for root in installation.roots if not root.links_file and not root.lower and root.is_user == is_user]
    linked = Root(scope.share, name=None, is_user=is_user, lower=False, links_file=scope.links)
    return [table_of(installation, root) for root in (linked, *roots)]


def listed_in(installation: Installation, *, is_user: bool) -> Iterator[Listed]:
    for table in tables_of(installation, is_user=is_user):
        with suppress(SetupError):
            entries = read_data(installation.disk, table.file, ())
            for entry in entries if isinstance(entries, tuple) else ():
                if listed := decode_entry(entry, table.base, installation.main.lib):
                    yield listed


@memoised(version="search_version")
def directories_with(installation: Installation, field: str) -> list[str]:
    """Find the info files that define a field as Racket does, which is much quicker than walking all collections."""
    listed = (entry for is_user in (False, True) for entry in listed_in(installation, is_user=is_user))
    return [entry.directory for entry in listed if field in entry.fields]


def decode_entry(entry: object, base: str, lib: str) -> Listed | None:
    match entry:
        case (key, tuple(fields), collection, int(), int()):
            directory = _directory(key, base, lib)
        case _:
            return None
    name = "/".join(map(str, collection[1:])) if isinstance(collection, tuple) else ""
    names = frozenset(field.name for field in fields if isinstance(field, Symbol))
    return Listed(directory, name, names) if directory else None


def _directory(key: object, base: str, lib: str) -> str | None:
    match key:
        case (Symbol(name="lib"), *parts):
            return decode_path((b".", *parts), lib)
        case (Symbol(name="info" | "rel"), *parts):
            return decode_path((b".", *parts), base)
    return decode_path(key, base) if isinstance(key, bytes) else None


def links_files(installation: Installation) -> set[str]:
    layout = installation.layout
    return {layout.user.links, *layout.search("links-search-files", layout.main.links)}


def own_tables(installation: Installation) -> set[str]:
    """List the files that Racket reads to find things. They change whenever a package comes or goes."""
    layout = installation.layout
    main, user = layout.main, layout.user
    files = links_files(installation)
    files.update(child(folder, "pkgs.rktd") for folder in (user.pkgs, *layout.search("pkgs-search-dirs", main.pkgs)))
    files.update(child(folder, "config.rktd") for folder in (layout.config_dir, child(layout.addon_dir, "etc")))
    return files | {table.file for is_user in (False, True) for table in tables_of(installation, is_user=is_user)}
