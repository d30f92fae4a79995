"""Where a source's bytecode is, and where an import's source is."""

import os
import re

from setupsim.values.paths import child, reroot, resolve
from setupsim.world.bytecode.depfile import Import, read_dep
from setupsim.world.bytecode.zofile import Bytecode, examine_file
from setupsim.world.installation.model import Installation
from setupsim.world.probe import SAME

# Racket names a temporary file after the line of racket/file.rkt that makes it, and the time.
_COMPILER_TEMPORARY = re.compile(r"(.*file\.rkt-[0-9]+-[0-9]+_|rkttmp)[0-9]{13,}(-[0-9]+)?")


def compiled_stem(name: str) -> str:
    """The name of a source's .zo and .dep files, less their suffix."""
    base, _, suffix = name.rpartition(".")
    return f"{base}_{suffix}" if base else name


def is_compiler_temporary(name: str) -> bool:
    return _COMPILER_TEMPORARY.fullmatch(name) is not None


class Locations:
    """A *stem* is the path of a module's .zo and .dep files, less their suffix."""

    def __init__(self, installation: Installation, stage: str | None) -> None:
        self._installation, self._disk = installation, installation.disk
        racket = installation.racket
        self.folder = racket.compiled_folder if racket else "compiled"
        roots = racket.compiled_roots if racket else ()
        first = [stage] if stage else [SAME] if installation.prefix or not racket else []
        self._roots = list(dict.fromkeys([*first, *roots]))
        self._folders: dict[str, list[str]] = {}

    def folders(self, directory: str) -> list[str]:
        """Where bytecode for `directory` is looked for. It is written to the first."""
        if directory not in self._folders:
            self._folders[directory] = [
                resolve(reroot(directory, root), self.folder)
                if os.path.isabs(root)
                else resolve(directory, root, self.folder)
                for root in self._roots
            ]
        return self._folders[directory]

    def target(self, source: str) -> str:
        directory, _, name = source.rpartition(os.sep)
        return child(self.folders(directory)[0], compiled_stem(name))

    def existing(self, source: str) -> str | None:
        directory, _, name = source.rpartition(os.sep)
        stem = compiled_stem(name)
        for folder in self.folders(directory):
            if stem + ".zo" in self._disk.entries(folder):
                return folder + os.sep + stem
        return None

    def source_of(self, entry: Import) -> str:
        found = self._installation.find_file(entry.collection, entry.file, self.existing) if entry.collection else None
        path = found or resolve(self._installation.main.collects, entry.collection, entry.file)
        if path.endswith(".rkt") and not self._disk.has_file(path) and self._disk.has_file(path[:-4] + ".ss"):
            return path[:-4] + ".ss"
        return path

    def examine(self, stem: str) -> Bytecode:
        return examine_file(self._disk, stem + ".zo")

    def compiled_hash(self, stem: str | None) -> str:
        """What Racket records of a compiled module, in the modules and manuals that are made from it."""
        if not stem or not self._disk.is_file(stem + ".zo"):
            return ""
        record, racket = read_dep(self._disk, stem + ".dep"), self._installation.racket
        if record and racket and record.version == racket.version and record.machine in (racket.machine, None):
            return (record.assumed_hash or self.examine(stem).digest) + record.imports_hash
        return self.examine(stem).digest
