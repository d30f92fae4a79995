"""What a manual reads while it runs, and its bytecode does not stand for: data, images, examples' modules."""

import os

from setupsim.engine.disk import Disk
from setupsim.engine.inputs import ABSENT, is_content
from setupsim.values.graphs import reachable
from setupsim.values.paths import child, is_within, reroot
from setupsim.world.bytecode.depfile import read_dep
from setupsim.world.bytecode.locations import Locations, compiled_stem
from setupsim.world.bytecode.mentions import MODULE_SUFFIXES, mentioned_files
from setupsim.world.installation.info_caches import own_tables
from setupsim.world.installation.model import Installation

_SYSTEM_DIRECTORIES = "/dev", "/etc", "/proc", "/sys"


def watched_directories(installation: Installation, collections: list[str]) -> list[tuple[str, bool]]:
    """Say of some directories whether reads in them are of interest, the deepest first. Those anywhere else are."""
    layout = installation.layout
    main = [root.directory for root in installation.roots if not (root.is_user or root.links_file)]
    main += layout.search("pkgs-search-dirs", layout.main.pkgs)
    roots = installation.racket.compiled_roots if installation.racket else ()
    main += [reroot(directory, root) for root in roots if os.path.isabs(root) for directory in main]
    others = *layout.search("doc-search-dirs", layout.main.doc), layout.main.lib, layout.user.doc, *_SYSTEM_DIRECTORIES
    rules = dict.fromkeys([*main, *others], False) | {"/dev/shm": True}
    rules.update((root.directory, True) for root in installation.roots if root.is_user)
    for directory in collections:
        package = installation.package_of(directory)
        rules[package.directory if package else directory] = True
    return sorted(rules.items(), key=lambda rule: -len(rule[0]))


def undeclared_inputs(
    installation: Installation, bytecode: Locations, source: str, destination: str, read: dict[str, str], started: int
) -> dict[str, str]:
    """Choose, of what was `read` by a builder that `started` then, that which nothing else follows."""
    disk = installation.disk
    modules = _imported(installation, bytecode, source).items()
    followed = {file for module, stem in modules for file in (module, stem + ".zo", stem + ".dep")}
    followed |= own_tables(installation)
    home = installation.home_of(source)
    # A scope's `doc` is all the builder's, but a package's may hold sources too.
    builders = destination if is_within(destination, home) else os.path.dirname(destination)
    inputs = {}
    for path, state in read.items():
        if path in followed or is_within(path, builders) or _is_of_a_manual(disk, path):
            continue
        if is_content(state) or (not is_within(destination, path) and _is_own_look(installation, home, path, state)):
            inputs[path] = state
            # A module that is only loaded by an example may be edited and not compiled.
            for file in _sources_beside(installation, path):
                inputs[file] = disk.digest(file) if disk.changed(file) < started else ""
    if not bytecode.existing(source) and disk.is_file(source):
        return {path: disk.digest(path) for path in mentioned_files(disk, source)} | inputs
    return inputs


def saved_since_compiling(installation: Installation, bytecode: Locations, source: str, started: int) -> dict[str, str]:
    """List the modules that a builder which `started` then may have loaded from a text that is not their bytecode's.

    Racket's loader prefers a newer source. If that save is undone, only this shows that the pages are wrong.
    """
    disk = installation.disk
    inputs = {}
    for module, stem in _imported(installation, bytecode, source).items():
        record = read_dep(disk, stem + ".dep")
        if disk.changed(module) >= started:
            inputs[module] = ""
        elif record and disk.is_file(module) and disk.digest(module) != record.source_hash:
            inputs[module] = disk.digest(module)
    return inputs


def _is_own_look(installation: Installation, home: str, path: str, state: str) -> bool:
    """Tell a manual's mere look at a path from the many that the loader and the builder take."""
    if path.endswith((".zo", ".so", ".dylib", ".dll", ".sxref")) or "compiled" in path.split(os.sep):
        return False
    if path.endswith(MODULE_SUFFIXES) and state != ABSENT:  # it is followed if it is loaded
        return False
    if is_within(path, home):
        return True
    package = installation.package_of(os.path.dirname(path))
    if not package or "doc" in os.path.relpath(path, package.directory).split(os.sep):
        return False
    return not any(os.path.dirname(path) == root.directory and not root.name for root in installation.roots)


def _is_of_a_manual(disk: Disk, path: str) -> bool:
    """Recognize the builder's records of another manual, which are followed through this one's."""
    return path.endswith((".sxref", "blueboxes.rktd")) and disk.is_file(child(os.path.dirname(path), "in.sxref"))


def _imported(installation: Installation, bytecode: Locations, source: str) -> dict[str, str]:
    """Give the stems of a module and of all that it imports, as far as that is the user's or in its own package."""
    package = installation.package_of(os.path.dirname(source))

    def is_followed(used: str) -> bool:
        return not installation.is_in_main_scope(used) or bool(package and is_within(used, package.directory))

    modules = reachable([source], lambda module: map(bytecode.source_of, bytecode.imports_of(module)), is_followed)
    return {module: stem for module in modules if (stem := bytecode.existing(module))}


def _sources_beside(installation: Installation, path: str) -> list[str]:
    folder, name = os.path.split(path)
    directory = os.path.dirname(folder)
    names = installation.disk.entries(directory) if name.endswith(".zo") else {}
    return [os.path.join(directory, each) for each in names if compiled_stem(each) + ".zo" == name]
