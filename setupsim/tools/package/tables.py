"""One package's entries in the tables that all packages share. Each change can be repeated."""

import os
from contextlib import suppress

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.notation.reader import read
from setupsim.core.notation.values import HashTable, Symbol, equal
from setupsim.core.notation.writer import write
from setupsim.core.paths import child, is_lock
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.fs.writing import Files
from setupsim.model.installation import Installation
from setupsim.model.layout import INDEX_NAME
from setupsim.model.rktd import decode_path, encode_data, encode_relative, read_data, read_table
from setupsim.model.scopes import Scope
from setupsim.steps.docs.execution.index_writing import enter_rows, prune
from setupsim.steps.docs.records.index import index_key, listed_files, rows_of
from setupsim.tools.package.receipts import parse_receipt, read_receipt
from setupsim.tools.package.record import Indexed, PackageRecord
from setupsim.tools.rehearse.writable_folders import scope_folders

_TABLES = "pkgs.rktd", "info-cache.rktd", INDEX_NAME


def is_shared(installation: Installation, path: str) -> bool:
    """Return whether a path is one of a scope's own folders, or a file that setup writes for all packages."""
    folder, name = os.path.split(path)
    if is_lock(path) or name in _TABLES or path.endswith(os.path.join("info-domain", "compiled", "cache.rktd")):
        return True
    real = os.path.realpath
    for scope in installation.main, installation.user:
        is_style_sheet = real(folder) == real(scope.doc) and name.endswith((".css", ".js"))
        own = *scope_folders(scope), *scope.receipts.values(), scope.links
        if is_style_sheet or any(os.path.basename(each) == name and real(each) == real(path) for each in own):
            return True
    return False


def package_table(scope: Scope) -> HashTable:
    return read_table(_disk(), child(scope.pkgs, "pkgs.rktd"))


def entry_of(record: PackageRecord) -> object:
    return read(record.entry.encode(errors="surrogateescape"))


def enter(scope: Scope, name: str, record: PackageRecord) -> None:
    set_link(scope, child(scope.pkgs, name), record.collection or Symbol("root"))
    set_package(scope, name, entry_of(record))
    for file, text in record.receipts.items():
        _write(file, read_receipt(file).joined(parse_receipt(text)).encode())
    for index, directory, rows in record.manuals:
        if all(os.path.isfile(child(directory, file)) for file in rows.files):  # a packager may ship manuals apart
            enter_rows(index, rows, directory)


def take_out(scope: Scope, name: str, record: PackageRecord) -> None:
    for index, _, rows in record.manuals:
        listed = listed_files(_disk(), index)
        keys = (tables["pathids"][0]["path"] for tables in rows.files.values())
        if numbers := tuple(listed[key].id for key in keys if key in listed):
            prune(index, numbers)
    for file, text in record.receipts.items():
        receipt = read_receipt(file)
        others = receipt.without(parse_receipt(text))
        if len(others.table.items()) < len(receipt.table.items()):
            _write(file, others.encode())
    set_package(scope, name, None)
    set_link(scope, child(scope.pkgs, name), None)


def set_package(scope: Scope, name: str, entry: object) -> None:
    """Enter a package in pkgs.rktd, or with None take it out."""
    table = package_table(scope)
    if not equal(table.get(name), entry):
        others = [(key, value) for key, value in table.items() if key != name]
        _write(child(scope.pkgs, "pkgs.rktd"), encode_data(HashTable([*others, (name, entry)] if entry else others)))


def set_link(scope: Scope, directory: str, collection: str | Symbol | None) -> None:
    """Link a directory as a collection or as a root, or with None drop its link."""
    base = os.path.dirname(scope.links)
    links = read_data(_disk(), scope.links, ())
    if not isinstance(links, tuple):
        raise SetupError(Place(scope.links, 1, 0).error("damaged-file", "the content is not a list"))
    own = [link for link in links if isinstance(link, tuple) and link[1:] and decode_path(link[1], base) == directory]
    if [link[0] for link in own] != ([collection] if collection else []):
        new = [(collection, encode_relative(directory, base))] if collection else []
        lines = "\n ".join(map(write, [*(link for link in links if link not in own), *new]))
        _write(scope.links, f"({lines})\n".encode(errors="surrogateescape"))


def indexed_manuals(installation: Installation, directories: list[str]) -> list[Indexed]:
    """Read what the indexes hold of the manuals in some directories."""
    main = installation.layout.search("doc-search-dirs", installation.main.doc)
    found = []
    for index in dict.fromkeys(child(scope.doc, INDEX_NAME) for scope in (installation.main, installation.user)):
        listed = listed_files(_disk(), index)
        for directory in sorted(filter(os.path.isdir, directories)):
            keys = [index_key(child(directory, name), main) for name in sorted(os.listdir(directory))]
            if (own := [key for key in keys if key in listed]) and (rows := rows_of(index, own)):
                for tables in rows.files.values():  # the time is read again later, and would differ from build to build
                    tables["timestamps"] = [{"seconds": 0} for _ in tables["timestamps"]]
                found.append(Indexed(index, directory, rows))
    return found


def _write(path: str, data: bytes) -> None:
    with suppress(OSError), open(path, "rb") as stream:
        if stream.read() == data:
            return
    Files.within(os.path.dirname(path)).write(path, data)


def _disk() -> Disk:
    """See the disk as it is now."""
    return Disk(Cache())
