"""Launchers, with their desktop entries and icons."""

import os
from collections.abc import Iterator
from typing import NamedTuple

from setupsim.notation.values import Symbol, Vector
from setupsim.notation.writer import brief
from setupsim.shared import simulation
from setupsim.shared.context import Context
from setupsim.shared.ownership import Claim, Register
from setupsim.steps.launchers import desktop, places
from setupsim.steps.launchers.declarations import INITIAL_FLAGS, Launcher, declared
from setupsim.steps.launchers.places import Site
from setupsim.steps.launchers.script import Script
from setupsim.steps.launchers.variants import SUFFIXES, Variant
from setupsim.values.diagnostics import Diagnostic
from setupsim.values.effects import Effect, MakeLauncher, Write
from setupsim.values.paths import child, is_plain_name, resolve
from setupsim.values.plan import Action, Status
from setupsim.world.info.known_fields import FAMILIES
from setupsim.world.installation.collections import Collection
from setupsim.world.layout import Scope
from setupsim.world.releases import Fact

_CORE_COLLECTIONS = {
    *("acks", "compiler", "data", "db", "dynext", "ffi", "file", "info", "json", "launcher", "net", "openssl"),
    *("pkg", "planet", "racket", "raco", "reader", "s-exp", "setup", "syntax", "version", "xml"),
}
_ICONS = ".png", ".ico"
_NATIVE_COMPANIONS = ".icns", ".ico", ".lch", ".creator", ".filetypes", ".utiexports", ".extreg", ".startmenu"


class Request(NamedTuple):
    launcher: Launcher
    variant: Variant
    sites: list[Site]
    native: bool
    icon: str | None  # the suffix of its icon
    has_desktop_entry: bool


class Launchers(Register[Request]):
    kind = "launcher"

    def enabled(self, context: Context) -> bool:
        return context.options.launchers

    def receipt(self, scope: Scope) -> str:
        return child(scope.lib, "launchers.rktd")

    def chosen(self, context: Context) -> list[Collection]:
        return context.selection.requested if any(context.installation.user.tethered) else context.selection.collections

    def claims(self, context: Context, collection: Collection) -> Iterator[Claim[Request] | Diagnostic]:
        system = context.platform.system
        for family in FAMILIES:
            field = f"{family}-launcher-names"
            for launcher in declared(collection, family):
                if not is_plain_name(launcher.name, windows=system == "windows"):
                    message = f"the launcher name {brief(launcher.name)} is not a plain file name"
                    yield collection.info.place(field).error("bad-field", message, "a launcher cannot go outside bin")
                    continue
                for script in (False, True) if system == "macosx" and launcher.graphical else (False,):
                    for variant in context.variants.available(graphical=launcher.graphical):
                        yield _claim(context, collection, field, launcher, variant, script)

    def listed(self, context: Context, scope: Scope, key: object) -> list[str] | None:
        match key:
            case Vector(items=(Symbol(name="gui" | "console" as kind), Symbol(name=variant), str(name))) if (
                is_plain_name(name)
            ):
                script = variant.startswith("script-")
            case _:
                return None
        if variant.removeprefix("script-") not in SUFFIXES:
            return []  # a newer Racket's, whose suffix we cannot tell
        paths, tail = [], context.variants.suffix(variant.removeprefix("script-"))
        layout, system = context.installation.layout, context.platform.system
        for site in places.sites(layout, scope, system, name, tail, graphical=kind == "gui", script=script):
            entry = site.desktop and context.current(site.desktop)
            ours = (
                entry
                and context.disk.is_file(entry)
                and desktop.starts(context.disk.read(entry), os.path.basename(site.path))
            )
            # The entry vouches for the icons, so it is deleted after them.
            paths += [*(site.icon + suffix for suffix in _ICONS), site.desktop] if site.desktop and ours else []
            paths.append(site.path)
        return paths

    def install(self, context: Context, claim: Claim[Request]) -> Iterator[Action]:
        launcher, collection = claim.detail.launcher, claim.collection
        if launcher.library and not _library_exists(context, collection, launcher.library):
            path = resolve(collection.directory, launcher.library)
            context.missing(collection, f"{launcher.family}-launcher-libraries", path, fatal=False)
        sites = list(_wanted(context, claim))
        after = context.compile_ids(collection)
        if claim.detail.native:
            yield from (_native(context, claim, site, after) for site in sites)
            return
        files: dict[str, Write] = {}
        due: list[Write] = []
        for site in sites:
            script = _script(context, claim, site)
            for path, data, mode in [(site.path, script.text(), 0o755), *_desktop_files(context, claim, site)]:
                if path not in files:
                    files[path] = Write(context.out(path), data, mode)
                    if not _is_right(context, claim, path, files[path], script if path == site.path else None):
                        due.append(files[path])
        status: Status = "run" if due else "fresh"
        reason = "up to date" if sites else "a lower layer has it"
        if due:
            reason = "differs from what it should be" if context.disk.exists(due[0].path) else "does not exist yet"
        installs = tuple(write.path for write in files.values())
        new = tuple(site.path for site in sites if not (context.options.destdir or context.disk.exists(site.path)))
        action = context.action(
            self.kind,
            claim.name,
            collection,
            status,
            reason,
            due or [*files.values()],
            after,
            installs=installs,
            programs=new,
        )
        yield context.ledger.record(claim, action)


def _claim(
    context: Context, collection: Collection, field: str, launcher: Launcher, variant: Variant, script: bool
) -> Claim[Request]:
    disk, platform, graphical = context.disk, context.platform, launcher.graphical
    sites = places.sites(
        context.installation.layout,
        collection.scope,
        platform.system,
        launcher.name,
        variant.suffix,
        graphical=graphical,
        script=script,
    )
    has_entry = disk.is_file(launcher.companions + ".desktop")
    icon = next((suffix for suffix in _ICONS if has_entry and disk.is_file(launcher.companions + suffix)), None)
    paths = [site.path for site in sites]
    for site in sites:
        if site.desktop and has_entry:
            paths += [site.desktop, site.icon + icon] if icon else [site.desktop]
    key = _key(launcher, "script-" * script + variant.name)
    native = places.is_native(platform.system, graphical=graphical, script=script)
    request = Request(launcher, variant, sites, native, icon, has_entry)
    name = launcher.name if variant.name == platform.variant else f"{launcher.name}@{variant.name}"
    return Claim(name, collection, field, key, tuple(dict.fromkeys(paths)), request)


def _key(launcher: Launcher, variant: str) -> Vector:
    return Vector((Symbol("gui" if launcher.graphical else "console"), Symbol(variant), launcher.name))


def _require_owned(context: Context, claim: Claim[Request], path: str) -> None:
    """Which variant goes without a suffix can change, so the launcher may be listed as another's."""
    table = context.ledger.receipts[Launchers.kind, claim.collection.scope.name].table
    if claim.detail.variant.suffix or not any(table.get(_key(claim.detail.launcher, name)) for name in SUFFIXES):
        context.ledger.require_owned(claim, path)


def _library_exists(context: Context, collection: Collection, library: str) -> bool:
    """It is required by collection name, so it may be in any directory of the collection."""
    if not context.racket and collection.name.partition("/")[0] in _CORE_COLLECTIONS:
        return True  # part of it comes with Racket, where we cannot look
    stem, suffix = os.path.splitext(library)
    names = [stem + ".rkt", stem + ".ss"] if suffix in ("", ".rkt", ".ss") else [library]
    paths = (resolve(place, name) for place in context.installation.directories_of(collection.name) for name in names)
    return any(context.disk.is_file(path) or context.bytecode.existing(path) for path in paths)


def _wanted(context: Context, claim: Claim[Request]) -> Iterator[Site]:
    sites = claim.detail.sites
    role = "gui-bin" if claim.detail.launcher.graphical and not sites[0].app else "bin"
    for site in sites:
        if site.mode == "main":
            below = context.installation.layout.below(role) if claim.collection.root.lower else []
            inherited = any(context.disk.exists(child(directory, os.path.basename(site.path))) for directory in below)
            if inherited or any(other.mode == "config-tethered" for other in sites):
                continue
        if not (context.options.avoid_main and site.mode in ("main", "config-tethered")):
            yield site


def _flags(context: Context, launcher: Launcher, site: Site) -> tuple[str, ...]:
    layout = context.installation.layout
    tether: tuple[str, ...] = ()
    sandboxed = bool(context.sandbox and context.racket)
    if sandboxed or site.mode.endswith("tethered"):
        tether = "-G", os.path.join(context.final(layout.config_dir), "")
    if sandboxed or site.mode == "addon-tethered":
        tether += "-A", os.path.join(context.final(layout.addon_dir), "")
    return *INITIAL_FLAGS.get(launcher.family, ()), *tether, *launcher.flags


def _is_relative(context: Context, site: Site) -> bool:
    return site.mode == "main" and not context.installation.layout.absolute


def _script(context: Context, claim: Claim[Request], site: Site) -> Script:
    launcher, variant = claim.detail.launcher, claim.detail.variant
    directory, name = os.path.split(site.app or variant.executable)
    directory = (
        os.path.relpath(directory, os.path.dirname(site.path))
        if _is_relative(context, site)
        else context.final(directory)
    )
    if site.app:
        home = "guibindir" if context.installation.release.has(Fact.GUI_BIN_MARKER) else ""
        return Script(directory, f"{name}/Contents/MacOS/{launcher.name}{variant.suffix}", (), home, named=False)
    flags = _flags(context, launcher, site)
    if context.disk.is_file(launcher.companions + ".wmclass"):
        window_class = desktop.companion_text(context.disk.read(launcher.companions + ".wmclass"))
        flags = "-J", window_class.removesuffix("\n").replace("\0", ""), *flags
    return Script(directory, name, flags, "librktdir" if launcher.graphical else "", x11=launcher.graphical)


def _desktop_files(context: Context, claim: Claim[Request], site: Site) -> Iterator[tuple[str, bytes, int]]:
    request, disk = claim.detail, context.disk
    if not site.desktop or not request.has_desktop_entry:
        return
    base = os.path.dirname(site.desktop)

    def embedded(path: str) -> str:
        return os.path.relpath(path, base) if _is_relative(context, site) else context.final(path)

    template = desktop.companion_text(disk.read(request.launcher.companions + ".desktop"))
    icon = request.icon and embedded(site.icon + request.icon)
    yield site.desktop, desktop.desktop_entry(template, embedded(site.path), icon), 0o755
    if request.icon:
        source = request.launcher.companions + request.icon
        yield site.icon + request.icon, disk.read(source), disk.mode(source)


def _is_right(context: Context, claim: Claim[Request], path: str, wanted: Write, script: Script | None) -> bool:
    disk = context.disk
    if not disk.has_content(wanted.path, wanted.data):
        small = disk.is_file(wanted.path) and disk.size(wanted.path) < 1 << 20
        if not (script and small and script.same_as_rackets(disk.read(wanted.path))):
            _require_owned(context, claim, path)
            return False
    return not script or os.name == "nt" or bool(disk.mode(wanted.path) & 0o100)


def _native(context: Context, claim: Claim[Request], site: Site, after: list[str]) -> Action:
    launcher, disk, collection = claim.detail.launcher, context.disk, claim.collection
    if context.racket and context.options.destdir:
        return context.deferred("launcher", claim.name, collection)
    flags = _flags(context, launcher, site)[len(INITIAL_FLAGS.get(launcher.family, ())) :]  # Racket adds those
    job = MakeLauncher(
        site.path,
        launcher.family,
        launcher.name,
        flags,
        launcher.companions,
        site.mode,
        _is_relative(context, site),
        claim.detail.variant.name,
    )
    companions = filter(disk.is_file, (launcher.companions + suffix for suffix in _NATIVE_COMPANIONS))
    inputs = {launcher.name: repr((job, context.racket))} | {
        os.path.basename(path): disk.digest(path) for path in companions
    }
    reasons, remember = simulation.changes(context, ("launcher", site.path), inputs, first="does not exist yet")
    if context.racket and not disk.exists(site.path):
        reasons = ["does not exist yet"]
    elif context.racket and reasons:
        _require_owned(context, claim, site.path)
    effects: list[Effect] = [job, *remember] if context.racket else [*remember]
    status: Status = "run" if reasons else "fresh"
    reason = reasons[0] if reasons else "up to date"
    if not context.racket:
        writes = (context.out(site.path),) if reasons else ()
        return context.action(
            "launcher", claim.name, collection, status, reason, effects, after, simulated=True, writes=writes
        )
    action = context.action(
        "launcher",
        claim.name,
        collection,
        status,
        reason,
        effects,
        after,
        installs=(site.path,),
        programs=() if disk.exists(site.path) else (site.path,),
    )
    return context.ledger.record(claim, action)
