"""Deleting bytecode that a program in a checkout has written beside an installed source.

While a copy is hidden, Racket's compilation manager puts such bytecode in the overlay. Otherwise it does not, and nor
does a Racket with its configuration built in, or `raco make --no-deps`. Plain Racket would run the checkout's code.
"""

import os
from collections.abc import Container, Iterator
from contextlib import suppress

from setupsim.core.effects import Replaceable
from setupsim.core.paths import child, reroot, unstaged
from setupsim.fs.writing import Files
from setupsim.model.bytecode.stems import source_of_stem
from setupsim.steps.compile.staleness.checker import StalenessChecker


def delete_bytecode_written_in_place(checker: StalenessChecker, since: int) -> list[str]:
    """Delete what may depend on the checkout, and return its sources."""
    installation = checker.installation
    checkout = installation.checkout
    if not checkout.unlinked:
        return []
    skipped = {package.directory for package in checkout.unlinked}
    roots = {root.directory for root in installation.roots if root.directory != installation.main.collects}
    first = checker.locations.roots[0]
    elsewhere = first if os.path.isabs(first) else None  # where this Racket writes, if not beside the source
    tops = (reroot(root, elsewhere) if elsewhere else root for root in roots.union(checkout.link_targets) - skipped)
    folders = (folder for top in tops for folder in _changed_bytecode_folders(top, since, skipped))
    written = {path for folder in folders for path in _changed_files(folder, since)}
    stems = (path.removesuffix(".zo") for path in written if path.endswith(".zo"))
    sources = {stem: source_of_stem(unstaged(stem, elsewhere)) for stem in stems}
    # Only the manager writes a `.dep` file, which shows what a module imports.
    damaged = {
        stem: source
        for stem, source in sources.items()
        if os.path.isfile(source) and (stem + ".dep" not in written or checker.belongs_in_overlay(source))
    }
    for stem in damaged:
        with suppress(OSError):
            files = Files.within(os.path.dirname(stem))
            files.delete(stem + ".zo", Replaceable.BYTECODE)
            files.delete(stem + ".dep", Replaceable.BYTECODE)
    return sorted(damaged.values())


def _changed_bytecode_folders(folder: str, since: int, skipped: Container[str]) -> Iterator[str]:
    """Racket writes bytecode by renaming, which changes its folder. So the files of the others need no look."""
    if folder in skipped:
        return
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.name == "compiled":
                if entry.stat().st_ctime_ns >= since:
                    yield entry.path
            elif entry.is_dir(follow_symlinks=False) and not entry.name.startswith("."):
                yield from _changed_bytecode_folders(entry.path, since, skipped)


def _changed_files(folder: str, since: int) -> Iterator[str]:
    with suppress(OSError):
        paths = [child(folder, name) for name in os.listdir(folder)]
        yield from (path for path in paths if os.lstat(path).st_ctime_ns >= since)
