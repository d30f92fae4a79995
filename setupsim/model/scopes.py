"""The folders of a scope. Cached plans refer to these, so this imports little."""

import os
from typing import NamedTuple

from setupsim.core.paths import resolve

COPYING_KINDS = "foreign-lib", "shared-file", "man-page"


class Executables(NamedTuple):
    """Where launchers and desktop entries go. A tether may leave any of them out."""

    console: str | None
    gui: str | None
    apps: str | None


class Scope(NamedTuple):
    """The folders of the installation scope, or of the user's."""

    name: str  # "main" for the installation scope, or "user"
    collects: str
    bin: str
    gui_bin: str
    lib: str
    share: str
    man: str
    doc: str
    apps: str
    pkgs: str
    links: str
    tethered: Executables

    @property
    def is_user(self) -> bool:
        return self.name == "user"

    @property
    def destinations(self) -> dict[str, str]:
        """Return the directories that setup installs into, by the names that plans give them."""
        tethered = {f"tethered-{role}": path for role, path in self.tethered._asdict().items() if path}
        names = "gui_bin", "bin", "lib", "share", "man", "doc", "apps"
        return {name.replace("_", "-"): getattr(self, name) for name in names} | tethered

    @property
    def receipts(self) -> dict[str, str]:
        """Name Racket's lists of installed files, by the kind of action that installs those."""
        in_lib = {"launcher": "launchers.rktd", "foreign-lib": "libs.rktd", "man-page": "mans.rktd"}
        files = {kind: resolve(self.lib, name) for kind, name in in_lib.items()}
        return files | {"shared-file": resolve(self.share, "shares.rktd")}

    def place_of_copy(self, kind: str, name: str) -> str:
        """Say where a file goes that one of the `COPYING_KINDS` installs."""
        if kind == "man-page":
            return man_page_path(self.man, name)
        return resolve(self.lib if kind == "foreign-lib" else self.share, name)


def man_page_path(folder: str, name: str) -> str:
    """A man page goes into the section that its suffix names."""
    return resolve(folder, "man" + os.path.splitext(name)[1][1:], name)
