"""Files of a package that keep it from being installed."""

from collections.abc import Iterator
from functools import partial

from setupsim.core.diagnostics import Diagnostic, Place
from setupsim.fs.trees import walk
from setupsim.model.sources import Sources
from setupsim.steps.common.setup import Setup


def findings(setup: Setup) -> Iterator[Diagnostic]:
    disk = setup.disk
    sources = Sources(disk, setup.options, setup.installation.info, setup.installation.release)
    if not setup.sandbox:
        return
    for source in setup.sandbox.sources.values():
        for path, _ in walk(disk, source.directory, keep_links=True, skip=partial(sources.skips, source.origin)):
            if not disk.signature(path) and (target := disk.link_target(path)):
                message = f"this link leads to {target}, which does not exist, so raco pkg cannot copy the package"
                yield Place(path).error("dangling-link", message, "delete the link, or add what it leads to")
