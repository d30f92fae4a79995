"""The files that make up one launcher, on each system and in each tether."""

import os
import re
from typing import NamedTuple

from setupsim.core.paths import child, without_suffix
from setupsim.model.layout import Layout
from setupsim.model.scopes import Executables, Scope


class Site(NamedTuple):
    mode: str  # main, user, config-tethered or addon-tethered
    path: str
    desktop: str | None
    icon: str  # less its suffix
    app: str | None  # the macOS application that this script starts


def file_name(name: str, suffix: str, system: str, *, native: bool, graphical: bool) -> str:
    """Name a launcher's file. A variant's suffix replaces an extension, but comes before `.exe` and `.app`."""
    plain = re.sub(r"[ \t\n\f\r]", "-", name).lower()
    if not native:
        return without_suffix(plain) + suffix.lower() if suffix else plain
    if system == "windows":
        return f"{name if graphical else plain}{suffix}.exe"
    return without_suffix(without_suffix(name) + suffix if suffix else name) + ".app"


def is_native(system: str, *, graphical: bool, script: bool) -> bool:
    """Say whether Racket's launcher library must make it."""
    return system == "windows" or (system == "macosx" and graphical and not script)


def sites(
    layout: Layout, scope: Scope, system: str, name: str, suffix: str, *, graphical: bool, script: bool
) -> list[Site]:
    """List the places of one launcher. `script` asks for the command that macOS gets beside each application."""
    native = is_native(system, graphical=graphical, script=script)
    file = file_name(name, suffix, system, native=native, graphical=graphical)
    places = [(scope.name, scope, Executables(scope.bin, scope.gui_bin, scope.apps))]
    if not scope.is_user:
        places.append(("config-tethered", scope, scope.tethered))
    places.append(("addon-tethered", layout.user, layout.user.tethered))
    found = []
    for mode, owner, (console, gui, apps) in places:
        directory = gui if graphical and not script else console
        if directory:
            desktop = child(apps, without_suffix(file) + ".desktop") if apps and system == "unix" else None
            app = (
                os.path.join(gui or scope.gui_bin, file_name(name, suffix, system, native=True, graphical=True))
                if script
                else None
            )
            found.append(
                Site(mode, child(directory, file), desktop, child(owner.share, without_suffix(file) + "-exe-icon"), app)
            )
    return found
