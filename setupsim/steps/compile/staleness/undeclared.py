"""The modules that were loaded while a module was compiled, and that Racket's own record lacks."""

import os
from collections.abc import Callable, Iterable

from setupsim.core.graphs import reachable
from setupsim.core.paths import is_within
from setupsim.model.bytecode.depfile import Import
from setupsim.model.installation import Installation
from setupsim.steps.compile.staleness.verdicts import Recorded

ImportsOf = Callable[[str], Iterable[str]]


def undeclared_loads(source: str, module: Recorded, used: Iterable[str], imports_of: ImportsOf) -> list[str]:
    """List the modules that were loaded, as by `dynamic-require`, and that no import leads to."""
    missing = set(used) - {source}
    for each in reachable(module.modules, imports_of):
        missing.discard(each)
        if not missing:
            break
    return sorted(missing)


def as_import(installation: Installation, source: str) -> Import:
    """Name a module of the installation by its collection, so that the record is good in another copy of that."""
    directory, file = os.path.split(source)
    # Racket itself asks for a language's main module, which need not exist, in case it has a reader.
    is_library = installation.is_in_main_scope(source) or not installation.disk.is_file(source)
    if is_library:
        for name, tops in installation.search_path.value.tops.items():
            for top in tops:
                if is_within(directory, top):
                    return Import(name + directory[len(top) :].replace(os.sep, "/"), file)
    return Import("", source)
