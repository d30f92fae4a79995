"""What `make` is about: the files, folders and libraries that were named, in a collection or not."""

import os
from collections.abc import Callable

from setupsim.framework.selection import Selection
from setupsim.values.boundary import Boundary
from setupsim.values.diagnostics import Diagnostic, Place
from setupsim.world.bytecode.locations import Locations
from setupsim.world.installation.collections import Collection, Walker
from setupsim.world.installation.model import Installation
from setupsim.world.installation.roots import Root


def select_modules(
    installation: Installation, names: tuple[str, ...], report: Callable[[Diagnostic], None]
) -> Selection:
    """Select without walking the installation's collections, which would take longer than all the rest."""
    disk = installation.disk
    files: list[str] = []
    collections: list[Collection] = []
    for name in names:
        path = name if os.path.isabs(name) else _library(installation, name)
        if path and disk.has_file(disk.respelled(path)):
            files.append(disk.respelled(path))
        elif path == name and disk.is_dir(name):
            collections += _as_collections(installation, name, report)
        elif path == name:
            report(Place(name).error("not-found", "there is no such file or folder"))
        else:
            report(Place().error("not-found", f"the library {name} is not installed"))
    chosen = tuple(sorted(collections, key=lambda collection: collection.name))
    scopes = installation.main, installation.user
    return Selection(False, False, scopes, chosen, chosen, Boundary({}), tuple(dict.fromkeys(files)))


def _library(installation: Installation, name: str) -> str | None:
    """Resolve a name as Racket does `(lib NAME)`."""
    collection, _, file = name.rpartition("/")
    if not collection:
        collection, file = ("mzlib", file) if "." in file else (file, "main")
    file = file.removesuffix(".ss") + ".rkt" if file.endswith(".ss") or "." not in file else file
    path = installation.find_file(collection, file)
    return path and Locations(installation, None).actual_source(path)


def _as_collections(installation: Installation, folder: str, report: Callable[[Diagnostic], None]) -> list[Collection]:
    """Read a folder as if it were linked, so that its info files say what to leave out."""
    root = Root(
        folder, os.path.basename(folder) or folder, is_user=True, lower=False, links_file=installation.user.links
    )
    walker = Walker(installation.disk, installation.info, root, installation.user, keep_doc=False, warn=report)
    found = []
    for collection in walker.collections():
        if collection.problem:
            report(collection.problem)
        else:
            found.append(collection)
    return found
