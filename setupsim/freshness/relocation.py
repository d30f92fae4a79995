"""Recognizing bytecode that was copied or moved along with its source.

A `.dep` file names a relative import by where it led when the module was compiled. After a copy, that is still the
original's file, and Racket goes on checking that one.
"""

import os
import re
from collections.abc import Iterator

from setupsim.values.paths import resolve
from setupsim.world.bytecode.depfile import Import
from setupsim.world.bytecode.mentions import quoted_files
from setupsim.world.disk.view import Disk

_DEPTH = 4  # of a guess, up and down


def misdirected_import(disk: Disk, source: str, imports: list[str], entries: tuple[Import, ...]) -> str | None:
    """A file that `source` would use now, if the record has a namesake from elsewhere in its place."""
    directory, quoted = source.rpartition(os.sep)[0], dict[str, list[str]]()
    for name in quoted_files(disk, source):
        quoted.setdefault(_file_name(name), []).append(name)
    for used, entry in zip(imports, entries, strict=True):
        names = quoted.get(_file_name(used), []) if quoted else []
        if not names and entry.collection and not entry.external:
            continue
        if any(resolve(directory, name) == used for name in names):
            continue
        if any(disk.real(place) == disk.real(used) for name in names for place in _places(disk, directory, name)):
            continue
        for name in *names, *(_guesses(used) if entry.external or not entry.collection else ()):
            places = _places(disk, directory, name)
            if places and {*map(disk.real, places)}.isdisjoint(map(disk.real, (source, *imports))):
                if not entry.collection or _has_twin(disk, source, name, used):
                    return places[0]
                if name in names and not _names_by_collection(disk, source, entry):
                    return places[0]
            elif not places and name in names and name.startswith(os.pardir) and not entry.collection:
                return resolve(directory, name)
    return None


def _file_name(path: str) -> str:
    name = path.rpartition(os.sep)[2]
    return name[:-2] + "rkt" if name.endswith(".ss") else name


def _places(disk: Disk, directory: str, name: str) -> list[str]:
    """Either suffix means both, and ".." may leave a linked directory by its real parent."""
    base, suffix = os.path.splitext(name)
    spellings = (base + ".rkt", base + ".ss") if suffix in (".rkt", ".ss") else (name,)
    found = ([resolve(start, spelling) for spelling in spellings] for start in (directory, disk.real(directory)))
    return [path for paths in found if (path := next(filter(disk.is_file, paths), None))]


def _guesses(used: str) -> Iterator[str]:
    """Relative paths that a macro may have computed."""
    parts = used.split(os.sep)[1:]
    for ups in range(_DEPTH):
        for downs in range(1, min(_DEPTH, len(parts)) + 1):
            yield os.path.join(*[os.pardir] * ups, *parts[-downs:])


def _has_twin(disk: Disk, source: str, name: str, used: str) -> bool:
    """Whether a file like `source` stands where `name` would lead from to `used`."""
    parts = os.path.normpath(name).split(os.sep)
    ups = parts.count(os.pardir)
    common = resolve(used, *[os.pardir] * (len(parts) - ups))
    twin = resolve(common, *source.split(os.sep)[-ups - 1 :])
    return disk.is_file(twin) and (name in quoted_files(disk, twin)) == (name in quoted_files(disk, source))


def _names_by_collection(disk: Disk, source: str, entry: Import) -> bool:
    """If so, a relative path with the same file name is there by chance: in a comment, say."""
    top = re.escape(os.fsencode(entry.collection.partition("/")[0]))
    module = re.escape(os.fsencode(f"{entry.collection}/{os.path.splitext(entry.file)[0]}".removesuffix("/main")))
    return bool(re.search(rb'(?<![\w/-])%b(?![\w/-])|\(lib\s[^()]*"%b[/"]' % (module, top), disk.read(source)))
