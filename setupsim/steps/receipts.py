"""Receipts, and tidying away what they list but no collection declares."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

from setupsim.diagnostics import Place, counted
from setupsim.effects import Effect, Remove, Write
from setupsim.installation.rktd import encode_data
from setupsim.notation.values import HashTable, Vector, equal
from setupsim.notation.writer import brief, write
from setupsim.paths import LOCKED_PREFIX, child
from setupsim.plan import Action, Status
from setupsim.planner.context import Context
from setupsim.planner.ownership import Claim, Receipt, owner_name, receipt_name


def plan(context: Context) -> Iterator[Action]:
    for receipt in context.ledger.receipts.values():
        if not receipt.register.enabled(context) or receipt.scope not in context.selection.scopes:
            continue
        table = HashTable([*receipt.table.items(), *receipt.additions])
        if receipt.damage:
            message = f"the receipt is damaged ({receipt.damage.message}), so nothing that it listed is tidied"
            advice = "it is rebuilt from the installed files that match their sources"
            context.report(
                receipt.damage._replace(severity="warning", code="damaged-receipt", message=message, advice=advice)
            )
        if receipt.additions:
            yield _record(context, receipt, table)
        if context.selection.tidy:
            yield from _tidy(context, receipt, table)


def will_be_tidied(context: Context, path: str) -> bool:
    listing = context.ledger.listing(path)
    if not listing or not context.selection.tidy or listing[0].scope not in context.selection.scopes:
        return False
    receipt, key = listing
    return bool(_abandoned(context, receipt, key, receipt.table.get(key)))


def _write(context: Context, receipt: Receipt, entries: Iterable[tuple[object, object]]) -> Write:
    return Write(context.out(receipt.path), encode_data(HashTable(sorted(entries, key=write))))


def _record(context: Context, receipt: Receipt, table: HashTable) -> Action:
    """A receipt is written before its files, so that no interruption leaves a file without an owner."""
    effect = _write(context, receipt, table.items())
    new = sum(not equal(receipt.table.get(key), owner) for key, owner in table.items())
    status: Status = "run" if new or not context.disk.exists(effect.path) else "fresh"
    reason = "up to date" if status == "fresh" else f"{counted(new, 'name')} to record" if new else "does not exist yet"
    return context.action("receipt", receipt_name(receipt), None, status, reason, [effect], installs=(effect.path,))


def _tidy(context: Context, receipt: Receipt, table: HashTable) -> Iterator[Action]:
    windows = context.platform.system == "windows"
    effects: list[Effect] = []
    kept, notes = [], []
    for key, owner in table.items():
        paths = _abandoned(context, receipt, key, owner)
        if paths is None:
            kept.append((key, owner))
        else:
            effects += [Remove(path, may_be_locked=windows) for path in paths]
            notes.append(f"{owner_name(owner)} no longer declares {_entry_name(key)}")
    if notes:
        effects.append(_write(context, receipt, kept))
    if windows and receipt.register.kind in ("foreign-lib", "shared-file"):
        directory = context.out(os.path.dirname(receipt.path))
        locked = [name for name in context.disk.entries(directory) if name.startswith(LOCKED_PREFIX)]
        effects += [Remove(child(directory, name), may_be_locked=True) for name in locked]
        notes += [f"{name} was in use when it was replaced" for name in locked]
    if effects:
        after = [f"receipt:{receipt_name(receipt)}"]
        reason = notes.pop() if len(notes) == 1 else f"{len(notes)} are no longer wanted"
        yield context.action("tidy", receipt_name(receipt), None, "run", reason, effects, after, notes=tuple(notes))


def _entry_name(key: object) -> str:
    return os.fsdecode(key) if isinstance(key, bytes) else str(key.items[-1]) if isinstance(key, Vector) else brief(key)


def _abandoned(context: Context, receipt: Receipt, key: object, owner: object) -> list[str] | None:
    """What to delete along with an entry, or None if the entry stays."""
    ledger, name = context.ledger, owner_name(owner)
    paths = receipt.register.listed(context, receipt.scope, key)
    if paths == []:
        return None
    if not name or paths is None or any(map(ledger.is_reserved, paths)):
        message = f"the entry for {brief(key)} is not one that setup makes, so it is left alone"
        context.report(Place(receipt.path, 1, 0).warning("damaged-receipt", message))
        return None
    claims: list[Claim[Any]] = [claim for path in paths for claim in ledger.claims_on(path)]
    if any(equal(claim.key, key) and (claim.applies or claim.source_missing) for claim in claims):
        return None
    exists = any(c.name == name and c.scope is receipt.scope for c in context.installation.collections)
    if exists and not any(c.name == name for c in context.selection.collections):
        return None
    doubted, slips = ledger.doubts.about_entry(receipt.register.kind, receipt.scope, name, key)
    context.diagnostics += slips
    if doubted:
        return None
    if any(context.out(path) != path and context.disk.exists(path) for path in paths):
        return None  # a stage cannot delete what is live
    return [context.out(path) for path in paths if context.disk.exists(context.out(path)) and not _taken(context, path)]


def _taken(context: Context, path: str) -> bool:
    """Whether another claim now has this file. A name in another case may or may not be the same file here."""
    inode = context.disk.signature(context.out(path))
    return any(
        other == path or (inode and context.disk.signature(context.out(other)) == inode)
        for claim in context.ledger.claims_on(path)
        if claim.applies
        for other in claim.paths
    )
