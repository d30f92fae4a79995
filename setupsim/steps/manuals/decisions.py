"""Which manuals must be rendered, and why."""

import os
from typing import NamedTuple

from setupsim.shared import simulation
from setupsim.shared.context import Context
from setupsim.steps.manuals import pre_rendered
from setupsim.steps.manuals.catalogue import DEPENDS_ALL, Manual
from setupsim.steps.manuals.rendered import MARKS, UNSYNCED, Rendered
from setupsim.values.diagnostics import SetupError
from setupsim.values.effects import Effect, Remove
from setupsim.values.paths import child
from setupsim.values.plan import Status
from setupsim.world.bytecode.mentions import mentioned_files
from setupsim.world.bytecode.staleness import State
from setupsim.world.disk.cache import fingerprint
from setupsim.world.disk.view import SECOND
from setupsim.world.releases import Fact


class Decision(NamedTuple):
    status: Status
    reason: str
    effects: tuple[Effect, ...] = ()
    renders: bool = False


def decide(context: Context, rendered: Rendered, manuals: list[Manual]) -> dict[int, Decision]:
    """By each manual's identity."""
    decisions: dict[int, Decision] = {}
    rivals: dict[str, list[Manual]] = {}
    for manual in manuals:
        rivals.setdefault(context.ledger.fold(manual.destination), []).append(manual)
    for manual in manuals:
        decisions[id(manual)] = Decision("blocked", "an error stops it")
        with context.reporting():
            _require_own_destination(context, manual, rivals[context.ledger.fold(manual.destination)])
            decisions[id(manual)] = _by_itself(context, rendered, manual)
    # Then what follows from others being rendered, until nothing more does.
    due = [] if context.options.sync_docs_only else [m for m in manuals if decisions[id(m)].status in ("run", "maybe")]
    used = {id(manual): {id(other) for other in rendered.used_by(manual)} for manual in manuals if due}
    for cause in due:
        is_new = context.has_doc_builder and not rendered.is_complete(cause) and not cause.has("no-depend-on")
        is_certain = decisions[id(cause)].status == "run"
        for manual in manuals:
            if decisions[id(manual)].status != "fresh" or not context.disk.is_file(manual.source):
                continue
            reason = f"depends on {cause.name}, which {'is' if is_certain else 'may be'} rebuilt"
            if manual.depends_on(cause) and is_certain and not context.has_doc_builder:
                decision = Decision("run", reason, decisions[id(manual)].effects, renders=True)
            elif manual.depends_on(cause) and is_certain and is_new:
                decision = _render(context, manual, f"depends on {cause.name}, which is new")
            elif manual.depends_on(cause) or id(cause) in used[id(manual)]:
                decision = _perhaps(context, manual, reason)
            elif is_new and cause.under_main >= manual.under_main:
                # A new manual may define what another has been referring to in vain.
                decision = _perhaps(context, manual, f"may refer to {cause.name}, which is new")
            else:
                continue
            decisions[id(manual)] = decision
            due.append(manual)
    return decisions


def _require_own_destination(context: Context, manual: Manual, rivals: list[Manual]) -> None:
    info, overwrite = manual.collection.info, context.options.overwrite
    if len(rivals) > 1 and not (overwrite and manual is rivals[-1]):
        other = next(rival for rival in rivals if rival is not manual)
        message = (
            f"the manual {manual.name} of {manual.collection.name} has the same name and destination as "
            f"the one of {other.collection.name}, in {other.collection.info.file}"
        )
        diagnostic = info.place("scribblings").error(
            "name-clash", message, "give one a name, as the entry's fourth item"
        )
        raise SetupError(diagnostic._replace(severity="warning") if overwrite else diagnostic)
    # Rendering or moving a manual deletes the files that were there.
    names = context.disk.entries(context.out(manual.destination))
    in_place = manual.destination == manual.brought
    ours = any(mark in names for mark in MARKS) or (
        in_place and ("index.html" in names or not context.disk.is_file(manual.source))
    )
    if names and not ours and not manual.is_root and not overwrite:
        message = f"the manual {manual.name} would replace {manual.destination}, which setup did not make"
        raise info.wrong("scribblings", message, "move that directory away, or pass --overwrite", "unowned-file")


def _by_itself(context: Context, rendered: Rendered, manual: Manual) -> Decision:
    disk = context.disk
    has_source = disk.is_file(manual.source) or bool(context.bytecode.existing(manual.source))
    if manual.entry.unknown and context.has_doc_builder:
        return Decision(
            "maybe", f"its entry has {manual.entry.unknown}, which is for the builder to judge", renders=True
        )
    if (
        context.has_doc_builder
        and context.installation.release.has(Fact.UNSYNCED_MARKER)
        and rendered.has(manual, UNSYNCED)
    ):
        return Decision("run", "marked as not in the index yet", renders=True)
    if pre_rendered.is_waiting(context, manual, has_source=has_source):
        return _pre_rendered(context, manual)
    there = disk.entries(context.current(manual.destination))
    if not has_source and "index.html" not in there and pre_rendered.SYNCED not in there:
        return Decision(*context.missing(manual.collection, "scribblings", manual.source))
    unindexed = context.has_doc_builder and rendered.is_complete(manual) and not rendered.is_indexed(manual)
    if not has_source or context.options.sync_docs_only:
        if unindexed and rendered.has(manual, "provides.sxref"):
            return Decision("run", "not in the index yet", renders=True)
        return Decision("fresh", "not rendered, for --sync-docs-only" if has_source else "pre-rendered")
    return _for_real(context, rendered, manual, unindexed) if context.has_doc_builder else _simulated(context, manual)


def _pre_rendered(context: Context, manual: Manual) -> Decision:
    directory, reason = manual.brought, "pre-rendered, and not in place yet"
    has_source, has_definitions = (
        context.disk.is_file(manual.source),
        "provides.sxref" in context.disk.entries(directory),
    )
    # The builder enters it in the index, and renders it again if its source has changed since.
    renders = context.has_doc_builder and not context.options.destdir and (has_source or has_definitions)
    if renders and has_definitions and directory == manual.destination:
        return Decision("run", reason, renders=True)  # and marks it as synced once it has
    effects = pre_rendered.put_in_place(context, manual)
    if not effects:
        return Decision("fresh", "pre-rendered")
    if has_source and not context.has_doc_builder:
        effects += _simulated(context, manual).effects
    return Decision("run", reason, tuple(effects), renders)


def _for_real(context: Context, rendered: Rendered, manual: Manual, unindexed: bool) -> Decision:
    page = child(manual.destination, "index.html")
    if not context.disk.is_file(page) or not rendered.is_complete(manual):
        return _render(context, manual, "not rendered yet")
    if hidden := rendered.hidden_fault(manual):
        decision = _render(context, manual, hidden)
        return decision._replace(effects=(*decision.effects, Remove(child(manual.destination, "stamp.sxref"))))
    verdict = context.staleness and "compile" not in context.done and context.staleness.verdicts.get(manual.source)
    compiling = verdict.reason.replace("{}", os.path.basename(verdict.culprit)) if verdict else ""
    if verdict and verdict.state == State.STALE and verdict.stem:
        return _render(context, manual, compiling)
    if context.installation.release.is_unknown and not rendered.is_understood(manual):
        return Decision("maybe", "its records are in a form that is for the builder to judge", renders=True)
    reason = rendered.fault(manual) or ("not in the index yet" if unindexed else None)
    if reason or manual.has("always-run"):
        return _render(context, manual, reason or "it is flagged always-run")
    if verdict and verdict.is_due:
        return _perhaps(context, manual, compiling)
    renderer = context.staleness and "compile" not in context.done and context.staleness.verdicts.get(rendered.renderer)
    if renderer and renderer.is_due and context.installation.release.has(Fact.STAMP_COVERS_RENDERER):
        return _perhaps(context, manual, "the renderer is being compiled again")
    disk = context.disk
    for path in () if _has_bytecode(context, manual) else mentioned_files(disk, manual.source):
        # Nothing records what it was rendered from, but no program can set a change time back.
        source, output = disk.signature(path), disk.signature(page)
        if source and output and (source[2] > output[2] or (source[3] > output[3] and source[2] % SECOND)):
            return _render(context, manual, f"{os.path.basename(path)} changed")
    return Decision("fresh", "up to date")


def _has_bytecode(context: Context, manual: Manual) -> bool:
    """By the time that it is rendered."""
    verdict = context.staleness and "compile" not in context.done and context.staleness.verdicts.get(manual.source)
    return bool(context.bytecode.existing(manual.source) or (verdict and verdict.state == State.STALE))


def _render(context: Context, manual: Manual, reason: str) -> Decision:
    # The builder takes a manual with a page and no bytecode for a pre-rendered one, and would never update it.
    # Debian ships no bytecode for the user's start and search pages.
    page = child(manual.destination, "index.html")
    forced = context.disk.is_file(page) and not _has_bytecode(context, manual)
    return Decision("run", reason, (Remove(page),) if forced else (), renders=True)


def _perhaps(context: Context, manual: Manual, reason: str) -> Decision:
    """The builder finds out, if there is bytecode for it to go by. If not, the run plans again once it has finished."""
    return Decision("maybe", reason, renders=context.has_doc_builder and _has_bytecode(context, manual))


def _simulated(context: Context, manual: Manual) -> Decision:
    def state(of: Manual) -> dict[str, str]:
        files = mentioned_files(context.disk, of.source) if context.disk.is_file(of.source) else []
        return {os.path.relpath(path, of.collection.directory): context.disk.digest(path) for path in files}

    now = state(manual) | {"its scribblings entry": repr(manual.entry)}
    for other in context.manuals[0] if manual.has(*DEPENDS_ALL) else ():
        if manual.depends_on(other):
            now[f"the manual {other.name}"] = fingerprint(state(other))
    reasons, remember = simulation.changes(context, ("doc", manual.destination), now, first="not rendered yet")
    if manual.has("always-run"):
        reasons.append("it is flagged always-run")
    if reasons:
        return Decision("run", reasons[0], tuple(remember), renders=True)
    return Decision("fresh", "no input changed", tuple(remember))
