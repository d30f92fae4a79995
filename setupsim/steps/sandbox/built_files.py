"""Finding what setup has built in a copy of a package, and can build again."""

import os
from contextlib import suppress

from setupsim.fs.disk import Disk
from setupsim.fs.observations import FILE, FOLDER
from setupsim.fs.trees import walk
from setupsim.model.bytecode.zofile import is_compilers_output
from setupsim.steps.docs.records.generated import generated_files, was_rendered_here


def built_files(disk: Disk, path: str) -> list[str]:
    """List the bytecode and the files of rendered manuals, at and below `path`."""
    below = [(path, FOLDER if disk.is_dir(path) else FILE)]
    with suppress(OSError):
        below += walk(disk, path, keep_links=True)
    built = [each for each, kind in below if kind == FILE and is_compilers_output(disk, each)]
    for folder in (each for each, kind in below if kind == FOLDER and was_rendered_here(disk, each)):
        built += generated_files(disk, folder)
    return built + [each for each, _ in below if os.path.basename(each) == "synced.rktd"]
