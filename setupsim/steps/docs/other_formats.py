"""Manuals as PDF and as Markdown."""

from setupsim.core.actions import Kind
from setupsim.core.diagnostics import Place, counted
from setupsim.core.effects import Export
from setupsim.model.releases import Feature
from setupsim.steps.common.draft import Draft
from setupsim.steps.common.results import StepResult
from setupsim.steps.common.setup import Setup
from setupsim.steps.common.step import step
from setupsim.steps.docs.catalogue import Catalogue

EXTRA_DOC = Kind("extra-doc", "Manuals in other formats", follows_earlier_kinds=True)


@step(StepResult)
def plan_other_formats(setup: Setup, catalogue: Catalogue) -> StepResult:
    draft = Draft(setup)
    options = setup.options
    after = list[str]()
    as_list = setup.installation.release.has(Feature.DESTINATION_LIST)
    for name, kind, folder in ("pdf", "latex", options.doc_pdf), ("markdown", "markdown", options.doc_markdown):
        if not folder:
            continue
        chosen = {collection.key for collection in setup.selection.collections}
        manuals = [manual for manual in catalogue.manuals if manual.collection.key in chosen]
        directories = tuple(dict.fromkeys(manual.collection.directory for manual in manuals))
        reason = f"{counted(len(manuals), 'manual')} to render; other formats are made anew on every run"
        if setup.racket and not setup.has_doc_builder:
            message = f"--doc-{name} needs Racket's documentation builder, which is not installed"
            draft.report(Place().error("not-found", message, "raco pkg install racket-index"))
            draft.add(EXTRA_DOC, name, None, "blocked", "there is no documentation builder")
        elif not setup.target.runs_unconfined_work:
            draft.defer(EXTRA_DOC, name, None)
        elif setup.racket:
            export = Export(setup.disk.real(folder), kind, directories, as_list)
            after = [draft.add(EXTRA_DOC, name, None, "run", reason, [export], after).id]
        else:
            draft.add(EXTRA_DOC, name, None, "run", reason, simulated=True, writes=(folder,))
    return StepResult(*draft.done())
