"""Receipts, and tidying away what they list but no collection declares."""

import os
from collections.abc import Iterable, Iterator

from setupsim.core.actions import Status
from setupsim.core.diagnostics import Place, SetupError, counted
from setupsim.core.effects import Copy, Effect, MovedTo, Remove, Replaceable, Write
from setupsim.core.notation.values import HashTable, Vector, equal
from setupsim.core.notation.writer import brief, write
from setupsim.core.paths import LOCKED_PREFIX, child
from setupsim.fs.trees import contents
from setupsim.model.rktd import encode_data
from setupsim.steps.common.draft import TIDY, Draft, action_id
from setupsim.steps.common.results import Tidied
from setupsim.steps.common.setup import Setup
from setupsim.steps.common.step import step
from setupsim.steps.files.claims import RECEIPT, Addition, Claims, PlannedFiles, Receipt, ReceiptEntry
from setupsim.steps.files.installed_digests import encode_contents
from setupsim.steps.files.moved_files import copies_back, deduce_origin, require_safe_to_unlist, return_path
from setupsim.steps.files.origins import Origin, encode_origins
from setupsim.steps.files.ownership import Ownership
from setupsim.steps.files.replaceable import proof_for


@step(Tidied)
def plan_receipts(setup: Setup, claims: tuple[Claims, ...], installed: tuple[PlannedFiles, ...]) -> Tidied:
    draft = Draft(setup)
    ownership = Ownership(setup, claims, draft.report)
    for receipt in ownership.receipts.values():
        if receipt.scope not in setup.selection.scopes:
            continue
        if receipt.damage and receipt.enabled:
            message = f"the receipt is damaged ({receipt.damage.message}), so nothing that it listed is tidied"
            advice = "it is rebuilt from the installed files that match their sources"
            draft.report(
                receipt.damage._replace(severity="warning", code="damaged-receipt", message=message, advice=advice)
            )
        additions = [addition for each in installed for addition in each.additions if addition.receipt == receipt.path]
        update = _Update(draft, ownership, receipt, additions)
        update.record()
        if receipt.enabled and setup.selection.tidy:
            update.tidy()
    files = tuple(_listed_files(setup, ownership)) if setup.options.lists_files else ()
    return Tidied(*draft.done(), receipt_files=files)


def _listed_files(setup: Setup, ownership: Ownership) -> Iterator[str]:
    selected = {collection.name for collection in setup.selection.collections}
    for receipt in ownership.receipts.values():
        for _, owner, paths in receipt.entries:
            if owner and (owner in selected or ownership.guards.is_unreadable(receipt.kind, receipt.scope, owner)):
                yield from map(setup.target.write_path, paths or ())


class _Update:
    """The changes to one receipt: entries before their files are made, and tidying after."""

    def __init__(self, draft: Draft, ownership: Ownership, receipt: Receipt, additions: list[Addition]) -> None:
        self._draft = draft
        self._setup = draft.setup
        self._ownership = ownership
        self._receipt = receipt
        self._additions = additions
        self._table = HashTable(
            [*receipt.table.items(), *((new.key, tuple(new.owner.split("/"))) for new in additions)]
        )
        self._deduced = dict(self._deduce())
        self._old_origins = {**receipt.origins, **self._deduced}
        self._origins = self._old_origins | {_name(new.key): new.origin for new in additions if new.origin}

    def _contents(self, *, is_installed: bool) -> dict[str, frozenset[str]]:
        """Give the digests to note. Until a file `is_installed`, those of the one that it replaces must stay."""
        contents = dict(self._receipt.contents)
        for new in self._additions:
            is_replacing = new.pending and self._receipt.table.get(new.key)
            if new.contents is not None and (is_installed or not is_replacing):
                contents[write(new.key)] = new.contents
        return contents

    def _deduce(self) -> Iterator[tuple[str, Origin]]:
        """Deduce the origins of files without a note that are about to be replaced, or are not declared as before."""
        setup = self._setup
        receipt = self._receipt
        ownership = self._ownership
        if not (receipt.noun and setup.limits.anywhere):
            return
        replaced = {_name(new.key) for new in self._additions if new.pending}
        for key, owner, paths in receipt.entries:
            if not (owner and paths and _name(key) not in receipt.origins and setup.disk.exists(paths[0])):
                continue
            claims = [claim for claim in ownership.claims_on(paths[0]) if claim.collection.name == owner]
            is_lost = any(claim.source_missing and claim.field.startswith("copy") for claim in claims)
            if claims and not (is_lost or _name(key) in replaced):
                continue
            may_be_wanted, _ = ownership.guards.about_entry(receipt.kind, receipt.scope, owner, key)
            if may_be_wanted and not claims:
                continue
            if origin := deduce_origin(setup.installation, receipt.scope, receipt.noun, owner, paths[0]):
                yield _name(key), origin

    def _return_path(self, entry: ReceiptEntry, installed: str) -> str | None:
        """Say where a moved file belongs. Raises SetupError if that is gone, and the file must stay."""
        setup = self._setup
        origin = self._old_origins.get(_name(entry.key))
        if not origin or not setup.limits.anywhere:
            return None
        source = return_path(setup.installation, origin, entry.owner or "")
        if not source and setup.disk.exists(installed):
            require_safe_to_unlist(setup.installation, origin, installed)
        return source

    def _put_back(self, entry: ReceiptEntry, installed: str, source: str) -> list[Copy]:
        """Copy a moved file back to `source`. Raises SetupError if that cannot be done."""
        setup = self._setup
        copies = copies_back(setup.disk, installed, source, self._old_origins[_name(entry.key)])
        allowed = setup.boundary.allows(source, setup.disk.real, anywhere=True)
        if copies and not (allowed and setup.disk.is_writable(os.path.dirname(source))):
            message = f"this was moved from {source}, and is not put back because this run may not write there"
            raise SetupError(Place(installed).warning("kept-file", message, "move it back yourself"))
        return copies

    def _write(self, entries: Iterable[tuple[object, object]], *, is_installed: bool) -> Write:
        table = HashTable(sorted(entries, key=write))
        names = {_name(key) for key, _ in table.items()}
        notes = encode_origins({name: origin for name, origin in self._origins.items() if name in names})
        keys = {write(key) for key, _ in table.items()}
        contents = self._contents(is_installed=is_installed)
        notes += encode_contents({key: digests for key, digests in contents.items() if key in keys})
        return Write(self._setup.target.write_path(self._receipt.path), encode_data(table) + notes)

    def _has_renamed_checkout(self) -> bool:
        """Say whether this run knows a new place for a checkout that a note names."""
        return any(noted.is_moved and noted != self._origins[name] for name, noted in self._receipt.origins.items())

    def record(self) -> None:
        """Plan to write the receipt before its files, so that no interruption leaves a file without an owner."""
        receipt = self._receipt
        draft = self._draft
        # What was deduced is noted at once, since this run's info-domain step drops the evidence.
        rescued = any(origin.is_moved for origin in self._deduced.values())
        if not (self._additions or rescued):
            return
        pending = {_name(new.key): new.origin for new in self._additions if new.origin and new.pending}
        changed = {name for name, origin in pending.items() if receipt.origins.get(name) != origin}
        copies: list[Copy] = []
        notes = []
        for entry in receipt.entries:
            if _name(entry.key) not in changed or not entry.paths:
                continue
            path = entry.paths[0]
            try:  # a moved file may be about to be replaced by one from elsewhere
                source = self._return_path(entry, path)
                is_displaced = all(claim.source != source for claim in self._ownership.claims_on(path))
                back = self._put_back(entry, path, source) if source and is_displaced else []
            except SetupError as error:
                draft.report(error.diagnostic._replace(severity="error"))
                draft.add(RECEIPT, receipt.name, None, "blocked", f"{_name(entry.key)} is an only copy")
                return
            if back:
                copies += back
                notes.append(f"{_name(entry.key)} is put back as {source}")
        effect = self._write(self._table.items(), is_installed=False)
        new = [
            key
            for key, owner in self._table.items()
            if _name(key) in changed or not equal(receipt.table.get(key), owner)
        ]
        if new:
            reason = f"{counted(len(new), 'name')} to record"
        elif rescued or self._has_renamed_checkout():
            reason = "to note where moved files came from"
        else:
            reason = "" if self._setup.disk.exists(effect.path) else "does not exist yet"
        status: Status = "run" if reason else "fresh"
        draft.add(
            RECEIPT,
            receipt.name,
            None,
            status,
            reason or "up to date",
            [*copies, effect],
            installs=(effect.path,),
            notes=notes,
            anywhere=bool(copies),
        )

    def tidy(self) -> None:
        setup = self._setup
        receipt = self._receipt
        windows = setup.platform.system == "windows"
        effects: list[Effect] = []
        dropped = []
        notes = []
        for entry in receipt.entries:
            paths = self._ownership.abandoned(receipt, entry)
            if paths is None:
                continue
            try:
                source = self._return_path(entry, paths[0]) if paths else None
                copies = self._put_back(entry, paths[0], source) if source else []
            except SetupError as error:
                self._draft.report(error.diagnostic)
                continue
            note = f"{entry.owner} no longer declares {_name(entry.key)}"
            if source:
                effects += [*copies, Remove(paths[0], MovedTo(source, contents(setup.disk, paths[0])))]
                if copies:
                    note += f", so it is put back as {source}"
            else:
                proof = proof_for(setup.installation, receipt, entry, paths)
                effects += [Remove(path, proof, may_be_locked=windows) for path in paths]
            dropped.append(write(entry.key))
            notes.append(note)
        if dropped:
            remaining = ((key, owner) for key, owner in self._table.items() if write(key) not in dropped)
            effects.append(self._write(remaining, is_installed=True))
        if windows and receipt.may_be_locked:
            directory = setup.target.write_path(
                receipt.scope.bin if receipt.kind == "launcher" else os.path.dirname(receipt.path)
            )
            locked = [name for name in setup.disk.entries(directory) if name.startswith(LOCKED_PREFIX)]
            effects += [Remove(child(directory, name), Replaceable.TEMPORARY, may_be_locked=True) for name in locked]
            notes += [f"{name} was in use when it was replaced" for name in locked]
        if effects:
            reason = notes.pop() if len(notes) == 1 else f"{len(notes)} are no longer wanted"
            # It writes the digests of the files that this run replaces, so those must have been replaced.
            replacing = (new.action for new in self._additions if new.pending and receipt.table.get(new.key))
            after = [action_id(RECEIPT, receipt.name), *replacing]
            anywhere = any(isinstance(effect, Copy) for effect in effects)
            self._draft.add(TIDY, receipt.name, None, "run", reason, effects, after, notes=notes, anywhere=anywhere)


def _name(key: object) -> str:
    if isinstance(key, bytes):
        return os.fsdecode(key)
    return str(key.items[-1]) if isinstance(key, Vector) else brief(key)
