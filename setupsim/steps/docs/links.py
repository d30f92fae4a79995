"""Which manuals link to which, for the dependency check."""

from setupsim.model.releases import Feature
from setupsim.steps.common.results import Link, ManualLinks
from setupsim.steps.common.setup import Setup
from setupsim.steps.common.step import step
from setupsim.steps.docs.catalogue import Catalogue
from setupsim.steps.docs.records.manual import DEPENDS_ALL
from setupsim.steps.docs.staleness.rendered import Rendered


@step(ManualLinks)
def find_links(setup: Setup, catalogue: Catalogue) -> ManualLinks:
    if not (setup.checks_dependencies and setup.racket):
        return ManualLinks()
    rendered = Rendered(setup.installation, setup.ordinary_bytecode, catalogue.manuals)
    unchecked = DEPENDS_ALL if setup.installation.release.has(Feature.INDEXES_UNCHECKED) else ()
    chosen = {collection.key for collection in setup.selection.collections}
    links = []
    for manual in catalogue.manuals:
        if manual.collection.key not in chosen or manual.is_root or manual.has(*unchecked):
            continue
        directory = manual.collection.directory
        # As in Racket, skip the manuals of a directory in which nothing has been compiled.
        if any(map(setup.disk.is_dir, setup.bytecode.folders(directory))):
            others = (other for other in rendered.providers(manual) if not other.has(*unchecked))
            links += [Link(directory, manual.name, other.collection.directory, other.name) for other in others]
    return ManualLinks(links=tuple(dict.fromkeys(links)))
