"""Planning manuals: which ones this run covers, and one action for each."""

import os

from setupsim.core.actions import Action, Kind, ReleaseNote, Status
from setupsim.core.effects import Remember, Remove, Render, Replaceable, ShareIndex, Write
from setupsim.core.paths import child
from setupsim.model.collections import Collection
from setupsim.model.info.scribblings import release_notes
from setupsim.model.layout import INDEX_NAME
from setupsim.steps.common.draft import Draft
from setupsim.steps.common.results import Compiled, Documented, InfoDomain, Tidied
from setupsim.steps.common.setup import Setup
from setupsim.steps.common.step import step
from setupsim.steps.docs import pre_rendered
from setupsim.steps.docs.cache_keys import CacheKeys
from setupsim.steps.docs.catalogue import Catalogue
from setupsim.steps.docs.contents import release_note, table_of_contents
from setupsim.steps.docs.decisions import Decider, Decision
from setupsim.steps.docs.ordering import in_order
from setupsim.steps.docs.records.index import listed_files
from setupsim.steps.docs.records.manual import DEPENDS_ALL, Manual, ManualKey
from setupsim.steps.docs.staleness.pages import UNFINISHED
from setupsim.steps.docs.staleness.rendered import Rendered
from setupsim.steps.docs.user_files import protect_user_files

DOC = Kind("doc", "Manuals", batched=True, always_runs_as_batch=True, opaque=True, has_diagram=True, may_warn=True)


@step(Documented)
def plan_manuals(
    setup: Setup, catalogue: Catalogue, compiled: Compiled, domain: InfoDomain, tidied: tuple[Tidied, ...]
) -> Documented:
    if not setup.options.docs:
        return Documented()
    draft = Draft(setup)
    rendered = Rendered(setup.installation, setup.ordinary_bytecode, catalogue.manuals)
    wanted = _wanted(setup, rendered, catalogue)
    decisions = Decider(draft, rendered, catalogue, compiled).decide(wanted)
    ids: dict[ManualKey, str] = {}
    earlier = [*domain.ids, *(name for result in tidied for name in result.ids)]
    if setup.has_doc_builder:
        earlier += compiled.work
        if wanted:
            earlier += _index_borrowed(draft, rendered, catalogue)
    out_of_date = frozenset(manual.source for manual in wanted if decisions[manual.key].status != "fresh")
    keys = CacheKeys(setup, rendered, catalogue, out_of_date)
    for manual, before in in_order(wanted):
        after = [*earlier, *compiled.ids_for(manual.collection.name), *(ids[other.key] for other in before)]
        decision = decisions[manual.key]
        ids[manual.key] = _action(
            draft, rendered, keys, manual, decision, after, provisional=bool(compiled.out_of_date)
        ).id

    def is_edited(collection: Collection, *, or_new: bool = False) -> bool:
        file = collection.info.file or ""
        compiling = compiled.out_of_date.get(file)
        is_to_be_copied = setup.disk.locate(file) != file
        return is_to_be_copied or bool(compiling and compiling.certain and (compiling.was_compiled or or_new))

    # The pages that list the manuals are not among those listed.
    listed = (manual for manual in wanted if not manual.has(*DEPENDS_ALL, "no-depend-on"))
    changed = [m.collection for m in listed if decisions[m.key].is_new or is_edited(m.collection)]
    noted = [c for c in setup.selection.collections if "release-note-files" in c.info.fields]
    notes = _release_notes(draft, noted)
    return Documented(
        *draft.done(),
        table_of_contents(setup.installation, wanted),
        notes,
        manuals=frozenset(manual.source for manual in wanted),
        out_of_date=out_of_date,
        contents_change=bool(changed) or any(result.drops_manuals for result in tidied),
        release_notes_change=any(is_edited(c, or_new=True) or c in changed for c in noted),
    )


def _wanted(setup: Setup, rendered: Rendered, catalogue: Catalogue) -> list[Manual]:
    options = setup.options
    selection = setup.selection
    chosen = {collection.key for collection in selection.collections}
    # The user's start and search pages are created along with the first manual that they would list.
    user_docs = options.user and (
        options.force_user_docs
        or not setup.has_doc_builder
        or not {"index.html", "in.sxref"}.isdisjoint(setup.disk.entries(setup.installation.user.doc))
        or any(not manual.under_main and not manual.has("no-depend-on") for manual in catalogue.manuals)
    )
    has_own_manual = any(manual.collection.key in chosen for manual in catalogue.manuals)
    found = []
    for manual in catalogue.manuals:
        is_main_left_alone = manual.under_main and options.avoid_main
        left_alone = is_main_left_alone or (manual.collection.scope.is_user and not options.user)
        left_alone = left_alone or manual.source in options.fixed_manuals
        if manual.inherited or left_alone or not (user_docs or rendered.is_main(manual)):
            continue
        is_index = manual.has(*DEPENDS_ALL) and (selection.whole or options.doc_index)
        if manual.under_main and setup.is_left_to_lower_layer(manual.collection):
            # Every manual's links go through a sandbox's own copy of these pages. With no manual, none are needed.
            is_made = rendered.is_complete(manual)
            is_index = is_index if is_made else manual.has(*DEPENDS_ALL) and has_own_manual
        by_user = selection.whole and not manual.under_main and not setup.target.is_layer
        is_implied = (is_index or by_user) and setup.may_change(child(manual.destination, "index.html"))
        if manual.collection.key in chosen or is_implied:
            found.append(manual)
    return found


def _index_borrowed(draft: Draft, rendered: Rendered, catalogue: Catalogue) -> list[str]:
    """Enter borrowed manuals in a sandbox's index, since the builder links only to what that has."""
    setup = draft.setup
    ids = []
    if not (setup.sandbox and setup.sandbox.lower and setup.sandbox.borrowed and setup.target.runs_unconfined_work):
        return []
    source = child(setup.sandbox.lower.user.doc, INDEX_NAME)
    theirs = listed_files(setup.disk, source)
    for manual in (m for m in catalogue.manuals if m.collection.root.lower and m.collection.scope.is_user):
        index = rendered.index_of(manual)
        files = tuple(filter(theirs.get, manual.cross_reference_files))
        ours = listed_files(setup.disk, index)
        if any(file not in ours or ours[file].seconds != theirs[file].seconds for file in files):
            reason = "rendered in your user scope, and not in the sandbox's index yet"
            effect = ShareIndex(index, source, files)
            ids.append(draft.add(DOC, manual.name, manual.collection, "run", reason, [effect]).id)
    return ids


def _release_notes(draft: Draft, collections: list[Collection]) -> tuple[ReleaseNote, ...]:
    notes: list[tuple[int, str, int, ReleaseNote]] = []  # equal ones stay in the order in which they were found
    for collection in collections:
        with draft.reporting():
            for note in release_notes(collection.info):
                notes.append((note.order, note.label, len(notes), release_note(note, collection.directory)))
    return tuple(note for *_, note in sorted(notes))


def _action(
    draft: Draft,
    rendered: Rendered,
    keys: CacheKeys,
    manual: Manual,
    decision: Decision,
    after: list[str],
    *,
    provisional: bool,
) -> Action:
    setup = draft.setup
    status = decision.status
    reason = decision.reason
    effects = decision.effects
    renders = decision.renders
    destination = setup.target.write_path(manual.destination)
    real = setup.has_doc_builder
    is_wanted = renders or (status == "fresh" and not setup.disk.is_dir(destination))
    if real and is_wanted and not setup.target.runs_unconfined_work:
        return draft.defer(DOC, manual.name, manual.collection)
    if real and renders:
        render = _render_effect(setup, rendered, manual, status)._replace(
            caching=keys.caching(manual), is_edited=decision.is_edited
        )
        effects += protect_user_files(setup, manual, destination)
        marker = child(destination, UNFINISHED)
        again = rendered.is_complete(manual) and not setup.options.sync_docs_only
        if again:
            effects += (Write(marker, b""), render, Remove(marker, Replaceable.RECORD))
        else:
            effects += (render,)
    remembers = any(isinstance(effect, Remember) for effect in effects)
    simulated = not real and setup.disk.is_file(manual.source) and (renders or remembers)
    if simulated and renders and setup.racket:
        reason += "; rendering needs the package racket-index"
    # What a real rendering writes is named by its effect.
    may_write = not real if renders else status == "maybe"
    writes = (destination,) if may_write else ()
    installs = () if simulated else (destination,)
    return draft.add(
        DOC,
        manual.name,
        manual.collection,
        status,
        reason,
        effects,
        after,
        writes=writes,
        installs=installs,
        reads=(manual.source,) if setup.options.lists_files else (),
        targets=(child(destination, "index.html"),) if setup.options.lists_files else (),
        simulated=simulated,
        provisional=provisional,
    )


def _render_effect(setup: Setup, rendered: Rendered, manual: Manual, status: Status) -> Render:
    destination = setup.target.write_path(manual.destination)
    # The builder also keeps an index and style sheets, beside the manual and in the scope's own directory.
    scope = setup.installation.main if manual.under_main else setup.installation.user
    folder = destination if manual.is_root else os.path.dirname(destination)
    if manual.has(*DEPENDS_ALL, "no-depend-on"):
        weight = 0
    elif manual.has("multi-page"):
        weight = 2
    else:
        weight = 0 if status == "maybe" else 1
    return Render(
        directory=manual.collection.directory,
        source=manual.source,
        destination=destination,
        outputs=tuple(dict.fromkeys([destination, *rendered.supplanted(manual), folder, scope.doc])),
        is_users=not manual.under_main,
        weight=weight,
        needs=rendered.collections_needed(manual),
        index_file=rendered.index_of(manual),
        indexed_files=rendered.indexed_files(manual),
        is_root=manual.is_root,
        listed=rendered.listed(manual),
        is_pre_rendered=pre_rendered.is_waiting(setup, manual, has_source=setup.disk.is_file(manual.source)),
    )
