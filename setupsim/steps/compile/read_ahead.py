"""Reading a whole installation's modules in a second process, while the first finds and selects the collections.

It derives values from single files: just so many that both processes have about the same work.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from setupsim.core.options import Options
from setupsim.core.paths import MODULE_SUFFIXES, resolve
from setupsim.fs.background import background_map
from setupsim.fs.cache import ValuesByDirectory
from setupsim.model.bytecode.depfile import read_dep
from setupsim.model.bytecode.locations import Locations
from setupsim.model.bytecode.mentions import quoted_files
from setupsim.model.installation import Installation


@contextmanager
def reading_ahead(installation: Installation, options: Options) -> Iterator[None]:
    """Within the body, the derived values of each top-level collection arrive in the order of their names."""
    names = sorted(installation.search_path.value.tops) if _has_much_to_read(installation, options) else []
    derive = partial(_derive_values, installation, Locations(installation, None))
    with background_map(derive, names) as values, installation.disk.cache.derived.expecting(names, values):
        yield


def _has_much_to_read(installation: Installation, options: Options) -> bool:
    """Return whether a whole installation is to be compiled, and the cache has nothing of it yet."""
    is_partial = options.modules or options.collections or options.packages or options.only or options.avoid_main
    if is_partial or installation.prefix or not options.zo:
        return False
    base = resolve(installation.main.collects, "racket/base.rkt")
    return installation.disk.is_file(base) and not installation.disk.knows("digest", base)


def _derive_values(installation: Installation, locations: Locations, name: str) -> ValuesByDirectory:
    disk = installation.disk
    for source in _sources_below(installation.search_path.value.tops[name]):
        with suppress(OSError):  # the first process will meet it too
            if stem := locations.existing(source):
                read_dep(disk, stem + ".dep")
                locations.examine(stem)
                quoted_files(disk, source)
    return disk.cache.derived.take_new()


def _sources_below(tops: list[str]) -> Iterator[str]:
    for top in tops:
        for folder, folders, files in os.walk(top):
            folders[:] = [name for name in folders if name not in ("compiled", "doc") and not name.startswith(".")]
            yield from (os.path.join(folder, name) for name in files if name.endswith(MODULE_SUFFIXES))
