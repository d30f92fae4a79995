"""Manuals as PDF and as Markdown."""

from collections.abc import Iterator

from setupsim.shared.context import Context
from setupsim.values.diagnostics import Place, counted
from setupsim.values.effects import Export
from setupsim.values.plan import Action
from setupsim.world.releases import Fact


def plan(context: Context) -> Iterator[Action]:
    options, chosen = context.options, {id(collection) for collection in context.selection.collections}
    as_list = context.installation.release.has(Fact.DESTINATION_LIST)
    after = context.ids("info-domain", "compile", "doc")
    for name, kind, folder in ("pdf", "latex", options.doc_pdf), ("markdown", "markdown", options.doc_markdown):
        if not folder:
            continue
        manuals = [manual for manual in context.manuals[0] if id(manual.collection) in chosen]
        directories = tuple(dict.fromkeys(manual.collection.directory for manual in manuals))
        reason = f"{counted(len(manuals), 'manual')} to render; other formats are made anew on every run"
        if context.racket and not context.has_doc_builder:
            message = f"--doc-{name} needs Racket's documentation builder, which is not installed"
            context.report(Place().error("not-found", message, "raco pkg install racket-index"))
            yield context.action("extra-doc", name, None, "blocked", "there is no documentation builder")
        elif options.destdir:
            yield context.deferred("extra-doc", name, None)
        elif context.racket:
            export = Export(context.disk.real(folder), kind, directories, as_list)
            yield context.action("extra-doc", name, None, "run", reason, [export], after)
            after = context.ids("extra-doc")
        else:
            yield context.action("extra-doc", name, None, "run", reason, after=after, simulated=True, writes=(folder,))
