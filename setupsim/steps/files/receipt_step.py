"""The base of the steps whose files a receipt lists. All steps claim their paths first, and then each installs."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from copy import copy
from typing import Any, Generic, TypeVar

from setupsim.core.actions import Action, Kind, Status
from setupsim.core.diagnostics import Diagnostic, SetupError, diagnostic_of
from setupsim.core.effects import UNKNOWN, Effect, KnownContents, Replaceable, SetLine
from setupsim.core.notation.values import HashTable
from setupsim.core.notation.writer import write
from setupsim.model.collections import Collection
from setupsim.model.rktd import read_table
from setupsim.model.scopes import Scope
from setupsim.steps.common.draft import Draft, action_id
from setupsim.steps.common.results import Compiled, StepResult
from setupsim.steps.common.setup import Setup
from setupsim.steps.common.step import step
from setupsim.steps.files.claims import (
    RECEIPT,
    Addition,
    Claim,
    ClaimId,
    Claims,
    PlannedFiles,
    Receipt,
    ReceiptEntry,
    owner_name,
)
from setupsim.steps.files.installed_digests import contents_line, decode_contents, line_start
from setupsim.steps.files.origins import Origin, decode_origins
from setupsim.steps.files.ownership import ContestedError, Ownership
from setupsim.steps.files.replaceable import proof_for

T = TypeVar("T")
OUTDATED_DIGESTS = "its receipt has the digests of another version"


class ReceiptStep(Draft, ABC, Generic[T]):
    """A step whose files are listed in a receipt: it first claims them, and then installs those granted."""

    kind: Kind
    noun = ""  # as in the names of the fields that copy and move, if there are any
    may_be_locked = False

    def __init__(self, setup: Setup, claims: tuple[Claims, ...] = (), earlier: tuple[StepResult, ...] = ()) -> None:
        super().__init__(setup)
        self.compiled = next((each for each in earlier if isinstance(each, Compiled)), Compiled())
        installed = (each for each in earlier if isinstance(each, PlannedFiles))
        self._claims = claims
        self.ownership = Ownership(setup, claims, self.report)
        self.installers: dict[ClaimId, str] = {key: name for each in installed for key, name in each.installers.items()}
        self.moved: list[str] = []
        self.not_copied: list[str] = []
        self._additions: list[Addition] = []

    @property
    @abstractmethod
    def enabled(self) -> bool: ...

    @abstractmethod
    def claims_of(self, collection: Collection) -> Iterable[Claim[T] | Diagnostic]: ...

    @abstractmethod
    def listed(self, scope: Scope, key: object) -> tuple[str, ...] | None:
        """List the files that a receipt's entry stands for, as `ReceiptEntry.paths` has them."""

    @abstractmethod
    def install(self, claim: Claim[T]) -> None: ...

    def chosen(self) -> tuple[Collection, ...]:
        return self.setup.selection.collections

    def ordered(self, claims: list[Claim[T]]) -> list[Claim[T]]:
        return claims

    def claim_all(self) -> Claims:
        setup = self.setup
        readable = (c for c in setup.installation.collections if c.info.fields and not c.problem)
        found = ((c, self._declared(c)) for c in readable if not setup.is_left_to_lower_layer(c))
        receipts = tuple(map(self._read, (setup.installation.main, setup.installation.user)))
        return Claims(kind=self.kind.name, found=tuple(pair for pair in found if pair[1]), receipts=receipts)

    def _declared(self, collection: Collection) -> tuple[Claim[T] | Diagnostic, ...]:
        found: list[Claim[T] | Diagnostic] = []
        try:
            found += (claim for claim in self.claims_of(collection) if claim not in found)
        except (SetupError, OSError) as error:
            return (diagnostic_of(error),)
        return tuple(found)

    def _read(self, scope: Scope) -> Receipt:
        path = scope.receipts[self.kind.name]
        disk = self.setup.disk
        current = self.setup.current(path)
        data = b""
        try:
            table = read_table(disk, current)
            damage = None
        except SetupError as error:
            table = HashTable()
            damage = error.diagnostic
        with suppress(OSError):
            data = disk.read(current)
        entries = tuple(ReceiptEntry(key, owner_name(owner), self.listed(scope, key)) for key, owner in table.items())
        return Receipt(
            kind=self.kind.name,
            noun=self.noun,
            enabled=self.enabled,
            may_be_locked=self.may_be_locked,
            scope=scope,
            path=path,
            table=table,
            entries=entries,
            origins=decode_origins(data),
            contents=decode_contents(data),
            damage=damage,
        )

    def install_all(self) -> PlannedFiles:
        found = {c.key: claims for each in self._claims if each.kind == self.kind.name for c, claims in each.found}
        directories = {directory for _, directory in found} if self.enabled else ()
        for collection in [collection for collection in self.chosen() if collection.directory in directories]:
            claims = found.get(collection.key, ())
            self.report(*(problem for problem in claims if isinstance(problem, Diagnostic)))
            for claim in self.ordered([claim for claim in claims if isinstance(claim, Claim) and claim.applies]):
                try:
                    if self.ownership.grant(claim):
                        self.install(claim)
                    elif not claim.collection.root.lower:
                        self._report_other_errors(claim)
                except ContestedError as contest:
                    self._report_other_errors(claim)
                    self.add_for(claim, "blocked", str(contest))
                except (SetupError, OSError) as error:
                    self.report(problem := diagnostic_of(error))
                    self.add_for(claim, "blocked", problem.message)
        return PlannedFiles(
            *self.done(),
            additions=tuple(self._additions),
            installers=self.installers,
            moved=tuple(self.moved),
            not_copied=tuple(self.not_copied),
        )

    def _report_other_errors(self, claim: Claim[T]) -> None:
        """Report any other errors in a claim that is not installed, and discard the trial's actions."""
        trial = copy(self)
        trial._actions = {}
        trial._additions = []
        trial.installers = {}
        trial.moved = []
        trial.not_copied = []
        with trial.reporting():
            trial.install(claim)

    def add_for(
        self, claim: Claim[T], status: Status, reason: str, effects: Sequence[Effect] = (), **more: Any
    ) -> Action:
        return self.add(self.kind, claim.name, claim.collection, status, reason, effects, **more)

    def receipt(self, claim: Claim[Any]) -> Receipt:
        return self.ownership.receipts[self.kind.name, claim.collection.scope.name]

    def proof(self, path: str) -> KnownContents | Replaceable:
        """Say which of the files that are at an installed path may be overwritten."""
        setup = self.setup
        if listing := self.ownership.listing(path):
            return proof_for(setup.installation, *listing, [setup.target.write_path(path)])
        return Replaceable.ASKED if setup.options.overwrite else UNKNOWN

    def digest_effects(self, claim: Claim[Any], contents: frozenset[str], *, is_written: bool) -> list[Effect]:
        """Give the effect that notes the digests of a claim's files. It comes after them, if any `is_written`.

        A new entry gets its digests when it is entered. One that has none gets them when the receipt is next written.
        """
        receipt = self.receipt(claim)
        key = write(claim.key)
        path = self.setup.target.write_path(receipt.path)
        is_noted = receipt.contents.get(key, None if is_written else contents) == contents
        if is_noted or not receipt.table.get(claim.key) or not self.setup.disk.is_file(path):
            return []
        return [SetLine(path, line_start(key), contents_line(key, contents))]

    def record(
        self, claim: Claim[Any], action: Action, origin: Origin | None = None, contents: frozenset[str] | None = None
    ) -> None:
        """Have the receipt list `claim` before `action` runs."""
        if action.status == "blocked":
            return
        receipt = self.receipt(claim)
        origin = None if self.setup.target.has_only_copies else origin
        self._additions.append(
            Addition(receipt.path, claim.key, claim.collection.name, origin, action.pending, contents, action.id)
        )
        self.installers[claim.id] = action.id
        self._actions[action.id] = action._replace(after=(action_id(RECEIPT, receipt.name), *action.after))


@step(Claims)
def claim_files(setup: Setup, files: type[ReceiptStep[Any]]) -> Claims:
    return files(setup).claim_all()


@step(PlannedFiles)
def plan_files(
    setup: Setup, files: type[ReceiptStep[Any]], claims: tuple[Claims, ...], *earlier: StepResult
) -> PlannedFiles:
    return files(setup, claims, earlier).install_all()
