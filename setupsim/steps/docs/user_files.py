"""Moving aside the user's own files, where Racket's documentation builder would overwrite or delete them."""

import os
from collections.abc import Iterator

from setupsim.core.effects import UNKNOWN, Copy, Effect, Member, Remove
from setupsim.core.paths import child, current_directory
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FILE, SECOND
from setupsim.steps.common.setup import Setup
from setupsim.steps.docs.records.generated import generated_files, is_scribble_page, was_rendered_here
from setupsim.steps.docs.records.manual import Manual
from setupsim.steps.docs.records.marks import FIRST_PAGE


def protect_user_files(setup: Setup, manual: Manual, destination: str) -> tuple[Effect, ...]:
    if manual.is_root:
        return ()
    paths = {*_namesakes_of_sources(setup.disk, manual, destination), *_written_pages(setup.disk, manual, destination)}
    removals = (Remove(path, UNKNOWN, clears=True) for path in sorted(paths))
    return *removals, *_restore_style_files(setup, os.path.dirname(destination))


def _namesakes_of_sources(disk: Disk, manual: Manual, destination: str) -> list[str]:
    """The builder deletes any file that shares a name with one in its current directory."""
    places = os.path.dirname(manual.source), manual.collection.directory, current_directory() or os.sep
    names = [name for name in disk.entries(destination) if any(os.path.isfile(child(at, name)) for at in places)]
    if not names or not was_rendered_here(disk, destination):
        return []
    paths = {child(destination, name) for name in names}.difference(generated_files(disk, destination))
    return list(filter(disk.is_file, paths))


def _written_pages(disk: Disk, manual: Manual, destination: str) -> Iterator[str]:
    """Yield the pages that a package brings and that Scribble did not make, if a rendering may replace them."""
    names = disk.entries(manual.pre_rendered_folder)
    if "in.sxref" in names or not disk.is_file(manual.source):
        return
    for name, kind in names.items():
        may_be_replaced = name == FIRST_PAGE or (name.endswith(".html") and manual.has("multi-page"))
        if (
            may_be_replaced
            and kind == FILE
            and not is_scribble_page(disk.read(child(manual.pre_rendered_folder, name)))
        ):
            yield child(destination, name)


def _restore_style_files(setup: Setup, folder: str) -> Iterator[Copy]:
    """Copy Scribble's style sheets and scripts over edited ones before the builder does, so that those are kept.

    One that is no newer than the manuals beside it is from an earlier Scribble.
    """
    disk = setup.disk
    for name in (name for name in disk.entries(folder) if name.endswith((".css", ".js"))):
        path = child(folder, name)
        original = setup.installation.find_file("scribble", name)
        if not (original and disk.is_file(original) and disk.is_file(path)):
            continue
        if disk.digest(path) != disk.digest(original) and disk.modified(path) > _last_rendering(disk, folder) + SECOND:
            yield Copy(path, (Member("", FILE, original, disk.mode(path)),), replaces=UNKNOWN)


def _last_rendering(disk: Disk, folder: str) -> int:
    manuals = (child(folder, name) for name, kind in disk.entries(folder).items() if kind != FILE)
    pages = (child(manual, FIRST_PAGE) for manual in manuals if disk.is_file(child(manual, "in.sxref")))
    return max((disk.modified(page) for page in pages if disk.is_file(page)), default=0)
