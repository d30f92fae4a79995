"""Which of the files in a view, after a setup, are a package's own."""

import hashlib
import os
from collections.abc import Iterator
from stat import S_IMODE, S_IRWXU, S_ISDIR, S_ISGID, S_ISLNK, S_ISREG
from typing import NamedTuple

from setupsim.core.actions import INSTALLER_KINDS, Action
from setupsim.core.diagnostics import Diagnostic, Place
from setupsim.core.paths import child, is_within_any, reroot
from setupsim.fs.observations import FILE, FOLDER, LINK
from setupsim.model.installation import Installation
from setupsim.report.groups import outermost
from setupsim.tools.package.record import USUAL_FOLDER_MODE
from setupsim.tools.package.tables import is_shared
from setupsim.tools.rehearse.observing import ObservedRun
from setupsim.tools.rehearse.refusals import listing
from setupsim.tools.rehearse.writable_folders import collection_folders, installation_area


class StagedFile(NamedTuple):
    """A file or a link of a stage, or a folder that its files do not imply: one that is empty, or has its own mode."""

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
    """Read a file or a tree, which is to be at `final`. Only its owner may write to it, whatever the host allows."""
    yield from _item_at(path, final, umask=0o022)
    if os.path.isdir(path) and not os.path.islink(path):
        for name in sorted(os.listdir(path)):
            yield from items_at(os.path.join(path, name), os.path.join(final, name))


def _item_at(path: str, final: str, *, umask: int) -> Iterator[StagedFile]:
    status = os.lstat(path)
    mode = S_IMODE(status.st_mode) & ~umask
    if S_ISLNK(status.st_mode):
        yield StagedFile(final, LINK, 0, status.st_mtime_ns, os.fsencode(os.readlink(path)))
    elif S_ISREG(status.st_mode):
        with open(path, "rb") as stream:
            yield StagedFile(final, FILE, mode, status.st_mtime_ns, stream.read())
    elif S_ISDIR(status.st_mode):
        mode = mode & ~S_ISGID | S_IRWXU  # the first is inherited from the host's folders
        if mode != USUAL_FOLDER_MODE or not os.listdir(path):
            yield StagedFile(final, FOLDER, mode, status.st_mtime_ns)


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
        scopes = installation.main, installation.user
        self._tables = {_resolved(file) for each in scopes for file in (each.links, child(each.pkgs, "pkgs.rktd"))}
        self.warnings: list[Diagnostic] = []

    def items_of(self, name: str, run: ObservedRun) -> list[StagedFile]:
        """Read the files that are a package's. What its own code has made elsewhere keeps its exact mode."""
        own = [action for action in run.actions if action.package == name]
        declared = [path for action in own if action.kind != "compile" for path in action.installs]
        trees = [path for path in (*self._trees[name], *declared) if not is_shared(self._installation, path)]
        covered = [*self._all_trees, *map(_resolved, trees)]
        made = dict.fromkeys(path for action in own for path in self._made_by(action, covered))
        for action in (each for each in own if each.kind in INSTALLER_KINDS):
            rewritten = (path for path in run.rewritten.get(action.id, ()) if not is_within_any(path, covered))
            self.warn_of_leftovers(f"{action.id} wrote", [path for path in rewritten if path not in made])
        items = [item for path in dict.fromkeys(trees) if os.path.lexists(path) for item in items_at(path, path)]
        return items + [item for path in made if os.path.lexists(path) for item in _item_at(path, path, umask=0)]

    def warn_of_leftovers(self, subject: str, paths: list[str]) -> None:
        """Warn of files that the build host had already, which the package would have made on a clean one."""
        installed = (path for path in paths if self._area.ruling(path) and not self._is_bytecode(path))
        if paths := [path for path in installed if not is_shared(self._installation, path)]:
            heading = f"{subject} what this machine has already, and that is not in the stage"
            advice = "if an earlier installation of the package has left it, move it away and build again"
            self.warnings.append(listing(Place(), "not-staged", heading, sorted(set(paths)), advice))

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
        tables = [path for paths in action.observed for path in paths if path in self._tables]
        self._leave_out(action, "not-staged", "changed a table that all packages share", tables)
        self._leave_out(action, "not-staged", "made a special file", list(filter(_is_special, action.observed.created)))
        yield from (path for path in created if self._area.ruling(path) and not self._is_bytecode(path))

    def _is_bytecode(self, path: str) -> bool:
        return path.endswith((".zo", ".dep")) and is_within_any(path, self._modules)

    def _leave_out(self, action: Action, code: str, what: str, paths: list[str]) -> None:
        if paths:
            lines = outermost(tuple(paths))
            warning = Place().warning(
                code, "\n".join([f"{action.id} {what}, and that is not in the stage", *lines[:5]])
            )
            self.warnings.append(warning._replace(details=lines[5:]))


def _is_special(path: str) -> bool:
    return os.path.exists(path) and not (os.path.islink(path) or os.path.isfile(path) or os.path.isdir(path))


def _resolved(path: str) -> str:
    return os.path.join(os.path.realpath(os.path.dirname(path)), os.path.basename(path))
