"""Modules that more than one package provides."""

from collections.abc import Iterable, Iterator
from itertools import combinations

from setupsim.core.diagnostics import Place
from setupsim.core.paths import child
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FILE, FOLDER
from setupsim.model.info.fields import is_collection_name
from setupsim.model.info.file import INFO_NAMES
from setupsim.model.packages import Package
from setupsim.steps.common.clashes import Clash, platform_in_name

_Providers = dict[str, list[tuple[Package, str]]]


def is_module_name(name: str) -> bool:
    """Say whether a file counts as something that its package provides."""
    return name.endswith((".rkt", ".ss", ".scrbl")) and name not in INFO_NAMES


def duplicate_modules(disk: Disk, packages: Iterable[Package]) -> Iterator[Clash]:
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
            yield from _clashes(f"{collection}/{name}", {package.name: path for package, path in providers})


def _clashes(module: str, files: dict[str, str]) -> Iterator[Clash]:
    for first, second in combinations(sorted(files), 2):
        place = Place(files[second], 1, 0)
        message = f"the module {module} is provided by {first} and by {second}"
        if platform_in_name(first).excludes(platform_in_name(second)):
            advice = (
                "have a package depend on each with #:platform; install-platform is only for libraries and shared files"
            )
            message += ", though they seem to be for different platforms"
            yield Clash(place.warning("module-clash", message, advice), frozenset(files), module)
        else:
            advice = "rename it in one, or remove one package"
            yield Clash(place.error("module-clash", message, advice), frozenset([first, second]), module)
