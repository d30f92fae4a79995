"""Modules that more than one package provides."""

from collections.abc import Iterable, Iterator

from setupsim.values.diagnostics import Diagnostic, Place
from setupsim.values.paths import child
from setupsim.world.disk.observations import FILE, FOLDER
from setupsim.world.disk.view import Disk
from setupsim.world.info.fields import is_collection_name
from setupsim.world.info.file import INFO_NAMES
from setupsim.world.installation.packages import Package

_Providers = dict[str, list[tuple[Package, str]]]


def is_module_name(name: str) -> bool:
    """Whether a file counts as something that its package provides."""
    return name.endswith((".rkt", ".ss", ".scrbl")) and name not in INFO_NAMES


def duplicate_modules(disk: Disk, packages: Iterable[Package]) -> Iterator[Diagnostic]:
    collections: _Providers = {}
    for package in packages:
        if package.collection:
            collections.setdefault(package.collection, []).append((package, package.directory))
        else:
            for name, kind in disk.entries(package.directory).items():
                if kind == FOLDER:
                    collections.setdefault(name, []).append((package, child(package.directory, name)))
    # Only where packages share a directory's name is there anything to compare.
    pending = list(collections.items())
    while pending:
        collection, places = pending.pop()
        if len(places) < 2 or not is_collection_name(collection):
            continue
        folders: _Providers = {}
        modules: _Providers = {}
        for package, directory in places:
            for name, kind in disk.entries(directory).items():
                path = child(directory, name)
                if kind == FOLDER and not disk.link_target(path):
                    folders.setdefault(f"{collection}/{name}", []).append((package, path))
                elif kind == FILE and is_module_name(name):
                    modules.setdefault(name[:-3] + ".rkt" if name.endswith(".ss") else name, []).append((package, path))
        pending += folders.items()
        for name, providers in modules.items():
            names = sorted({package.name for package, _ in providers})
            if len(names) > 1:
                message = f"the module {collection}/{name} is provided by {' and by '.join(names)}"
                yield Place(providers[-1][1], 1, 0).error(
                    "module-clash", message, "rename it in one, or remove one package"
                )
