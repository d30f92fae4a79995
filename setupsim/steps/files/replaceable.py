"""The proof that the files of a receipt's entry may be replaced or deleted."""

import os
import re
from collections.abc import Iterator, Sequence

from setupsim.core.effects import KnownContents
from setupsim.core.notation.writer import write
from setupsim.core.paths import child, resolve
from setupsim.fs.deletion_rules import copies_in, digests_below
from setupsim.fs.disk import Disk
from setupsim.model.info_caches import listed_in
from setupsim.model.installation import Installation
from setupsim.steps.files.claims import Receipt, ReceiptEntry

# The first lines of the scripts that setupsim and Racket write, and the command that ends them.
_SCRIPT = re.compile(
    rb"""\#!/bin/sh\n\#\ This\ script\ was\ created\ by\ (setupsim|make-\S+)\n.*
         \n(\ *exec\ "[^\n]*|findxend\ )("\$@"|\$\{1\+"\$@"\})\n""",
    re.DOTALL | re.VERBOSE,
)
_PARTS_OF_AN_APPLICATION = "Info.plist", "PkgInfo", "MacOS", "Resources", "_CodeSignature"


def proof_for(installation: Installation, receipt: Receipt, entry: ReceiptEntry, paths: Sequence[str]) -> KnownContents:
    """Use the digests that setupsim recorded. `raco setup` and earlier releases recorded none, so inspect those."""
    disk = installation.disk
    noted = receipt.contents.get(write(entry.key))
    if noted is not None:
        # raco setup writes every launcher again, and leaves the receipt as it is.
        by_raco = (path for path in paths if receipt.kind == "launcher" and _is_rackets_script(disk, path))
        return KnownContents(noted | digests_below(disk, by_raco))
    generated = (part for path in paths for part in _generated_parts(disk, path)) if receipt.kind == "launcher" else ()
    return KnownContents(digests_below(disk, generated), copies_in(disk, _sources(installation, receipt, entry), paths))


def _is_rackets_script(disk: Disk, path: str) -> bool:
    found = _SCRIPT.fullmatch(disk.read(path)) if disk.is_file(path) else None
    return bool(found and found[1] != b"setupsim")


def _generated_parts(disk: Disk, path: str) -> Iterator[str]:
    if path.endswith(".app"):
        yield from (resolve(path, "Contents", name) for name in _PARTS_OF_AN_APPLICATION)
    elif disk.is_file(path):
        data = disk.read(path)
        is_executable = path.endswith(".exe") and data.startswith(b"MZ")
        if is_executable or _SCRIPT.fullmatch(data) or (path.endswith(".desktop") and b"\nExec=" in data):
            yield path


def _sources(installation: Installation, receipt: Receipt, entry: ReceiptEntry) -> set[str]:
    """List the folders that the entry's collection has or had. `raco pkg` puts a removed package into its trash."""
    folders = {each.home for each in installation.collections if each.name == entry.owner}
    listed = listed_in(installation, is_user=receipt.scope.is_user)
    folders.update(each.directory for each in listed if each.collection == entry.owner)
    return set(filter(os.path.isabs, folders)) | {child(receipt.scope.pkgs, ".trash")}
