"""Receipts, and tidying away what they list but no collection declares."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

from setupsim.notation.values import HashTable, Vector, equal
from setupsim.notation.writer import brief, write
from setupsim.shared.context import Context
from setupsim.shared.ownership import Claim, Receipt, owner_name, receipt_name
from setupsim.shared.putting_back import copies_back, deduce_origin, way_back
from setupsim.values.diagnostics import Place, SetupError, counted
from setupsim.values.effects import Copy, Effect, Release, Remove, Write
from setupsim.values.paths import LOCKED_PREFIX, child
from setupsim.values.plan import Action, Status
from setupsim.world.disk.trees import contents
from setupsim.world.installation.origins import Origin, encode_origins
from setupsim.world.rktd import encode_data


def plan(context: Context) -> Iterator[Action]:
    for receipt in context.ledger.receipts.values():
        if receipt.scope not in context.selection.scopes:
            continue
        table = HashTable([*receipt.table.items(), *receipt.additions])
        enabled = receipt.register.enabled(context)
        deduced = dict(_deduced_origins(context, receipt))
        origins = receipt.origins | deduced | {name: origin for name, (origin, _) in receipt.new_origins.items()}
        tidying = list(_tidy(context, receipt, table, origins)) if enabled and context.selection.tidy else []
        # What was deduced is noted at once, since this run's info-domain step drops the evidence.
        rescued = any(origin.is_moved for origin in deduced.values())
        if receipt.additions or rescued:
            yield _record(context, receipt, table, origins, deduced, rescued)
        yield from tidying
        if receipt.damage and enabled:
            message = f"the receipt is damaged ({receipt.damage.message}), so nothing that it listed is tidied"
            advice = "it is rebuilt from the installed files that match their sources"
            context.report(
                receipt.damage._replace(severity="warning", code="damaged-receipt", message=message, advice=advice)
            )


def _deduced_origins(context: Context, receipt: Receipt) -> Iterator[tuple[str, Origin]]:
    """Of the files that have no note, and that their owner no longer declares."""
    if not receipt.register.noun or context.sandbox or context.options.destdir:
        return
    for key, owner in receipt.table.items():
        name, paths = owner_name(owner), receipt.register.listed(context, receipt.scope, key)
        if name and paths and _entry_name(key) not in receipt.origins and context.disk.exists(paths[0]):
            is_declared = any(claim.collection.name == name for claim in context.ledger.claims_on(paths[0]))
            if (
                not is_declared
                and not context.ledger.doubts.about_entry(receipt.register.kind, receipt.scope, name, key)[0]
            ):
                origin = deduce_origin(context.installation, receipt.scope, receipt.register.noun, name, paths[0])
                if origin:
                    yield _entry_name(key), origin


def _put_back(context: Context, receipt: Receipt, key: object, origin: Origin | None) -> tuple[str, list[Copy]]:
    """Where an entry's file goes back to, if anywhere, and how. Raises SetupError if it cannot."""
    owner, paths = owner_name(receipt.table.get(key)), receipt.register.listed(context, receipt.scope, key)
    source = origin and owner and paths and way_back(context.installation, origin, owner)
    if not (source and origin and paths):
        return "", []
    copies = copies_back(context.disk, paths[0], source, origin)
    allowed = context.boundary.allows(source, context.disk.real, anywhere=context.limits.anywhere)
    if copies and not (allowed and context.disk.is_writable(os.path.dirname(source))):
        message = f"this was moved from {source}, and is not put back because this run may not write there"
        raise SetupError(Place(paths[0]).warning("kept-file", message, "move it back yourself"))
    return source, copies


def will_be_tidied(context: Context, path: str) -> bool:
    listing = context.ledger.listing(path)
    if not listing or not context.selection.tidy or listing[0].scope not in context.selection.scopes:
        return False
    receipt, key = listing
    return bool(_abandoned(context, receipt, key, receipt.table.get(key)))


def _write(
    context: Context, receipt: Receipt, entries: Iterable[tuple[object, object]], origins: dict[str, Origin]
) -> Write:
    table = HashTable(sorted(entries, key=write))
    names = {_entry_name(key) for key, _ in table.items()}
    notes = encode_origins({name: origin for name, origin in origins.items() if name in names})
    return Write(context.out(receipt.path), encode_data(table) + notes)


def _record(
    context: Context,
    receipt: Receipt,
    table: HashTable,
    origins: dict[str, Origin],
    deduced: dict[str, Origin],
    rescued: bool,
) -> Action:
    """A receipt is written before its files, so that no interruption leaves a file without an owner."""
    effect = _write(context, receipt, table.items(), origins)
    changed = {
        name for name, (origin, due) in receipt.new_origins.items() if due and receipt.origins.get(name) != origin
    }
    copies: list[Copy] = []
    notes = []
    for name in sorted(changed):  # a moved file that is about to be replaced by one from elsewhere
        old = (receipt.origins | deduced).get(name)
        owner = owner_name(receipt.table.get(os.fsencode(name))) or ""
        if old and way_back(context.installation, old, owner) not in _sources(context, receipt, name):
            try:
                source, back = _put_back(context, receipt, os.fsencode(name), old)
            except SetupError as error:
                context.report(error.diagnostic._replace(severity="error"))
                return context.action("receipt", receipt_name(receipt), None, "blocked", f"{name} is an only copy")
            copies += back
            notes += [f"{name} is put back as {source}"] * bool(back)
    new = sum(_entry_name(key) in changed or not equal(receipt.table.get(key), owner) for key, owner in table.items())
    status: Status = "run" if new or rescued or not context.disk.exists(effect.path) else "fresh"
    reason = "up to date" if status == "fresh" else f"{counted(new, 'name')} to record" if new else "does not exist yet"
    reason = "to note where moved files came from" if rescued and not new else reason
    return context.action(
        "receipt",
        receipt_name(receipt),
        None,
        status,
        reason,
        [*copies, effect],
        installs=(effect.path,),
        notes=tuple(notes),
        anywhere=bool(copies),
    )


def _sources(context: Context, receipt: Receipt, name: str) -> list[str]:
    paths = receipt.register.listed(context, receipt.scope, os.fsencode(name)) or ()
    return [claim.detail.source for path in paths for claim in context.ledger.claims_on(path)]


def _tidy(context: Context, receipt: Receipt, table: HashTable, origins: dict[str, Origin]) -> Iterator[Action]:
    windows = context.platform.system == "windows"
    effects: list[Effect] = []
    kept, notes = [], []
    for key, owner in table.items():
        paths, source, copies = _abandoned(context, receipt, key, owner), "", list[Copy]()
        try:
            if paths:
                source, copies = _put_back(context, receipt, key, origins.get(_entry_name(key)))
        except SetupError as error:
            context.report(error.diagnostic)
            paths = None
        if paths is None:
            kept.append((key, owner))
            continue
        if copies:
            effects += [*copies, Release(paths[0], contents(context.disk, paths[0]), source)]
        else:
            effects += [Remove(path, may_be_locked=windows) for path in paths]
        back = f", so it is put back as {source}" * bool(copies)
        notes.append(f"{owner_name(owner)} no longer declares {_entry_name(key)}{back}")
    if notes:
        effects.append(_write(context, receipt, kept, origins))
    if windows and receipt.register.kind in ("foreign-lib", "shared-file"):
        directory = context.out(os.path.dirname(receipt.path))
        locked = [name for name in context.disk.entries(directory) if name.startswith(LOCKED_PREFIX)]
        effects += [Remove(child(directory, name), may_be_locked=True) for name in locked]
        notes += [f"{name} was in use when it was replaced" for name in locked]
    if effects:
        after = [f"receipt:{receipt_name(receipt)}"]
        reason = notes.pop() if len(notes) == 1 else f"{len(notes)} are no longer wanted"
        yield context.action(
            "tidy",
            receipt_name(receipt),
            None,
            "run",
            reason,
            effects,
            after,
            notes=tuple(notes),
            anywhere=context.limits.anywhere and any(isinstance(e, Copy) for e in effects),
        )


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
