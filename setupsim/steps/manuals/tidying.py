"""Removing manuals that no collection declares any more, and their entries in the index."""

from collections.abc import Iterator

from setupsim.shared.context import Context
from setupsim.steps.manuals import pre_rendered
from setupsim.steps.manuals.index import INDEX_NAME, index_key, listed_files
from setupsim.steps.manuals.rendered import MARKS
from setupsim.values.diagnostics import SetupError
from setupsim.values.effects import Effect, PruneIndex, Remove
from setupsim.values.paths import child
from setupsim.values.plan import Action
from setupsim.world.disk.observations import FOLDER


def plan(context: Context) -> Iterator[Action]:
    installation, disk = context.installation, context.disk
    if not context.options.docs or not context.selection.tidy or context.options.destdir:
        return
    manuals, problems = context.manuals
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
        notes = []
        for name, kind in ({} if scope.is_user else disk.entries(scope.doc)).items():
            path = child(scope.doc, name)
            if kind == FOLDER and path not in destinations and any(disk.is_file(child(path, mark)) for mark in MARKS):
                try:
                    source, back = pre_rendered.put_back(context, path) or ("", [Remove(path)])
                except SetupError as error:
                    context.report(error.diagnostic)
                    continue
                effects += back
                notes += [f"{name} is put back as {source}"] * bool(source)
        doubted, slips = (
            context.ledger.doubts.about_manuals(manuals, any_wrong=bool(problems)) if effects else (True, [])
        )
        context.diagnostics += slips
        if not doubted:
            reason = "no collection declares these manuals any more"
            yield context.action(
                "tidy", f"{scope.name}/doc", None, "run", reason, effects, notes=tuple(notes), anywhere=bool(notes)
            )
