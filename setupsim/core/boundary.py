"""What a run may touch."""

import os
from collections.abc import Callable
from typing import NamedTuple


class Boundary(NamedTuple):
    """Real directories, each open to writing or closed. The nearest one above a path decides."""

    rules: dict[str, bool]

    @classmethod
    def of(cls, rules: dict[str, bool], real: Callable[[str], str]) -> "Boundary":
        """Make a boundary. Windows has many spellings of one path, so rules are kept in one of them."""
        return cls({os.path.normcase(real(directory)): allowed for directory, allowed in rules.items()})

    def ruling(self, real_path: str) -> bool | None:
        """Give the rule of the nearest directory at or above a path, or None if there is none."""
        real_path = os.path.normcase(real_path)
        while real_path not in self.rules:
            real_path, name = os.path.split(real_path)
            if not name:
                return None
        return self.rules[real_path]

    def allows(self, path: str, real: Callable[[str], str], *, anywhere: bool = False) -> bool:
        """Say whether `path` may be written. That replaces a link, so only the directories above it are resolved.

        With `anywhere`, any path is allowed unless it is explicitly closed.
        """
        directory, name = os.path.split(path)
        return self.allows_real(os.path.join(real(directory), name), anywhere=anywhere)

    def allows_real(self, real_path: str, *, anywhere: bool) -> bool:
        ruling = self.ruling(real_path)
        return anywhere if ruling is None else ruling


class Mode(NamedTuple):
    """A compiler mode, such as errortrace."""

    name: str
    exempt: tuple[str, ...]  # directories whose modules are only imported, from their ordinary bytecode


class CompileLimits(NamedTuple):
    """What a run may compile."""

    sources: Boundary
    outputs: Boundary
    anywhere: bool  # also modules that are outside every collection
    stage: str | None
    elsewhere: tuple[str, ...]  # bytecode that refers to these was copied from there
    trusting: bool
    mode: Mode | None = None
