"""Removing manuals that no collection declares any more, and their entries in the index."""

from collections.abc import Iterator

from setupsim.disk.observations import FOLDER
from setupsim.effects import Effect, PruneIndex, Remove
from setupsim.info.known_fields import misspellings
from setupsim.manuals.catalogue import Manual
from setupsim.manuals.index import INDEX_NAME, index_key, listed_files
from setupsim.manuals.rendered import MARKS
from setupsim.paths import child
from setupsim.plan import Action
from setupsim.planner.context import Context
from setupsim.steps import pre_rendered


def plan(context: Context) -> Iterator[Action]:
    installation, disk = context.installation, context.disk
    if not context.options.docs or not context.selection.tidy or context.options.destdir:
        return
    manuals, problems = context.manuals
    # Nothing says which collection a manual came from, so one doubtful collection could own any of them.
    if problems or installation.unreachable or any(collection.problem for collection in installation.collections):
        return
    if any(manual.entry.unknown for manual in manuals):  # which may have put it anywhere
        return
    main_directories = installation.layout.search("doc-search-dirs", installation.main.doc)
    destinations = {manual.destination for manual in manuals}
    files = {file for m in manuals for file in (child(m.destination, "in.sxref"), *m.cross_reference_files)}
    keys = {index_key(file, main_directories) for file in files}
    for scope in context.selection.scopes:
        index = child(scope.doc, INDEX_NAME)
        if not context.may_change(index):
            continue
        gone = tuple(listed.id for key, listed in listed_files(disk, index).items() if key not in keys)
        effects: list[Effect] = [PruneIndex(index, gone)] if gone else []
        for name, kind in ({} if scope.is_user else disk.entries(scope.doc)).items():
            path = child(scope.doc, name)
            if kind == FOLDER and path not in destinations and any(disk.is_file(child(path, mark)) for mark in MARKS):
                effects.append(Remove(path))
        if effects and not _has_slip(context, manuals):
            reason = "no collection declares these manuals any more"
            yield context.action("tidy", f"{scope.name}/doc", None, "run", reason, effects)


def _has_slip(context: Context, manuals: list[Manual]) -> bool:
    """A pre-rendered manual is an only copy, and a mistyped name or field would make it look abandoned."""
    infos = (collection.info for collection in context.installation.collections)
    slips = [slip for info in infos for slip in misspellings(info, ("scribblings",))]
    context.diagnostics += slips
    places = ((m.source, m.destination, pre_rendered.directory_of(m)) for m in manuals)
    return bool(slips) or not all(any(map(context.disk.exists, paths)) for paths in places)
