"""Where a source's bytecode is, and where an import's source is."""

import os

from setupsim.core.boundary import Mode
from setupsim.core.paths import child, is_within, is_within_any, reroot, resolve
from setupsim.model.bytecode.depfile import Import, read_dep
from setupsim.model.bytecode.stems import compiled_stem
from setupsim.model.bytecode.zofile import Bytecode, examine_file
from setupsim.model.installation import Installation
from setupsim.model.probe import SAME

# In the main collects directory.
DRIVER_LIBRARIES = "racket/base.rkt", "racket/promise.rkt", "compiler/private/cm-minimal.rkt", "ffi/unsafe/vm.rkt"


def _place(directory: str, root: str) -> str:
    return reroot(directory, root) if os.path.isabs(root) else resolve(directory, root)


class Locations:
    """A *stem* is the path of a module's .zo and .dep files, less their suffix."""

    def __init__(self, installation: Installation, stage: str | None, mode: Mode | None = None) -> None:
        self._installation = installation
        self._disk = installation.disk
        self._racket = installation.racket
        self._mode = mode
        self._usual_folder = self._racket.compiled_folder if self._racket else "compiled"
        roots = list(self._racket.compiled_roots) if self._racket else []
        if installation.prefix or not roots:
            roots.insert(0, SAME)
        is_cross_build = self._racket and self._racket.compiles_twice  # which needs the first two roots for itself
        self._overlay_root = None if is_cross_build else installation.checkout.bytecode_root
        self._stage = stage
        self.roots = list(dict.fromkeys(roots))
        self._folders: dict[str, list[str]] = {}

    def mode_of(self, path: str) -> str | None:
        """Name the compiler mode for a source, or for the sources of a directory."""
        return self._mode.name if self._mode and not is_within_any(path, self._mode.exempt) else None

    def folder_name(self, path: str) -> str:
        """Give `compiled`, or what takes its place for a source, or for the sources of a directory."""
        mode = self.mode_of(path)
        return os.path.join(self._usual_folder, mode) if mode else self._usual_folder

    def roots_for(self, directory: str) -> list[str]:
        """List the compiled-file roots. A checkout's overlay comes first for what plain Racket shares, or it holds."""
        root = self._overlay_root
        if not root:
            return self.roots
        is_shared = self._installation.checkout.is_shared(self._disk, directory)
        if is_shared or self._disk.is_dir(child(reroot(directory, root), self.folder_name(directory))):
            return [root, *self.roots]
        return self.roots

    def places(self, directory: str) -> list[str]:
        """List the counterpart of `directory` under each compiled-file root. A stage's writable ones come first."""
        live = [_place(directory, root) for root in self.roots_for(directory)]
        return [*(reroot(place, self._stage) for place in live[:2]), *live] if self._stage else live

    def folder_for_racket(self, source: str, bytecode: str | None = None) -> str:
        """Name the folder, below a root, of the bytecode that is given or else is to be written.

        No root can stand for a relative one inside a stage, so there the folder includes it.
        """
        name = self.folder_name(source)
        if not self._stage:
            return name
        directory = os.path.dirname(source)
        for root, folder in zip(self.roots[:2], self.folders(directory), strict=False):
            if bytecode is None or os.path.dirname(bytecode) == folder:
                return name if os.path.isabs(root) else os.path.normpath(os.path.join(root, name))
        return name

    def is_in_relative_root(self, collection: str) -> bool:
        """Say whether a sub-collection is really a compiled-file root such as `zo/8.7`, of any version."""
        tops = {os.path.normpath(root).split(os.sep)[0] for root in self.roots if not os.path.isabs(root)}
        return not tops.isdisjoint(collection.split("/")[1:])

    def folders(self, directory: str) -> list[str]:
        """List where bytecode for `directory` is looked for. It is written to the first."""
        if directory not in self._folders:
            name = self.folder_name(directory)
            self._folders[directory] = [child(place, name) for place in self.places(directory)]
        return self._folders[directory]

    def target(self, source: str) -> str:
        """Give the stem that compiling `source` writes."""
        directory, _, name = source.rpartition(os.sep)
        return child(self.folders(directory)[0], compiled_stem(name))

    def usual_target(self, source: str) -> str:
        """Give the stem that compiling `source` writes where there is no overlay."""
        directory, _, name = source.rpartition(os.sep)
        has_overlay = self.roots_for(directory) is not self.roots
        return child(self.folders(directory)[1 if has_overlay else 0], compiled_stem(name))

    def all_existing(self, source: str) -> list[str]:
        directory, _, name = source.rpartition(os.sep)
        stems = (child(folder, compiled_stem(name)) for folder in self.folders(directory))
        return [stem for stem in stems if self._disk.has_file(stem + ".zo")]

    def targets(self, source: str) -> list[str]:
        """List every stem that is written: a cross build has one for this machine, and then one for its target."""
        directory, _, name = source.rpartition(os.sep)
        count = 2 if self._racket and self._racket.compiles_twice else 1
        return [child(folder, compiled_stem(name)) for folder in self.folders(directory)[:count]]

    def existing(self, source: str) -> str | None:
        directory, _, name = source.rpartition(os.sep)
        stem = compiled_stem(name)
        for folder in self.folders(directory):
            if self._disk.has_file(folder + os.sep + stem + ".zo") and not self._is_left_in_overlay(folder, source):
                return folder + os.sep + stem
        return None

    def _is_left_in_overlay(self, folder: str, source: str) -> bool:
        """Recognize an overlay's bytecode whose source is gone. It is deleted before Racket starts."""
        return bool(self._overlay_root and is_within(folder, self._overlay_root) and not self._disk.has_file(source))

    def imports_of(self, source: str) -> tuple[Import, ...]:
        """List the entries of a module's record, if it has one."""
        stem = self.existing(source)
        record = read_dep(self._disk, stem + ".dep") if stem else None
        return record.imports if record else ()

    def source_of(self, entry: Import) -> str:
        found = self._installation.find_file(entry.collection, entry.file, self.existing) if entry.collection else None
        path = found or resolve(self._installation.main.collects, entry.collection, entry.file)
        return self.actual_source(path)

    def actual_source(self, path: str) -> str:
        """Find the file that a required path means: it may end in .ss, or be spelled otherwise on this disk."""
        if self._disk.has_file(path):
            return path
        spellings = [path, path.removesuffix(".rkt") + ".ss"] if path.endswith(".rkt") else [path]
        return next(filter(self._disk.has_file, map(self._disk.respelled, spellings)), path)

    def examine(self, stem: str) -> Bytecode:
        return examine_file(self._disk, stem + ".zo")

    def compiled_hash(self, stem: str | None, machine: str | None) -> str:
        """Give what a Racket that compiles for `machine` records of a module, in all that is made from it."""
        if not stem or not self._disk.is_file(stem + ".zo"):
            return ""
        record = read_dep(self._disk, stem + ".dep")
        if record and self._racket and record.version == self._racket.version and record.machine in (machine, None):
            return record.compiled_hash(self.examine(stem).digest)
        return self.examine(stem).digest
