"""The folders that one run has locked, so that runs which write to the same place take turns."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress

from setupsim.core.diagnostics import Place, SetupError
from setupsim.fs.locks import Locks
from setupsim.targets.target import Target


class RunLocks:
    """A sandbox or a stage is locked as a whole. Elsewhere, a run locks only the folders that it writes to."""

    def __init__(self, target: Target, say: Callable[[str], None]) -> None:
        """`say` is given the line that announces a wait."""
        self._target = target
        self._locks = Locks(say)
        self.is_open = False  # until it is, nothing is locked, as when a plan is only shown
        self.bytecode: set[str] = set()  # at least one file of each folder that the run compiles into

    def open(self) -> None:
        if folder := self._target.folder:
            try:
                os.makedirs(folder, exist_ok=True)
            except OSError as error:
                message = f"cannot be created: {error.strerror}"
                raise SetupError(Place(error.filename).error("not-writable", message)) from None
            self._locks.take([folder])
        self.is_open = True

    def close(self) -> None:
        self.is_open = False
        self._locks.release()

    def try_to_lock(self, folder: str) -> bool:
        return self._locks.try_to_take(folder)

    def unlock(self, folder: str) -> None:
        self._locks.release(folder)

    def lock(self, bytecode: Iterable[str] = (), folders: Iterable[str] = ()) -> bool:
        """Lock some `folders`, and those of some `bytecode` files. Say whether that took a wait."""
        files = list(bytecode)
        self.bytecode.update(files)
        if self._target.folder or not self.is_open:
            return False
        bytecode_folders = set(map(os.path.dirname, files))
        for folder in bytecode_folders:
            with suppress(OSError):  # which is reported when its files are written
                os.makedirs(folder, exist_ok=True)
        return self._locks.take([*bytecode_folders, *folders])
