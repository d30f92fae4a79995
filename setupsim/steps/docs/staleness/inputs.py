"""A manual's inputs that its bytecode does not cover: data files, images, and modules that examples load."""

import os

from setupsim.core.graphs import reachable
from setupsim.core.paths import is_within
from setupsim.fs.recording import Recording
from setupsim.fs.traces import UNKNOWN, Trace
from setupsim.model.bytecode.depfile import read_dep
from setupsim.model.bytecode.locations import Locations
from setupsim.model.bytecode.mentions import mentioned_files
from setupsim.model.bytecode.stems import compiled_stem
from setupsim.model.installation import Installation
from setupsim.steps.common.ignore_policy import IgnorePolicy


def undeclared_inputs(
    installation: Installation, bytecode: Locations, source: str, destination: str, recording: Recording, started: int
) -> Trace:
    """Select the paths that a manual touched and that no other record covers. The builder began at `started`.

    These are recorded when it is rendered. For a path that may not exist, use `content_of` from fs/traces.py.
    """
    disk = installation.disk
    policy = IgnorePolicy(installation)
    modules = _imported(installation, bytecode, source).items()
    followed = {file for module, stem in modules for file in (module, stem + ".zo", stem + ".dep")}
    touched = recording.trace_as_read(disk, installation.home_of(source))
    inputs = policy.for_manual(touched, source, destination, followed)
    # A module that is only loaded by an example may be edited and not compiled.
    for file in [file for path in inputs for file in _sources_beside(installation, path)]:
        inputs[file] = disk.digest(file) if disk.changed(file) < started else UNKNOWN
    if not bytecode.existing(source) and disk.is_file(source):
        return Trace((path, disk.digest(path)) for path in mentioned_files(disk, source)).merged(inputs)
    return inputs


def saved_since_compiling(installation: Installation, bytecode: Locations, source: str, started: int) -> Trace:
    """List the modules whose source differed from their bytecode while the builder ran, from `started` on.

    Racket's loader prefers a newer source. If that edit is undone, only this record shows that the pages are wrong.
    """
    disk = installation.disk
    inputs = Trace()
    for module, stem in _imported(installation, bytecode, source).items():
        record = read_dep(disk, stem + ".dep")
        if disk.changed(module) >= started:
            inputs[module] = UNKNOWN
        elif record and disk.is_file(module) and disk.digest(module) != record.source_hash:
            inputs[module] = disk.digest(module)
    return inputs


def _imported(installation: Installation, bytecode: Locations, source: str) -> dict[str, str]:
    """Return the stems of a module and of all that it imports, as far as that is the user's or in its own package."""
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
