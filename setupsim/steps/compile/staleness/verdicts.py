"""The results of checking a module."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from setupsim.model.bytecode.depfile import DepFile, imports_hash


class State(IntEnum):
    FRESH = 0
    TOUCH = 1  # the content is up to date, but Racket's loader compares timestamps
    MAYBE = 2  # it is stale only if recompiling an import changes that import
    STALE = 3
    HELD = 4  # it is not known to be right, and this run may not compile it


class Verdict(NamedTuple):
    """A module's state, and the reason for it."""

    state: State
    stem: str | None  # of the bytecode that exists
    reason: str = ""
    culprit: str = ""  # the source that `reason` has a {} for
    modified: int = 0  # the bytecode's time, once it has been touched
    needs: tuple[str, ...] = ()  # imports that are out of date or held
    unsound: bool = False  # Racket's own tools would not see what is wrong
    lacks_record: bool = False  # so nothing says that its bytecode is wrong
    left_to_compiler: bool = False  # Racket's compiler is to see its bytecode, and may make use of it
    misleads: bool = False  # it is held, and Racket loads wrong bytecode for it or for one of its imports

    @property
    def is_out_of_date(self) -> bool:
        return self.state in (State.MAYBE, State.STALE)

    def explain(self, name_of: Callable[[str], str]) -> str:
        """Return the reason, with the culprit called by `name_of`."""
        return self.reason.replace("{}", name_of(self.culprit))


ABSENT = Verdict(State.FRESH, None)  # its importers' hashes show that it is gone


class Recorded(NamedTuple):
    """A module's `.dep` file, with its entries resolved."""

    stem: str
    record: DepFile
    imports: list[str]  # sources and included files, in the order of `record.imports`
    loaded: tuple[str, ...] = ()  # the sources of `record.loads`

    @property
    def modules(self) -> tuple[str, ...]:
        pairs = zip(self.imports, self.record.imports, strict=True)
        return tuple([used for used, entry in pairs if not entry.external]) + self.loaded

    def imports_hash(self, of_module: Callable[[str], str], of_included: Callable[[str], str]) -> str:
        """Work out what the record's hash would be, given that of each import."""
        pairs = zip(self.imports, self.record.imports, strict=True)
        return imports_hash([((of_included if entry.external else of_module)(used), entry) for used, entry in pairs])

    @property
    def loaded_with_it(self) -> list[str]:
        pairs = zip(self.imports, self.record.imports, strict=True)
        return [used for used, entry in pairs if not (entry.external or entry.indirect)]

    @property
    def included(self) -> list[str]:
        return [used for used, entry in zip(self.imports, self.record.imports, strict=True) if entry.external]
