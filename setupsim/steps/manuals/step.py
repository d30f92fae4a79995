"""Manuals: which of them this run is about, and one action for each."""

import os
from collections.abc import Iterator

from setupsim.shared.context import Context
from setupsim.steps.manuals.catalogue import DEPENDS_ALL, Manual
from setupsim.steps.manuals.contents import release_note, table_of_contents
from setupsim.steps.manuals.decisions import Decision, decide
from setupsim.steps.manuals.ordering import in_order
from setupsim.steps.manuals.rendered import UNFINISHED, Rendered
from setupsim.values.effects import Remember, Remove, Render, Write
from setupsim.values.paths import child
from setupsim.values.plan import Action
from setupsim.world.info.scribblings import release_notes


def plan(context: Context) -> Iterator[Action]:
    if not context.options.docs:
        return
    manuals, problems = context.manuals
    chosen = {id(collection) for collection in context.selection.collections}
    context.diagnostics += [problem for collection, problem in problems if id(collection) in chosen]
    rendered = Rendered(context.installation, context.bytecode, manuals)
    wanted = _wanted(context, rendered, manuals, chosen)
    context.contents = table_of_contents(context.installation, wanted)
    _list_release_notes(context)
    decisions = decide(context, rendered, wanted)
    ids: dict[int, str] = {}
    earlier = context.ids("info-domain", "tidy")
    if context.has_doc_builder:
        earlier += context.ids("compile", pending=True)
    for manual, before in in_order(wanted):
        after = [*earlier, *context.compile_ids(manual.collection), *(ids[id(other)] for other in before)]
        action = _action(context, rendered, manual, decisions[id(manual)], after)
        ids[id(manual)] = action.id
        yield action


def _wanted(context: Context, rendered: Rendered, manuals: list[Manual], chosen: set[int]) -> list[Manual]:
    options, selection = context.options, context.selection
    # The user's own start and search pages come into being with the first manual that they would list.
    user_docs = options.user and (
        options.force_user_docs
        or not context.has_doc_builder
        or not {"index.html", "in.sxref"}.isdisjoint(context.disk.entries(context.installation.user.doc))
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


def _action(context: Context, rendered: Rendered, manual: Manual, decision: Decision, after: list[str]) -> Action:
    status, reason, effects, renders = decision
    destination, real = context.out(manual.destination), context.has_doc_builder
    if real and context.options.destdir and (renders or (status == "fresh" and not context.disk.is_dir(destination))):
        return context.deferred("doc", manual.name, manual.collection)
    if real and renders:
        # The builder also keeps an index and style sheets, beside the manual and in the scope's own directory.
        scope = context.installation.main if manual.under_main else context.installation.user
        folder = destination if manual.is_root else os.path.dirname(destination)
        outputs = destination, *rendered.supplanted(manual), folder, scope.doc
        render, marker = (
            Render(manual.collection.directory, manual.source, tuple(dict.fromkeys(outputs))),
            child(destination, UNFINISHED),
        )
        again = rendered.is_complete(manual) and not context.options.sync_docs_only
        effects += (Write(marker, b""), render, Remove(marker)) if again else (render,)
    simulated = (
        not real
        and context.disk.is_file(manual.source)
        and (renders or any(isinstance(effect, Remember) for effect in effects))
    )
    # What a real rendering writes is named by its effect.
    may_write = not real if renders else status == "maybe"
    details = {
        "simulated": simulated,
        "writes": (destination,) if may_write else (),
        "installs": () if simulated else (destination,),
    }
    return context.action("doc", manual.name, manual.collection, status, reason, effects, after, **details)
