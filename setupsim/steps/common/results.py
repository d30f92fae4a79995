"""The results that steps pass to later steps."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from setupsim.core.actions import Action, Category, ReleaseNote
from setupsim.core.diagnostics import Diagnostic
from setupsim.steps.common.clashes import Finding


@dataclass(frozen=True)
class StepResult:
    """Every field has a default, so that a step that raises can still return a result."""

    actions: tuple[Action, ...] = ()
    diagnostics: tuple[Finding, ...] = ()
    version: object = field(default=None, compare=False, kw_only=True)  # identifies this result in later cache keys

    @property
    def ids(self) -> list[str]:
        return [action.id for action in self.actions]

    @property
    def work(self) -> list[str]:
        """List the ids of the actions that will really do something."""
        return [action.id for action in self.actions if action.pending and not action.simulated]


@dataclass(frozen=True)
class InfoDomain(StepResult):
    """The caches through which Racket's tools find info files."""


@dataclass(frozen=True)
class Tidied(StepResult):
    """The removal of files that nothing declares any more."""

    drops_manuals: bool = False
    receipt_files: tuple[str, ...] = ()  # with `lists_files`: those of the selected and the unreadable collections


@dataclass(frozen=True)
class InstallerModules(StepResult):
    modules: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by their collection's directory


class OutdatedModule(NamedTuple):
    """A module that is yet to be compiled."""

    reason: str
    certain: bool
    was_compiled: bool


@dataclass(frozen=True)
class Compiled(StepResult):
    """What later steps need to know of the compile step."""

    out_of_date: Mapping[str, OutdatedModule] = field(default_factory=dict)  # by source
    groups: Mapping[str, str] = field(default_factory=dict)  # the action for each top-level collection
    temporaries: tuple[str, ...] = ()  # that an interrupted compiler left
    last_failures: tuple[Diagnostic, ...] = ()  # of out-of-date modules that have not been edited since
    files_to_install: frozenset[str] = frozenset()  # the libraries and shared files that are installed before compiling

    def ids_for(self, collection: str) -> list[str]:
        parts = collection.split("/")
        names = ("/".join(parts[: end + 1]) for end in range(len(parts)))
        return [self.groups[name] for name in names if name in self.groups]


@dataclass(frozen=True)
class Documented(StepResult):
    contents: tuple[Category, ...] = ()
    release_notes: tuple[ReleaseNote, ...] = ()
    manuals: frozenset[str] = frozenset()  # the sources of those that the run is about
    out_of_date: frozenset[str] = frozenset()  # those of them that are not fresh
    contents_change: bool = False
    release_notes_change: bool = False


class Link(NamedTuple):
    """From one manual to another, each with its collection's directory."""

    directory: str
    manual: str
    other_directory: str
    other: str


@dataclass(frozen=True)
class ManualLinks(StepResult):
    links: tuple[Link, ...] = ()
