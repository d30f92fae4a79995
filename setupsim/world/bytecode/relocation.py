"""Recognizing bytecode that was copied along with its source.

A `.dep` file names a relative import by where it led when the module was compiled. After a copy, that is still the
original's file, and Racket goes on checking that one.
"""

import os

from setupsim.values.paths import resolve
from setupsim.world.bytecode.depfile import Import
from setupsim.world.bytecode.mentions import mentions
from setupsim.world.disk.view import Disk


def misdirected_import(disk: Disk, source: str, imports: list[str], entries: tuple[Import, ...]) -> str | None:
    """A file that `source` names, if the record has a namesake from elsewhere in its place."""
    directory = source.rpartition(os.sep)[0]
    for mention in mentions(disk, source):
        meant = resolve(directory, mention.name)
        if meant in imports:
            continue
        # ".." leaves a linked directory by its real parent.
        places = [path for path in (meant, resolve(disk.real(directory), mention.name)) if disk.is_file(path)]
        tail = os.sep + os.path.basename(meant)
        namesakes = {used: entry for used, entry in zip(imports, entries, strict=True) if used.endswith(tail)}
        if places and not {*map(disk.real, places)} & {*map(disk.real, namesakes)}:
            for used, entry in namesakes.items():
                if not entry.collection or _has_twin(disk, source, mention.name, used):
                    return places[0]
    return None


def _has_twin(disk: Disk, source: str, name: str, used: str) -> bool:
    """Whether a file like `source` stands where `name` would lead from to `used`. If not, the names agree by chance."""
    parts = os.path.normpath(name).split(os.sep)
    ups = parts.count(os.pardir)
    common = resolve(used, *[os.pardir] * (len(parts) - ups))
    return disk.is_file(resolve(common, *source.split(os.sep)[-ups - 1 :]))
