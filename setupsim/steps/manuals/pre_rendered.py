"""Manuals that a package brings already rendered."""

import os

from setupsim.engine.cache import fingerprint
from setupsim.engine.observations import FILE
from setupsim.engine.trees import contents
from setupsim.framework.setup import Setup
from setupsim.receipts.putting_back import copies_back, require_disposable, way_back
from setupsim.values.effects import Copy, Effect, Member, Remember, Remove, Twin, Write
from setupsim.values.paths import child, resolve
from setupsim.world.installation.origins import Origin, decode_origins, encode_origins
from setupsim.world.manuals.manual import Manual

SYNCED = "synced.rktd"


def is_waiting(setup: Setup, manual: Manual, *, has_source: bool) -> bool:
    """Say whether a package brings a manual that is not in place yet. A failed rendering leaves no page."""
    directory = manual.brought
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
    directory = manual.brought
    destination = setup.out(manual.destination)
    if destination == directory:
        return [Write(child(directory, SYNCED), b"#t")]
    found = contents(disk, directory, keep_links=False)
    there = contents(disk, destination)
    effects: list[Effect] = []
    if there.pop(SYNCED, None) is None or there != found:
        paths = {name: resolve(directory, name) for name in found}
        members = [
            Member(name, kind, disk.locate(paths[name]), disk.mode(paths[name]), digest)
            for name, (kind, digest) in found.items()
        ]
        effects.append(Copy(destination, (*members, Member(SYNCED, FILE, b"#t"))))
    if not manual.collection.root.lower and (setup.sandbox or not setup.options.destdir):
        record = _origin_record(setup, destination)
        if record and not setup.sandbox and not disk.is_file(manual.source):
            collection = manual.collection
            origin = Origin(collection.directory, os.path.relpath(directory, collection.directory), collection.home)
            effects.append(Remember(record, encode_origins({collection.name: origin})))
        effects.append(Remove(directory, Twin(destination, contents(disk, directory))))
    return effects


def put_back(setup: Setup, destination: str) -> tuple[str, list[Effect]] | None:
    """Plan to return a manual that came without a source. Raises SetupError if something is in its way."""
    disk = setup.disk
    record = _origin_record(setup, destination)
    if not record or not disk.is_file(record) or not disk.is_file(child(destination, SYNCED)):
        return None
    for owner, origin in decode_origins(disk.read(record)).items():
        if source := way_back(setup.installation, origin, owner):
            copies = [
                copy._replace(members=tuple(member for member in copy.members if member.relative != SYNCED))
                for copy in copies_back(disk, destination, source, origin)
                if copy.path != child(source, SYNCED)
            ]
            removal = Remove(destination, Twin(source, contents(disk, destination)))
            return source, [*copies, removal, Remember(record, b"")]
        require_disposable(setup.installation, origin, destination)
    return None


def _origin_record(setup: Setup, destination: str) -> str | None:
    """Name the file that says where a manual came from. Manuals have no receipt, so it is in the cache."""
    return setup.disk.cache.path(f"origin-{fingerprint(destination)}")
