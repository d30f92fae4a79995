"""Removing manuals that no collection declares any more, and their entries in the index.

Racket links each tag to the first file that the index has for it, even one from before a package was moved. So any
run that may render into an index clears that, whether or not it tidies.
"""

from setupsim.core.effects import Effect, PruneIndex, Remove
from setupsim.core.paths import MANUAL_MARKS, child, resolve
from setupsim.fs.observations import FOLDER
from setupsim.model.layout import INDEX_NAME
from setupsim.model.scopes import Scope
from setupsim.steps.common.draft import TIDY, Draft
from setupsim.steps.common.results import Tidied
from setupsim.steps.common.setup import Setup
from setupsim.steps.common.step import step
from setupsim.steps.docs import pre_rendered
from setupsim.steps.docs.catalogue import Catalogue
from setupsim.steps.docs.records.index import index_key, listed_files
from setupsim.steps.files.tidying_guards import TidyingGuards


@step(Tidied)
def tidy_manuals(setup: Setup, catalogue: Catalogue) -> Tidied:
    if not (setup.options.docs and setup.target.is_in_final_place):
        return Tidied()
    draft = Draft(setup)
    selection = setup.selection
    chosen = {collection.key for collection in selection.collections}
    rendered_into = {"main" if m.under_main else "user" for m in catalogue.manuals if m.collection.key in chosen}
    for scope in selection.scopes:
        if (selection.tidy or scope.name in rendered_into) and setup.may_change(child(scope.doc, INDEX_NAME)):
            _tidy(draft, catalogue, scope)
    actions, diagnostics = draft.done()
    return Tidied(actions, diagnostics, drops_manuals=bool(actions))


def _tidy(draft: Draft, catalogue: Catalogue, scope: Scope) -> None:
    setup = draft.setup
    installation = setup.installation
    disk = setup.disk
    manuals = catalogue.manuals
    main_directories = installation.layout.search("doc-search-dirs", installation.main.doc)
    files = {file for m in manuals for file in (child(m.destination, "in.sxref"), *m.cross_reference_files)}
    keys = {index_key(file, main_directories) for file in files}
    index = child(scope.doc, INDEX_NAME)
    undeclared = {key: listed.id for key, listed in listed_files(disk, index).items() if key not in keys}
    abandoned = _abandoned(setup, catalogue, scope) if setup.selection.tidy and not scope.is_user else []
    if not (undeclared or abandoned):
        return
    places = ((manual.source, manual.destination, manual.pre_rendered_folder) for manual in manuals)
    is_uncertain, problems = TidyingGuards(installation).about_manuals(places, any_wrong=not catalogue.is_whole)
    draft.report(*problems)
    if is_uncertain:  # an entry for a file that is gone can only mislead
        abandoned = []
        undeclared = {
            key: number
            for key, number in undeclared.items()
            if not any(disk.is_file(resolve(directory, key)) for directory in main_directories)
        }
    effects: list[Effect] = [PruneIndex(index, tuple(undeclared.values()))] if undeclared else []
    notes = []
    for path in abandoned:
        with draft.reporting():
            proof = pre_rendered.rendered_files(setup, path, has_source=pre_rendered.has_unlinked_source(setup, path))
            source, back = pre_rendered.put_back(setup, path) or ("", [Remove(path, proof)])
            effects += back
            if source:
                notes.append(f"{path} is put back as {source}")
    if effects:
        reason = "no collection declares these manuals any more"
        draft.add(TIDY, f"{scope.name}/doc", None, "run", reason, effects, notes=notes, anywhere=bool(notes))


def _abandoned(setup: Setup, catalogue: Catalogue, scope: Scope) -> list[str]:
    disk = setup.disk
    destinations = {disk.respelled(manual.destination) for manual in catalogue.manuals}
    folders = (child(scope.doc, name) for name, kind in disk.entries(scope.doc).items() if kind == FOLDER)
    unknown = (path for path in folders if path not in destinations)
    return [path for path in unknown if any(disk.is_file(child(path, mark)) for mark in MANUAL_MARKS)]
