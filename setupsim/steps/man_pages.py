"""Man pages."""

import os

from setupsim.framework.reuse import step
from setupsim.framework.setup import Setup
from setupsim.receipts.claims import Claims, Installed
from setupsim.receipts.copies import Copies
from setupsim.values.actions import Kind
from setupsim.values.paths import child, resolve
from setupsim.world.installation.collections import Collection
from setupsim.world.layout import Scope


@step(Claims)
def claim_man_pages(setup: Setup) -> Claims:
    return _ManPages(setup).claim_all()


@step(Installed)
def plan_man_pages(setup: Setup, claims: tuple[Claims, ...], earlier: tuple[Installed, ...]) -> Installed:
    return _ManPages(setup, claims, earlier).install_all()


class _ManPages(Copies):
    """Copies into the section of `man` that each page's suffix names."""

    kind = Kind("man-page", "Man pages", chained=True)
    noun = "man-pages"
    role = "man"
    may_be_locked = False

    @property
    def enabled(self) -> bool:
        return self.setup.options.launchers and self.setup.platform.system != "windows"

    def applies(self, collection: Collection) -> bool:
        return True

    def receipt_file(self, scope: Scope) -> str:
        return child(scope.lib, "mans.rktd")

    def destination(self, directory: str, name: str) -> str | None:
        section = os.path.splitext(name)[1][1:]
        return resolve(directory, f"man{section}", name) if section else None
