"""Manuals: moving pre-rendered ones into place, and deciding which to render."""

import os
from collections.abc import Iterator
from typing import NamedTuple

from setupsim.bytecode.staleness import State
from setupsim.diagnostics import SetupError
from setupsim.disk.cache import fingerprint
from setupsim.disk.observations import FILE
from setupsim.disk.trees import contents
from setupsim.effects import Copy, Effect, Member, Release, Remove, Render, Write
from setupsim.info.scribblings import release_notes
from setupsim.manuals.catalogue import DEPENDS_ALL, Manual
from setupsim.manuals.contents import release_note, table_of_contents
from setupsim.manuals.inputs import inputs
from setupsim.manuals.ordering import in_order
from setupsim.manuals.rendered import MARKS, Rendered
from setupsim.paths import child, resolve
from setupsim.plan import Action, Status
from setupsim.planner import simulation
from setupsim.planner.context import Context

SYNCED = "synced.rktd"


class Decision(NamedTuple):
    status: Status
    reason: str
    effects: tuple[Effect, ...] = ()
    renders: bool = False


def plan(context: Context) -> Iterator[Action]:
    if not context.options.docs:
        return
    manuals, problems = context.manuals
    chosen = {id(collection) for collection in context.selection.collections}
    context.diagnostics += [problem for collection, problem in problems if id(collection) in chosen]
    rendered = Rendered(context.installation, context.bytecode, manuals)
    wanted = _wanted(context, rendered, manuals, chosen)
    context.contents = table_of_contents(wanted)
    _list_release_notes(context)
    decisions = _decide(context, rendered, wanted)
    ids: dict[int, str] = {}
    earlier = context.ids("info-domain", "tidy") + context.ids("compile", pending=True) * context.has_doc_builder
    for manual, before in in_order(wanted):
        after = [*earlier, *context.compile_ids(manual.collection), *(ids[id(other)] for other in before)]
        action = _action(context, manual, decisions[id(manual)], after)
        ids[id(manual)] = action.id
        yield action


def _wanted(context: Context, rendered: Rendered, manuals: list[Manual], chosen: set[int]) -> list[Manual]:
    options, selection = context.options, context.selection
    # The user's own start and search pages come into being with the first manual that they would list.
    user_docs = options.user and (
        options.force_user_docs
        or not context.has_doc_builder
        or context.disk.is_file(child(context.installation.user.doc, "index.html"))
        or any(not manual.under_main and not manual.has("no-depend-on") for manual in manuals)
    )
    found = []
    for manual in manuals:
        if (
            manual.inherited
            or (manual.under_main and options.avoid_main)
            or not (user_docs or rendered.is_main(manual))
        ):
            continue
        if manual.collection.scope.is_user and not options.user:
            continue
        is_index = manual.has(*DEPENDS_ALL) and (selection.whole or options.doc_index)
        by_user = selection.whole and not manual.under_main and not context.sandbox
        if id(manual.collection) in chosen or (
            (is_index or by_user) and context.may_change(child(manual.destination, "x"))
        ):
            found.append(manual)
    return found


def _list_release_notes(context: Context) -> None:
    notes = []
    for collection in context.selection.collections:
        with context.reporting():
            notes += [(note, collection.directory) for note in release_notes(collection.info)]
    notes.sort(key=lambda pair: (pair[0].order, pair[0].label))
    context.release_notes = tuple(release_note(*pair) for pair in notes)


def _decide(context: Context, rendered: Rendered, wanted: list[Manual]) -> dict[int, Decision]:
    decisions: dict[int, Decision] = {}
    rivals: dict[str, list[Manual]] = {}
    for manual in wanted:
        rivals.setdefault(context.ledger.fold(manual.destination), []).append(manual)
    for manual in wanted:
        decisions[id(manual)] = Decision("blocked", "an error stops it")
        with context.reporting():
            _require_own_destination(context, manual, rivals[context.ledger.fold(manual.destination)])
            decisions[id(manual)] = _by_itself(context, rendered, manual)
    # Then what follows from others being rendered, until nothing more does.
    due = [] if context.options.sync_docs_only else [m for m in wanted if decisions[id(m)].status in ("run", "maybe")]
    used = {id(manual): {id(other) for other in rendered.used_by(manual)} for manual in wanted if due}
    while due:
        cause = due.pop(0)
        for manual in wanted:
            decision = decisions[id(manual)]
            if decision.status != "fresh" or not context.disk.is_file(manual.source):
                continue
            # A new manual may define what another has been referring to in vain.
            is_new = context.has_doc_builder and not rendered.is_complete(cause) and not cause.has("no-depend-on")
            if manual.depends_on(cause) or id(cause) in used[id(manual)]:
                certain = not context.has_doc_builder and decisions[id(cause)].status == "run"
                verb = "is" if decisions[id(cause)].status == "run" else "may be"
                reason = f"depends on {cause.name}, which {verb} rebuilt"
                decisions[id(manual)] = Decision("run" if certain else "maybe", reason, decision.effects, renders=True)
            elif is_new and cause.under_main >= manual.under_main:
                decisions[id(manual)] = Decision("maybe", f"may refer to {cause.name}, which is new", renders=True)
            else:
                continue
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
    in_place = manual.destination == _pre_rendered_directory(manual)
    ours = any(mark in names for mark in MARKS) or (
        in_place and ("index.html" in names or not context.disk.is_file(manual.source))
    )
    if names and not ours and not manual.is_root and not overwrite:
        message = f"the manual {manual.name} would replace {manual.destination}, which setup did not make"
        raise info.wrong("scribblings", message, "move that directory away, or pass --overwrite", "unowned-file")


def _pre_rendered_directory(manual: Manual) -> str:
    return resolve(manual.collection.directory, "doc", manual.name)


def _by_itself(context: Context, rendered: Rendered, manual: Manual) -> Decision:
    disk, directory = context.disk, _pre_rendered_directory(manual)
    has_source = disk.is_file(manual.source) or bool(context.bytecode.existing(manual.source))
    names = disk.entries(directory)
    if (
        disk.is_dir(directory)
        and SYNCED not in names
        and not manual.is_root
        and ("index.html" in names or not has_source)
    ):
        return _pre_rendered(context, manual, directory)
    if not has_source and not any(
        disk.is_file(child(context.current(manual.destination), n)) for n in ("index.html", SYNCED)
    ):
        return Decision(*context.missing(manual.collection, "scribblings", manual.source))
    unindexed = context.has_doc_builder and rendered.is_complete(manual) and not rendered.is_indexed(manual)
    if not has_source or context.options.sync_docs_only:
        if unindexed and rendered.has(manual, "provides.sxref"):
            return Decision("run", "not in the index yet", renders=True)
        return Decision("fresh", "not rendered, for --sync-docs-only" if has_source else "pre-rendered")
    return _for_real(context, rendered, manual, unindexed) if context.has_doc_builder else _simulated(context, manual)


def _pre_rendered(context: Context, manual: Manual, directory: str) -> Decision:
    disk, destination = context.disk, context.out(manual.destination)
    effects: list[Effect] = []
    if destination == directory:
        effects.append(Write(child(directory, SYNCED), b"#t"))
    else:
        found = contents(disk, directory, keep_links=False)
        members = [
            Member(name, kind, disk.locate(resolve(directory, name)), disk.mode(resolve(directory, name)), digest)
            for name, (kind, digest) in found.items()
        ]
        keeps_source = manual.collection.root.lower or (context.options.destdir and not context.sandbox)
        there = contents(disk, destination)
        if there.pop(SYNCED, None) is None or there != found:
            effects.append(Copy(destination, (*members, Member(SYNCED, FILE, b"#t"))))
        effects += [] if keeps_source else [Release(directory, contents(disk, directory), destination)]
    if not effects:
        return Decision("fresh", "pre-rendered")
    has_source = disk.is_file(manual.source)
    if has_source and not context.has_doc_builder:
        effects += _simulated(context, manual).effects
    # The builder enters it in the index, and renders it again if its source has changed since.
    renders = (
        context.has_doc_builder
        and not context.options.destdir
        and (has_source or "provides.sxref" in disk.entries(directory))
    )
    return Decision("run", "pre-rendered, and not in place yet", tuple(effects), renders)


def _for_real(context: Context, rendered: Rendered, manual: Manual, unindexed: bool) -> Decision:
    verdict = context.staleness.verdicts.get(manual.source) if context.staleness else None
    page = child(manual.destination, "index.html")
    if not context.disk.is_file(page) or not rendered.is_complete(manual):
        return Decision("run", "not rendered yet", renders=True)
    if verdict and verdict.state == State.STALE and "compile" not in context.done:
        return Decision("run", verdict.reason.replace("{}", os.path.basename(verdict.culprit)), renders=True)
    reason = rendered.fault(manual) or ("not in the index yet" if unindexed else None)
    if reason or manual.has("always-run"):
        return Decision("run", reason or "it is flagged always-run", renders=True)
    if verdict and verdict.state == State.MAYBE and "compile" not in context.done:
        return Decision("maybe", verdict.reason.replace("{}", os.path.basename(verdict.culprit)), renders=True)
    if not context.bytecode.existing(manual.source):
        for path in inputs(context.disk, manual.source):
            if context.disk.modified(path) > context.disk.modified(page):
                # With no bytecode to go by, the builder renders a manual only if its page is gone.
                return Decision("run", f"{os.path.basename(path)} changed", (Remove(page),), renders=True)
    return Decision("fresh", "up to date")


def _simulated(context: Context, manual: Manual) -> Decision:
    def state(of: Manual) -> dict[str, str]:
        files = inputs(context.disk, of.source) if context.disk.is_file(of.source) else []
        return {os.path.relpath(path, of.collection.directory): context.disk.digest(path) for path in files}

    now = state(manual) | {"its scribblings entry": repr(manual.entry)}
    for other in context.manuals[0] if manual.has(*DEPENDS_ALL) else ():
        if manual.depends_on(other):
            now[f"the manual {other.name}"] = fingerprint(state(other))
    reasons, remember = simulation.changes(context, ("doc", manual.destination), now, first="not rendered yet")
    reasons += ["it is flagged always-run"] * manual.has("always-run")
    return (
        Decision("run", reasons[0], tuple(remember), True)
        if reasons
        else Decision("fresh", "no input changed", tuple(remember))
    )


def _action(context: Context, manual: Manual, decision: Decision, after: list[str]) -> Action:
    status, reason, effects, renders = decision
    destination = context.out(manual.destination)
    staged = context.options.destdir and context.has_doc_builder
    if staged and (renders or (status == "fresh" and not context.disk.is_dir(destination))):
        return context.deferred("doc", manual.name, manual.collection)
    # The builder also keeps an index and style sheets, beside the manual and in the scope's own directory.
    scope = context.installation.main if manual.under_main else context.installation.user
    folder = destination if manual.is_root else os.path.dirname(destination)
    outputs = tuple(dict.fromkeys([destination, folder, scope.doc]))
    if renders and context.has_doc_builder:
        effects += (Render(manual.collection.directory, manual.source, outputs),)
    simulated = not context.has_doc_builder and (renders or reason == "no input changed")
    writes = (destination,) if (simulated and renders) or (status == "maybe" and not effects) else ()
    details = {"simulated": simulated, "writes": writes, "installs": (destination,) * (not simulated)}
    return context.action("doc", manual.name, manual.collection, status, reason, effects, after, **details)
