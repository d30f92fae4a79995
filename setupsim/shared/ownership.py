"""Who may put what where: the names that collections claim, and the receipts that say who has them now."""

import os
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, Generic, NamedTuple, TypeVar

from setupsim.notation.values import HashTable
from setupsim.shared.context import Context, unreadable
from setupsim.shared.doubts import Doubts
from setupsim.values.diagnostics import Diagnostic, Place, SetupError
from setupsim.values.paths import LOCKED_PREFIX, TEMPORARY_PREFIX, child
from setupsim.values.plan import Action
from setupsim.world.info import fields
from setupsim.world.installation.collections import Collection
from setupsim.world.installation.origins import Origin, decode_origins
from setupsim.world.layout import Scope
from setupsim.world.rktd import read_table

T = TypeVar("T")
_RACKET_FILES = (
    *(name.format(suffix) for name in ("racket{}", "gracket{}", "Racket{}.exe") for suffix in ("", "cs", "bc", "cgc")),
    *("starter", "starter-sh", "system.rktd", "info-cache.rktd"),
)


class Claim(NamedTuple, Generic[T]):
    """A collection's declaration that it installs something."""

    name: str
    collection: Collection
    field: str
    key: object  # in the receipt
    paths: tuple[str, ...]
    detail: T
    applies: bool = True  # to this platform
    source_missing: bool = False  # so what is installed is the only copy

    @property
    def place(self) -> Place:
        return self.collection.info.place(self.field)


class Register(ABC, Generic[T]):
    """A step whose files a receipt lists."""

    kind: str
    noun = ""  # as in the names of the fields that copy and move, if there are any

    @abstractmethod
    def enabled(self, context: Context) -> bool: ...

    @abstractmethod
    def receipt(self, scope: Scope) -> str: ...

    @abstractmethod
    def claims(self, context: Context, collection: Collection) -> Iterable[Claim[T] | Diagnostic]: ...

    @abstractmethod
    def listed(self, context: Context, scope: Scope, key: object) -> list[str] | None:
        """The files that an entry of the receipt stands for, or None if it is not an entry.

        An entry that stands for no files is someone else's to look after.
        """

    @abstractmethod
    def install(self, context: Context, claim: Claim[T]) -> Iterable[Action]: ...

    def chosen(self, context: Context) -> list[Collection]:
        return context.selection.collections

    def ordered(self, context: Context, claims: list[Claim[T]]) -> list[Claim[T]]:
        return claims

    def __call__(self, context: Context) -> Iterator[Action]:
        if not self.enabled(context):
            return
        for collection in self.chosen(context):
            found = context.ledger.claims.get((self.kind, id(collection)), [])
            context.diagnostics += [problem for problem in found if isinstance(problem, Diagnostic)]
            for claim in self.ordered(context, [c for c in found if isinstance(c, Claim) and c.applies]):
                yield from self._attempt(context, claim)

    def _attempt(self, context: Context, claim: Claim[T]) -> Iterator[Action]:
        try:
            if context.ledger.grant(claim):
                yield from self.install(context, claim)
        except (SetupError, OSError) as error:
            problem = error.diagnostic if isinstance(error, SetupError) else unreadable(error)
            context.report(problem)
            yield context.action(self.kind, claim.name, claim.collection, "blocked", problem.message)


class Receipt(NamedTuple):
    register: Register[Any]
    scope: Scope
    path: str
    table: HashTable
    damage: Diagnostic | None
    additions: list[tuple[object, object]]
    origins: dict[str, Origin]  # by name
    new_origins: dict[str, tuple[Origin, bool]]  # each with whether it must be on disk before an action runs


def owner_name(value: object) -> str | None:
    return "/".join(fields.as_list(value, fields.as_path) or ()) or None


class Ledger:
    """Claims of all collections count, selected or not, since any of them may own a file."""

    def __init__(self, context: Context, registers: Sequence[Register[Any]]) -> None:
        self._context = context
        installation = context.installation
        self.claims: dict[tuple[str, int], list[Claim[Any] | Diagnostic]] = {}
        self.installers: dict[int, str] = {}  # the action planned for each claim, by the claim's identity
        self._by_path: dict[str, list[Claim[Any]]] = {}
        self._wrong: list[tuple[str, Collection]] = []
        for collection in installation.collections:
            if collection.info.fields and not collection.problem and not (context.sandbox and collection.root.lower):
                for register in registers:
                    self._collect(register, collection)
        missing = (claim for claim in self.all_claims() if claim.applies and claim.source_missing)
        lost = (claim for claim in missing if not context.disk.exists(context.current(claim.paths[0])))
        self.doubts = Doubts(installation, self._wrong, ((claim.collection.name, claim.key) for claim in lost))
        self._reserved = self._reserved_paths(registers)
        scopes = installation.main, installation.user
        self.receipts = {(r.kind, scope.name): self._read(r, scope) for r in registers for scope in scopes}
        self._listed = {
            self.fold(path): (receipt, key)
            for receipt in self.receipts.values()
            for key, _ in receipt.table.items()
            for path in receipt.register.listed(context, receipt.scope, key) or ()
        }

    def fold(self, path: str) -> str:
        """What two paths share if they are one file on the target."""
        return unicodedata.normalize("NFC", path).casefold() if self._context.platform.ignores_case else path

    def _collect(self, register: Register[Any], collection: Collection) -> None:
        found: list[Claim[Any] | Diagnostic] = []
        try:
            for claim in register.claims(self._context, collection):
                if claim not in found:
                    found.append(claim)
        except (SetupError, OSError) as error:
            found = [error.diagnostic if isinstance(error, SetupError) else unreadable(error)]
        self.claims[register.kind, id(collection)] = found
        for claim in found:
            if isinstance(claim, Diagnostic):
                self._wrong.append((register.kind, collection))
            else:
                for path in claim.paths:
                    self._by_path.setdefault(self.fold(path), []).append(claim)

    def _reserved_paths(self, registers: Sequence[Register[Any]]) -> set[str]:
        """The installation's own files and directories, and all directories above them."""
        installation = self._context.installation
        paths = [root.directory for root in installation.roots] + [installation.layout.config_dir]
        for scope in installation.main, installation.user:
            paths += [*scope.destinations.values(), scope.pkgs, scope.links, scope.collects]
            paths += [register.receipt(scope) for register in registers] + [child(scope.share, "info-cache.rktd")]
        paths += [
            child(folder, name) for folder in (installation.main.bin, installation.main.lib) for name in _RACKET_FILES
        ]
        paths += installation.racket.compiled_roots if installation.racket else ()
        reserved: set[str] = set()
        for path in map(self.fold, paths):
            while path not in reserved:
                reserved.add(path)
                path = os.path.dirname(path)
        return reserved

    def _read(self, register: Register[Any], scope: Scope) -> Receipt:
        path = register.receipt(scope)
        disk, current = self._context.disk, self._context.current(path)
        try:
            table, damage = read_table(disk, current), None
        except SetupError as error:
            table, damage = HashTable(), error.diagnostic
        origins = {}
        with suppress(OSError):
            origins = decode_origins(disk.read(current))
        return Receipt(register, scope, path, table, damage, [], origins, {})

    def is_reserved(self, path: str) -> bool:
        return self.fold(path) in self._reserved or os.path.basename(path).startswith((TEMPORARY_PREFIX, LOCKED_PREFIX))

    def all_claims(self) -> Iterator[Claim[Any]]:
        return (claim for claims in self._by_path.values() for claim in claims)

    def claims_on(self, path: str) -> list[Claim[Any]]:
        return self._by_path.get(self.fold(path), [])

    def listing(self, path: str) -> tuple[Receipt, object] | None:
        """The receipt that lists `path`, and the key under which it does."""
        return self._listed.get(self.fold(path))

    def grant(self, claim: Claim[Any]) -> bool:
        """Raises SetupError if the claim cannot stand. False if it gives way to another."""
        for path in claim.paths:
            if self.is_reserved(path):
                message = f"{claim.field} would replace {path}, which belongs to the installation itself"
                raise SetupError(claim.place.error("name-clash", message, "choose another name"))
            rivals = [other for other in self.claims_on(path) if other.applies]
            # A layer shadows the one below it.
            rivals = [other for other in rivals if not other.collection.root.lower] or rivals
            if claim not in rivals:
                return False
            if len(rivals) > 1 and not self._wins(claim, rivals, path):
                return False
            receipt, key = self.listing(path) or (None, None)
            owner = receipt and owner_name(receipt.table.get(key))
            if (
                receipt
                and owner
                and owner != claim.collection.name
                and self.doubts.is_unreadable(receipt.register.kind, receipt.scope, owner)
            ):
                message = f"{path} was installed by {owner}, and we cannot tell whether {owner} still declares it"
                raise SetupError(claim.place.error("name-clash", message, f"repair or remove {owner} first"))
        return True

    def _wins(self, claim: Claim[Any], rivals: list[Claim[Any]], path: str) -> bool:
        other = next(rival for rival in reversed(rivals) if rival is not claim)
        message = (
            f"{claim.collection.name} installs {claim.name} as {path}, and so does "
            f"{other.collection.name} with {other.name} in {other.field} of {other.collection.info.file}"
        )
        if path not in other.paths:
            message += f" (names ignore case on {self._context.platform.subpath})"
        if not self._context.options.overwrite:
            raise SetupError(
                claim.place.error("name-clash", message, "rename one, or let the last win with --overwrite")
            )
        if claim is not rivals[-1]:
            self._context.report(claim.place.warning("name-clash", message + "; --overwrite lets the last win"))
            return False
        if self._context.disk.exists(path) and any(rival.source_missing for rival in rivals[:-1]):
            raise SetupError(
                claim.place.error("name-clash", message, "the installed file is its only copy; rename one")
            )
        return True

    def require_owned(self, claim: Claim[Any], path: str) -> None:
        """Call before replacing different content."""
        context = self._context
        if context.disk.exists(context.out(path)) and not self.listing(path) and not context.options.overwrite:
            message = f"{claim.field} would replace {context.out(path)}, which no receipt lists"
            raise SetupError(claim.place.error("unowned-file", message, "move that file away, or pass --overwrite"))

    def has_no_receipt(self, kind: str, claim: Claim[Any]) -> bool:
        receipt = self.receipts[kind, claim.collection.scope.name]
        return bool(receipt.damage) or not self._context.disk.exists(self._context.current(receipt.path))

    def record(self, claim: Claim[Any], action: Action, origin: Origin | None = None) -> Action:
        """Have the receipt list `claim` before `action` runs."""
        if action.status == "blocked":
            return action
        receipt = self.receipts[action.kind, claim.collection.scope.name]
        receipt.additions.append((claim.key, tuple(claim.collection.name.split("/"))))
        if origin and not self._context.sandbox:  # which has only copies
            receipt.new_origins[claim.name] = origin, action.pending
        self.installers[id(claim)] = action.id
        return action._replace(after=(f"receipt:{receipt_name(receipt)}", *action.after))


def receipt_name(receipt: Receipt) -> str:
    return f"{receipt.scope.name}/{os.path.basename(receipt.path)}"
