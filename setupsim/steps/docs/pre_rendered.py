"""Manuals that a package ships already rendered."""

import os
from collections.abc import Iterator
from contextlib import suppress

from setupsim.core.diagnostics import SetupError
from setupsim.core.effects import Copy, Effect, KnownContents, Member, MovedTo, Remove, Write
from setupsim.core.paths import child, resolve
from setupsim.fs.deletion_rules import digests_below
from setupsim.fs.observations import FILE
from setupsim.fs.trees import contents, member_at
from setupsim.model.info.scribblings import scribblings
from setupsim.model.info_caches import listed_in
from setupsim.model.installation import Installation
from setupsim.steps.common.setup import Setup
from setupsim.steps.docs.records.generated import generated_files, was_rendered_here
from setupsim.steps.docs.records.manual import Manual
from setupsim.steps.files.moved_files import copies_back, origin_of, require_safe_to_unlist, return_path
from setupsim.steps.files.origins import Origin, decode_origins, encode_origins

SYNCED = "synced.rktd"


def is_waiting(setup: Setup, manual: Manual, *, has_source: bool) -> bool:
    """Return whether a package brings a manual that is not in place yet. A failed rendering leaves no page."""
    directory = manual.pre_rendered_folder
    setup.disk.entries(os.path.dirname(directory))  # where an interrupted move leaves its remains
    names = setup.disk.entries(directory)
    return (
        setup.disk.is_dir(directory)
        and SYNCED not in names
        and not manual.is_root
        and ("index.html" in names or not has_source)
    )


def put_in_place(setup: Setup, manual: Manual) -> list[Effect]:
    disk = setup.disk
    directory = manual.pre_rendered_folder
    destination = setup.target.write_path(manual.destination)
    if destination == directory:
        return [Write(child(directory, SYNCED), b"#t")]
    found = contents(disk, directory, keep_links=False)
    there = contents(disk, destination)
    collection = manual.collection
    moves = setup.deletes_moved_sources and not collection.root.lower
    mark = b"#t"
    will_be_only_copy = moves and not setup.target.has_only_copies and not disk.is_file(manual.source)
    if will_be_only_copy:
        origin = origin_of(setup.installation, collection, directory)
        mark += b"\n" + encode_origins({collection.name: origin})
    effects: list[Effect] = []
    if not found.items() <= there.items() or not disk.has_content(child(destination, SYNCED), mark):
        proof = rendered_files(setup, destination, has_source=disk.is_file(manual.source))
        members = (member_at(disk, resolve(directory, name), name, entry) for name, entry in found.items())
        effects.append(Copy(destination, (*members, Member(SYNCED, FILE, mark)), replaces=proof))
    if moves:
        effects.append(Remove(directory, MovedTo(destination, contents(disk, directory))))
    return effects


def rendered_files(setup: Setup, destination: str, *, has_source: bool) -> KnownContents:
    """Return the files of a manual that may be deleted. One moved there without a source may be the only copy."""
    disk = setup.disk
    files = [child(destination, SYNCED)]
    if has_source or was_rendered_here(disk, destination):
        files += generated_files(disk, destination)
    copied = setup.sandbox.copied_digests() if setup.sandbox else frozenset()
    return KnownContents(digests_below(disk, files) | copied)


def put_back(setup: Setup, destination: str) -> tuple[str, list[Effect]] | None:
    """Plan to return a manual that came without a source. Raises SetupError if something is in its way."""
    disk = setup.disk
    if not disk.is_file(child(destination, SYNCED)):
        return None
    records = [*disk.cache.earlier.origin_files(destination), child(destination, SYNCED)]
    origins = decode_origins(b"".join(map(disk.read, records))) or _deduced_origin(setup.installation, destination)
    for owner, origin in origins.items():
        if source := return_path(setup.installation, origin, owner):
            copies = [
                copy._replace(members=tuple(member for member in copy.members if member.relative != SYNCED))
                for copy in copies_back(disk, destination, source, origin)
                if copy.path != child(source, SYNCED)
            ]
            removal = Remove(destination, MovedTo(source, contents(disk, destination)))
            return source, [*copies, removal]
        require_safe_to_unlist(setup.installation, origin, destination)
    return None


def has_unlinked_source(setup: Setup, destination: str) -> bool:
    return any(setup.disk.is_file(source) for _, _, source in _last_declared(setup.installation, destination))


def _deduced_origin(installation: Installation, destination: str) -> dict[str, Origin]:
    """Find the package of a manual that was moved without a note, as by `raco setup`."""
    for directory, owner, source in _last_declared(installation, destination):
        if not installation.disk.is_file(source):
            return {owner: Origin(directory, os.path.join("doc", os.path.basename(destination)), directory)}
    return {}


def _last_declared(installation: Installation, destination: str) -> Iterator[tuple[str, str, str]]:
    """Yield each unlinked collection of the info-domain cache that has this manual: directory, name and source."""
    for directory, owner, fields in listed_in(installation, is_user=False):
        if "scribblings" in fields and directory not in installation.by_directory:
            with suppress(SetupError):
                for entry in scribblings(installation.info(directory), installation.release):
                    if entry.name == os.path.basename(destination):
                        yield directory, owner, resolve(directory, entry.source)
