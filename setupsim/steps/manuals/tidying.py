"""Removing manuals that no collection declares any more, and their entries in the index."""

from setupsim.engine.observations import FOLDER
from setupsim.framework.drafts import TIDY, Draft
from setupsim.framework.results import Tidied
from setupsim.framework.reuse import step
from setupsim.framework.setup import Setup
from setupsim.receipts.tidying_doubts import TidyingDoubts
from setupsim.steps.manuals import pre_rendered
from setupsim.steps.manuals.catalogue import Catalogue
from setupsim.values.effects import Effect, Grounds, PruneIndex, Remove
from setupsim.values.paths import MANUAL_MARKS, child
from setupsim.world.layout import INDEX_NAME
from setupsim.world.manuals.index import index_key, listed_files


@step(Tidied)
def tidy_manuals(setup: Setup, catalogue: Catalogue) -> Tidied:
    draft = Draft(setup)
    installation = setup.installation
    disk = setup.disk
    manuals = catalogue.manuals
    if not setup.options.docs or not setup.selection.tidy or setup.options.destdir:
        return Tidied()
    main_directories = installation.layout.search("doc-search-dirs", installation.main.doc)
    destinations = {disk.respelled(manual.destination) for manual in manuals}
    files = {file for m in manuals for file in (child(m.destination, "in.sxref"), *m.cross_reference_files)}
    keys = {index_key(file, main_directories) for file in files}
    for scope in (scope for scope in setup.selection.scopes if setup.may_change(child(scope.doc, INDEX_NAME))):
        index = child(scope.doc, INDEX_NAME)
        gone = tuple(listed.id for key, listed in listed_files(disk, index).items() if key not in keys)
        folders = [child(scope.doc, name) for name, kind in disk.entries(scope.doc).items() if kind == FOLDER]
        unknown = [] if scope.is_user else [path for path in folders if path not in destinations]
        abandoned = [path for path in unknown if any(disk.is_file(child(path, mark)) for mark in MANUAL_MARKS)]
        if not (gone or abandoned):
            continue
        places = ((manual.source, manual.destination, manual.brought) for manual in manuals)
        doubted, slips = TidyingDoubts(installation).about_manuals(places, any_wrong=not catalogue.is_whole)
        draft.report(*slips)
        if doubted:
            continue
        effects: list[Effect] = [PruneIndex(index, gone)] if gone else []
        notes = []
        for path in abandoned:
            with draft.reporting():
                source, back = pre_rendered.put_back(setup, path) or ("", [Remove(path, Grounds.MANUAL)])
                effects += back
                if source:
                    notes.append(f"{path} is put back as {source}")
        if effects:
            reason = "no collection declares these manuals any more"
            draft.add(TIDY, f"{scope.name}/doc", None, "run", reason, effects, notes=notes, anywhere=bool(notes))
    actions, diagnostics = draft.done()
    return Tidied(actions, diagnostics, drops_manuals=bool(actions))
