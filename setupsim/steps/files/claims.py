"""The names that collections claim, and the receipts that say who has them now."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from setupsim.core.actions import Kind
from setupsim.core.diagnostics import Diagnostic, Place
from setupsim.core.notation.values import HashTable
from setupsim.model.collections import Collection
from setupsim.model.info import fields
from setupsim.model.scopes import Scope
from setupsim.steps.common.results import StepResult
from setupsim.steps.files.origins import Origin

T = TypeVar("T")
RECEIPT = Kind("receipt", "Receipts", chained=True)
ClaimId = tuple[str, tuple[str, str], str, str | None]


class Claim(NamedTuple, Generic[T]):
    """A collection's declaration that it installs something."""

    name: str
    collection: Collection
    field: str
    key: object  # in the receipt
    paths: tuple[str, ...]
    detail: T
    applies: bool = True  # to this platform
    source: str | None = None  # the file or folder that it is a copy of
    source_missing: bool = False  # so what is installed is the only copy

    @property
    def place(self) -> Place:
        return self.collection.info.place(self.field)

    @property
    def id(self) -> ClaimId:
        return self.field, self.collection.key, self.name, self.source


class ReceiptEntry(NamedTuple):
    key: object
    owner: str | None  # None if it is not a collection's name
    # None if setup does not make such entries. Empty if the entry is valid, but its files are not ours to manage.
    paths: tuple[str, ...] | None


class Receipt(NamedTuple):
    """One kind of Racket's lists of installed files."""

    kind: str  # of the actions whose files it lists
    noun: str  # as in the names of the fields that copy and move, if there are any
    enabled: bool
    may_be_locked: bool  # whether Windows may have left files beside it that were in use
    scope: Scope
    path: str
    table: HashTable
    entries: tuple[ReceiptEntry, ...]
    origins: Mapping[str, Origin]  # by name
    contents: Mapping[str, frozenset[str]]  # the digests of the files that setupsim installed, by written key
    damage: Diagnostic | None

    @property
    def name(self) -> str:
        return f"{self.scope.name}/{os.path.basename(self.path)}"


@dataclass(frozen=True)
class Claims(StepResult):
    """The claims on one kind of file, from all collections: even one that is not selected may own a file."""

    kind: str = ""
    found: tuple[tuple[Collection, tuple[Claim[Any] | Diagnostic, ...]], ...] = ()
    receipts: tuple[Receipt, ...] = ()


class Addition(NamedTuple):
    """What a receipt must list before an action runs."""

    receipt: str
    key: object
    owner: str
    origin: Origin | None
    pending: bool
    contents: frozenset[str] | None  # the digests of its files, if they are known beforehand
    action: str  # that installs them


@dataclass(frozen=True)
class PlannedFiles(StepResult):
    additions: tuple[Addition, ...] = ()
    installers: Mapping[ClaimId, str] = field(default_factory=dict)  # the action planned for each claim
    moved: tuple[str, ...] = ()  # sources that will be gone
    not_copied: tuple[str, ...] = ()  # those of them that need no copy in the sandbox


def owner_name(value: object) -> str | None:
    return "/".join(fields.as_list(value, fields.as_path) or ()) or None
