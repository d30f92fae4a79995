"""Recognizing a record that was copied or moved along with its source.

A `.dep` file names a relative import by where it led when the module was compiled. After a copy, that is still the
original's file, and Racket goes on checking that one. So each entry is compared with the paths in the source's text.
"""

import os
import re
from functools import lru_cache

from setupsim.core.paths import resolve
from setupsim.fs.disk import Disk
from setupsim.model.bytecode.depfile import Import
from setupsim.model.bytecode.mentions import quoted_files
from setupsim.steps.compile.staleness.verdicts import Recorded


def misdirected_import(disk: Disk, source: str, module: Recorded) -> str | None:
    """Find a file that the source names, where the record has a file of the same name from elsewhere."""
    quoted = _quoted_by_name(disk, source)
    if not quoted:
        return None
    for used, entry in zip(module.imports, module.record.imports, strict=True):
        names = quoted.get(_file_name(used))
        if not names or _leads_to(disk, source, names, used, entry):
            continue
        recorded = set(map(disk.real, (source, *module.imports)))
        for name in names:
            places = _places(disk, source, name, entry)
            is_other_file = places and recorded.isdisjoint(map(disk.real, places))
            if is_other_file and not (entry.collection and _names_by_collection(disk, source, entry)):
                return places[0]
    return None


def unexplained_import(disk: Disk, source: str, module: Recorded) -> str | None:
    """Find an entry that a macro may have reached by a relative path, so that nothing says where it would lead now."""
    for used, entry in zip(module.imports, module.record.imports, strict=True):
        if entry.collection and not entry.external:
            continue
        if _leads_to(disk, source, _quoted_by_name(disk, source).get(_file_name(used), []), used, entry):
            continue
        if not entry.collection or _has_same_name_nearby(disk, source, used, entry):
            return used
    return None


def imports_now_outside_their_collection(disk: Disk, source: str, module: Recorded) -> list[str]:
    """List the relative imports that were compiled as part of a collection, and that a link now gives another path.

    To Racket, each path is a module of its own. The bytecode cannot tell them apart, since they were one for it.
    """
    directory = source.rpartition(os.sep)[0] + os.sep
    names = (name for name in quoted_files(disk, source) if directory + name not in module.imports)
    paths = [path for name in names if (path := resolve(directory, name)) not in module.imports]
    if not paths:
        return []
    return [
        path
        for used, entry in zip(module.imports, module.record.imports, strict=True)
        if entry.collection and not entry.external
        for path in paths
        if _file_name(path) == _file_name(used) and disk.is_same(path, used)
    ]


def _quoted_by_name(disk: Disk, source: str) -> dict[str, list[str]]:
    quoted: dict[str, list[str]] = {}
    for name in quoted_files(disk, source):
        quoted.setdefault(_file_name(name), []).append(name)
    return quoted


@lru_cache(4096)
def _file_name(path: str) -> str:
    name = os.path.basename(path)
    return name.removesuffix(".ss") + ".rkt" if name.endswith(".ss") else name


def _leads_to(disk: Disk, source: str, names: list[str], used: str, entry: Import) -> bool:
    directory = source.rpartition(os.sep)[0] + os.sep
    if used.removeprefix(directory) in names or any(resolve(directory, name) == used for name in names):
        return True
    return any(disk.is_same(place, used) for name in names for place in _places(disk, source, name, entry))


def files_beside_a_link(disk: Disk, source: str) -> list[str]:
    """List the files that a source reaches by ".." only since it is named through a symbolic link."""
    names = (name for name in quoted_files(disk, source) if os.pardir in name)
    found = [_candidates(disk, source, name) for name in names]
    return [disk.real(files[0]) for files in found if files and not disk.is_same(files[0], files[-1])]


def _places(disk: Disk, source: str, name: str, entry: Import) -> list[str]:
    """List the files that a relative path may mean. A require leaves a link by its own parent, if it can."""
    files = _candidates(disk, source, name)
    return files if entry.external else files[:1]


def _candidates(disk: Disk, source: str, name: str) -> list[str]:
    """Either suffix means both, and ".." may leave a link by its own parent or by its target's."""
    base, suffix = os.path.splitext(name)
    spellings = (base + ".rkt", base + ".ss") if suffix in (".rkt", ".ss") else (name,)
    directory = os.path.dirname(source)
    found = []
    for start in directory, disk.real(directory):
        existing = [path for spelling in spellings if disk.is_file(path := resolve(start, spelling))]
        found += existing[:1]
    return found


def _has_same_name_nearby(disk: Disk, source: str, used: str, entry: Import) -> bool:
    """Return whether the source's own collection has a different file at this included file's relative path."""
    inner = *entry.collection.split("/")[1:], entry.file
    directory = os.path.dirname(source)
    candidates = resolve(directory, *inner), resolve(directory, os.pardir, *inner)
    return any(disk.is_file(path) and not disk.is_same(path, used) for path in candidates)


def _names_by_collection(disk: Disk, source: str, entry: Import) -> bool:
    """Return whether the source names the entry as a library, so that a similar relative path is a coincidence."""
    top = re.escape(os.fsencode(entry.collection.partition("/")[0]))
    module = re.escape(os.fsencode(f"{entry.collection}/{os.path.splitext(entry.file)[0]}".removesuffix("/main")))
    return bool(re.search(rb'(?<![\w/-])%b(?![\w/-])|\(lib\s[^()]*"%b[/"]' % (module, top), disk.read(source)))
