"""Selection for `make`: the files, folders and libraries that were named, in a collection or not."""

import os
from collections.abc import Callable, Iterable

from setupsim.core.boundary import Boundary
from setupsim.core.diagnostics import Diagnostic, Place
from setupsim.core.options import Options
from setupsim.core.paths import is_within_any
from setupsim.model.bytecode.locations import Locations
from setupsim.model.collections import Collection, Walker
from setupsim.model.info.file import Info
from setupsim.model.installation import Installation
from setupsim.model.roots import Root
from setupsim.steps.common.selection import Selection
from setupsim.targets.checkout.finding import is_in_another_worktree


def select_modules(installation: Installation, options: Options, report: Callable[[Diagnostic], None]) -> Selection:
    """Select without walking the installation's collections, which would take longer than all the rest."""
    disk = installation.disk
    files: list[str] = []
    collections: list[Collection] = []
    for name in _names(installation, options):
        path = name if os.path.isabs(name) else _library(installation, name)
        if path and disk.has_file(disk.respelled(path)):
            files.append(disk.respelled(path))
        elif path == name and disk.is_dir(name):
            collections += _as_collections(installation, name, report, is_whole=options.purpose == "test")
        elif path == name:
            report(Place(name).error("not-found", "there is no such file or folder"))
        else:
            report(Place().error("not-found", f"the library {name} is not installed"))
    chosen = tuple(sorted(collections, key=lambda collection: collection.name))
    scopes = installation.main, installation.user
    return Selection(
        whole=False,
        tidy=False,
        scopes=scopes,
        collections=chosen,
        requested=chosen,
        boundary=Boundary({}),
        files=tuple(dict.fromkeys(files)),
    )


def _names(installation: Installation, options: Options) -> Iterable[str]:
    """`exec` builds the whole checkout. `test` tidies all of it, so that no test passes on what is left over."""
    packages = [package.directory for package in installation.checkout.packages]
    if options.purpose == "exec":
        has_modules = any(name.endswith(".rkt") for name in installation.disk.entries(options.modules[0]))
        return packages or (options.modules if has_modules and options.modules[0] != os.path.expanduser("~") else ())
    if options.purpose == "test":
        is_covered = (is_within_any(name, packages) and installation.disk.exists(name) for name in options.modules)
        return [*packages, *(name for name, covered in zip(options.modules, is_covered, strict=True) if not covered)]
    return options.modules


def _library(installation: Installation, name: str) -> str | None:
    """Resolve a name as Racket does `(lib NAME)`."""
    collection, _, file = name.rpartition("/")
    if not collection:
        collection, file = ("mzlib", file) if "." in file else (file, "main")
    if file.endswith(".ss") or "." not in file:
        file = file.removesuffix(".ss") + ".rkt"
    path = installation.find_file(collection, file)
    return path and Locations(installation, None).actual_source(path)


def _as_collections(
    installation: Installation, folder: str, report: Callable[[Diagnostic], None], *, is_whole: bool
) -> list[Collection]:
    """Read a folder as if it were linked, so that its info files say what to leave out, unless it `is_whole`."""

    def load(directory: str) -> Info:
        info = installation.info(directory)
        if not is_whole:
            return info
        kept = {name: value for name, value in info.fields.items() if not name.startswith("compile-omit-")}
        return info._replace(fields=kept, problem=None)  # raco test reports it, if it reads that file

    root = Root(
        folder, os.path.basename(folder) or folder, is_user=True, lower=False, links_file=installation.user.links
    )
    walker = Walker(installation.disk, load, root, installation.user, keep_doc=False, warn=report)
    found = []
    for collection in walker.collections():
        if is_in_another_worktree(installation.disk, collection.directory, [folder]):
            continue
        if collection.problem:
            report(collection.problem)
        else:
            found.append(collection)
    return found
