"""Which of the files in a view, after a setup, are a package's own."""

import hashlib
import os
from collections.abc import Iterator
from stat import S_IMODE, S_ISDIR, S_ISLNK, S_ISREG
from typing import NamedTuple

from setupsim.core.actions import INSTALLER_KINDS, Action
from setupsim.core.diagnostics import Diagnostic, Place
from setupsim.core.paths import is_within_any, reroot
from setupsim.fs.observations import FILE, FOLDER, LINK
from setupsim.model.installation import Installation
from setupsim.report.groups import outermost
from setupsim.tools.package.tables import is_shared
from setupsim.tools.rehearse.writable_folders import collection_folders, installation_area


class StagedFile(NamedTuple):
    """A file, a link or an empty folder of a stage."""

    path: str  # where it finally is
    kind: str
    mode: int
    modified: int
    data: bytes = b""  # a link's target

    @property
    def digest(self) -> str:
        """Return its content as a snapshot does."""
        return os.fsdecode(self.data) if self.kind == LINK else hashlib.sha1(self.data).hexdigest()


def items_at(path: str, final: str) -> Iterator[StagedFile]:
    """Read a file or a tree, which is to be at `final`."""
    status = os.lstat(path)
    mode = S_IMODE(status.st_mode) & ~0o022
    if S_ISLNK(status.st_mode):
        yield StagedFile(final, LINK, 0, status.st_mtime_ns, os.fsencode(os.readlink(path)))
    elif S_ISREG(status.st_mode):
        with open(path, "rb") as stream:
            yield StagedFile(final, FILE, mode, status.st_mtime_ns, stream.read())
    elif S_ISDIR(status.st_mode):
        names = sorted(os.listdir(path))
        if not names:
            yield StagedFile(final, FOLDER, mode, status.st_mtime_ns)
        for name in names:
            yield from items_at(os.path.join(path, name), os.path.join(final, name))


class FileClassifier:
    """Sorts what a setup did into a package's own, and what is left out with a warning."""

    def __init__(self, installation: Installation, directories: dict[str, str]) -> None:
        """`directories` are those of the packages that are being staged, by name."""
        self._installation = installation
        roots = installation.racket.compiled_roots if installation.racket else ()
        self._compiled_roots = list(filter(os.path.isabs, roots))
        self._trees = {
            name: [directory, *(reroot(directory, root) for root in self._compiled_roots)]
            for name, directory in directories.items()
        }
        self._all_trees = [os.path.realpath(tree) for trees in self._trees.values() for tree in trees]
        self._modules = list(map(os.path.realpath, [*collection_folders(installation), *self._compiled_roots]))
        self._area = installation_area(installation)
        self.warnings: list[Diagnostic] = []

    def paths_of(self, name: str, actions: list[Action]) -> list[str]:
        """List the files and trees that are a package's."""
        own = [action for action in actions if action.package == name]
        declared = [path for action in own if action.kind != "compile" for path in action.installs]
        trees = [path for path in (*self._trees[name], *declared) if not is_shared(self._installation, path)]
        covered = [*self._all_trees, *map(_resolved, trees)]
        made = [path for action in own for path in self._made_by(action, covered)]
        return [path for path in dict.fromkeys([*trees, *made]) if os.path.lexists(path)]

    def _made_by(self, action: Action, covered: list[str]) -> Iterator[str]:
        """Yield what the package's own code has made elsewhere in the installation."""
        if not action.observed or action.kind not in ("compile", *INSTALLER_KINDS):
            return
        created, modified, deleted = (
            [path for path in paths if not is_within_any(path, covered) and not is_shared(self._installation, path)]
            for paths in action.observed
        )
        bytecode = [path for path in created + modified if self._is_bytecode(path)]
        outside = [path for path in created if not self._area.ruling(path) and os.path.lexists(path)]
        others = [path for path in modified + deleted if not self._is_bytecode(path)]
        self._leave_out(action, "writes-outside", "wrote outside the installation", outside)
        self._leave_out(action, "not-staged", "changed what is not the package's", others)
        self._leave_out(action, "not-staged", "had to compile modules of other packages", bytecode)
        for path in created:
            is_full_folder = os.path.isdir(path) and not os.path.islink(path) and os.listdir(path)
            if self._area.ruling(path) and not is_full_folder and not self._is_bytecode(path):
                yield path

    def _is_bytecode(self, path: str) -> bool:
        return path.endswith((".zo", ".dep")) and is_within_any(path, self._modules)

    def _leave_out(self, action: Action, code: str, what: str, paths: list[str]) -> None:
        if paths:
            lines = outermost(tuple(paths))
            warning = Place().warning(
                code, "\n".join([f"{action.id} {what}, and that is not in the stage", *lines[:5]])
            )
            self.warnings.append(warning._replace(details=lines[5:]))


def _resolved(path: str) -> str:
    return os.path.join(os.path.realpath(os.path.dirname(path)), os.path.basename(path))
