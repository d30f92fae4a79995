"""Which manuals link to which, for the dependency check."""

from setupsim.shared.results import Link, ManualLinks
from setupsim.shared.reuse import step
from setupsim.shared.setup import Setup
from setupsim.steps.manuals import index
from setupsim.steps.manuals.catalogue import DEPENDS_ALL, Catalogue
from setupsim.steps.manuals.rendered import Rendered
from setupsim.values.paths import child
from setupsim.world.layout import INDEX_NAME
from setupsim.world.releases import Fact


@step(ManualLinks)
def find_links(setup: Setup, catalogue: Catalogue) -> ManualLinks:
    if not (setup.checks_dependencies and setup.racket):
        return ManualLinks()
    disk, rendered = setup.disk, Rendered(setup.installation, setup.bytecode, catalogue.manuals)
    directories, main_index = rendered.main_directories, child(setup.installation.main.doc, INDEX_NAME)
    unchecked = DEPENDS_ALL if setup.installation.release.has(Fact.INDEXES_UNCHECKED) else ()
    manuals = [manual for manual in catalogue.manuals if not manual.has(*unchecked)]
    by_file = {
        index.index_key(file, directories): manual for manual in manuals for file in manual.cross_reference_files
    }
    chosen, links = {collection.key for collection in setup.selection.collections}, []
    for manual in (manual for manual in manuals if manual.collection.key in chosen and not manual.is_root):
        directory = manual.collection.directory
        # As in Racket, the manuals of a directory in which nothing has been compiled are passed over.
        if any(map(disk.is_dir, setup.bytecode.folders(directory))):
            key = index.index_key(child(manual.destination, "in.sxref"), directories)
            files = sorted(index.links(disk, rendered.index_of(manual), main_index).get(key, ()))
            others = (by_file[file] for file in files if file in by_file)
            links += [Link(directory, manual.name, other.collection.directory, other.name) for other in others]
    return ManualLinks(links=tuple(dict.fromkeys(links)))
