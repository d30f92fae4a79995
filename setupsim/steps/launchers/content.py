"""What a launcher, its desktop entry and its icon hold."""

import os
from collections.abc import Iterator
from typing import NamedTuple

from setupsim.model.releases import Feature
from setupsim.racket.sandbox_environment import sandbox_variables
from setupsim.steps.common.setup import Setup
from setupsim.steps.files.claims import Claim
from setupsim.steps.launchers import desktop
from setupsim.steps.launchers.declarations import INITIAL_FLAGS, Launcher
from setupsim.steps.launchers.script import Script
from setupsim.steps.launchers.sites import Site
from setupsim.steps.launchers.variants import Variant


class LauncherRequest(NamedTuple):
    launcher: Launcher
    variant: Variant
    sites: list[Site]
    native: bool
    icon: str | None  # the suffix of its icon
    has_desktop_entry: bool


def flags_of(setup: Setup, launcher: Launcher, site: Site) -> tuple[str, ...]:
    layout = setup.installation.layout
    tether: tuple[str, ...] = ()
    sandboxed = bool(setup.target.is_layer and setup.racket)
    if sandboxed or site.mode.endswith("tethered"):
        tether = "-G", os.path.join(setup.target.final_path(layout.config_dir), "")
    if sandboxed or site.mode == "addon-tethered":
        tether += "-A", os.path.join(setup.target.final_path(layout.addon_dir), "")
    return *INITIAL_FLAGS.get(launcher.family, ()), *tether, *launcher.flags


def is_relative(setup: Setup, site: Site) -> bool:
    return site.mode == "main" and not setup.installation.layout.absolute


def script_of(setup: Setup, claim: Claim[LauncherRequest], site: Site) -> Script:
    launcher = claim.detail.launcher
    variant = claim.detail.variant
    directory, name = os.path.split(site.app or variant.executable)
    directory = (
        os.path.relpath(directory, os.path.dirname(site.path))
        if is_relative(setup, site)
        else setup.target.final_path(directory)
    )
    if site.app:
        home = "guibindir" if setup.installation.release.has(Feature.GUI_BIN_MARKER) else ""
        return Script(directory, f"{name}/Contents/MacOS/{launcher.name}{variant.suffix}", (), home, named=False)
    flags = flags_of(setup, launcher, site)
    if setup.disk.is_file(launcher.companions + ".wmclass"):
        window_class = desktop.companion_text(setup.disk.read(launcher.companions + ".wmclass"))
        flags = "-J", window_class.removesuffix("\n").replace("\0", ""), *flags
    variables = (
        sandbox_variables(setup.target.final_path(setup.sandbox.prefix)) if setup.sandbox and setup.racket else {}
    )
    home = "librktdir" if launcher.graphical else ""
    return Script(directory, name, flags, home, x11=launcher.graphical, variables=tuple(variables.items()))


def desktop_files(setup: Setup, claim: Claim[LauncherRequest], site: Site) -> Iterator[tuple[str, bytes, int]]:
    request = claim.detail
    disk = setup.disk
    if not site.desktop or not request.has_desktop_entry:
        return
    base = os.path.dirname(site.desktop)

    def embedded(path: str) -> str:
        return os.path.relpath(path, base) if is_relative(setup, site) else setup.target.final_path(path)

    template = desktop.companion_text(disk.read(request.launcher.companions + ".desktop"))
    icon = request.icon and embedded(site.icon + request.icon)
    yield site.desktop, desktop.desktop_entry(template, embedded(site.path), icon), 0o755
    if request.icon:
        source = request.launcher.companions + request.icon
        yield site.icon + request.icon, disk.read(source), disk.mode(source)
