"""Man pages."""

import os

from setupsim.core.actions import Kind
from setupsim.model.collections import Collection
from setupsim.model.scopes import man_page_path
from setupsim.steps.files.copies import Copies


class ManPages(Copies):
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

    def destination(self, directory: str, name: str) -> str | None:
        has_section = bool(os.path.splitext(name)[1][1:])
        return man_page_path(directory, name) if has_section else None
