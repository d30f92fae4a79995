"""Launchers, with their desktop entries and icons."""

import hashlib
import os
from collections.abc import Iterator
from functools import cached_property

from setupsim.core.actions import Kind, Status
from setupsim.core.diagnostics import Diagnostic
from setupsim.core.effects import Effect, KnownContents, Replaceable, Write
from setupsim.core.notation.values import Symbol, Vector
from setupsim.core.notation.writer import brief, write
from setupsim.core.paths import child, is_plain_name, resolve
from setupsim.model.collections import Collection
from setupsim.model.info.known_fields import FAMILIES
from setupsim.model.scopes import Scope
from setupsim.steps.common.setup import Setup
from setupsim.steps.files.claims import Claim
from setupsim.steps.files.receipt_step import OUTDATED_DIGESTS, ReceiptStep
from setupsim.steps.files.replaceable import proof_for
from setupsim.steps.launchers import desktop
from setupsim.steps.launchers import sites as places
from setupsim.steps.launchers.content import LauncherRequest, desktop_files, script_of
from setupsim.steps.launchers.declarations import Launcher, declared
from setupsim.steps.launchers.executables import check_executable
from setupsim.steps.launchers.script import Script
from setupsim.steps.launchers.sites import Site
from setupsim.steps.launchers.variants import SUFFIXES, Variant, Variants

_CORE_COLLECTIONS = {
    *("acks", "compiler", "data", "db", "dynext", "ffi", "file", "info", "json", "launcher", "net", "openssl"),
    *("pkg", "planet", "racket", "raco", "reader", "s-exp", "setup", "syntax", "version", "xml"),
}
_ICONS = ".png", ".ico"


class Launchers(ReceiptStep[LauncherRequest]):
    """Plans the launchers of the selected collections."""

    kind = Kind("launcher", "Launchers", chained=True)
    may_be_locked = True

    @cached_property
    def _variants(self) -> Variants:
        return Variants(self.setup.installation, self.setup.racket)

    @property
    def enabled(self) -> bool:
        return self.setup.options.launchers

    def chosen(self) -> tuple[Collection, ...]:
        selection = self.setup.selection
        return selection.requested if any(self.setup.installation.user.tethered) else selection.collections

    def claims_of(self, collection: Collection) -> Iterator[Claim[LauncherRequest] | Diagnostic]:
        setup = self.setup
        system = setup.platform.system
        for family in FAMILIES:
            field = f"{family}-launcher-names"
            for launcher in declared(collection, family):
                if not is_plain_name(launcher.name, windows=system == "windows"):
                    message = f"the launcher name {brief(launcher.name)} is not a plain file name"
                    yield collection.info.place(field).error("bad-field", message, "a launcher cannot go outside bin")
                    continue
                for script in (False, True) if system == "macosx" and launcher.graphical else (False,):
                    for variant in self._variants.available(graphical=launcher.graphical):
                        yield _claim(setup, collection, field, launcher, variant, script=script)

    def listed(self, scope: Scope, key: object) -> tuple[str, ...] | None:
        setup = self.setup
        match key:
            case Vector(items=(Symbol(name="gui" | "console" as kind), Symbol(name=variant), str(name))) if (
                is_plain_name(name)
            ):
                script = variant.startswith("script-")
            case _:
                return None
        if variant.removeprefix("script-") not in SUFFIXES:
            return ()  # a newer Racket's, whose suffix we cannot tell
        paths = []
        tail = self._variants.suffix(variant.removeprefix("script-"))
        layout = setup.installation.layout
        system = setup.platform.system
        for site in places.sites(layout, scope, system, name, tail, graphical=kind == "gui", script=script):
            entry = site.desktop and setup.current(site.desktop)
            text = setup.disk.read(entry) if entry and setup.disk.is_file(entry) else b""
            ours = desktop.starts(text, os.path.basename(site.path))
            # The entry proves who owns the icons, so it is deleted after them.
            if site.desktop and ours:
                paths += [*(site.icon + suffix for suffix in _ICONS), site.desktop]
            paths.append(site.path)
        return tuple(paths)

    def install(self, claim: Claim[LauncherRequest]) -> None:
        setup = self.setup
        launcher = claim.detail.launcher
        collection = claim.collection
        if launcher.library and not _library_exists(setup, collection, launcher.library):
            path = resolve(collection.directory, launcher.library)
            self.missing(collection, f"{launcher.family}-launcher-libraries", path, fatal=False)
        sites = list(_wanted(setup, claim))
        after = self.compiled.ids_for(collection.name)
        if claim.detail.native:
            for site in sites:
                _native(self, claim, site, after)
            return
        files: dict[str, Write] = {}
        outdated: list[Write] = []
        for site in sites:
            script = script_of(setup, claim, site)
            for path, data, mode in [(site.path, script.text(), 0o755), *desktop_files(setup, claim, site)]:
                if path not in files:
                    files[path] = Write(setup.target.write_path(path), data, mode)
                    if not _is_up_to_date(self, claim, path, files[path], script if path == site.path else None):
                        outdated.append(files[path]._replace(replaces=_proof(self, claim, path)))
        status: Status = "run" if outdated else "fresh"
        reason = "up to date" if sites else "a lower layer has it"
        if outdated:
            reason = "differs from what it should be" if setup.disk.exists(outdated[0].path) else "does not exist yet"
        installs = tuple(write.path for write in files.values())
        new = tuple(site.path for site in sites if setup.target.is_in_final_place and not setup.disk.exists(site.path))
        written = [hashlib.sha1(write.data).hexdigest() for write in outdated]
        outdated_paths = {write.path for write in outdated}
        written += (setup.disk.digest(each.path) for each in files.values() if each.path not in outdated_paths)
        contents = frozenset(written)
        is_ours = all(setup.disk.has_content(each.path, each.data) for each in files.values())
        digest_effects = self.digest_effects(claim, contents, is_written=bool(outdated)) if outdated or is_ours else []
        if digest_effects and not outdated:
            status, reason = "run", OUTDATED_DIGESTS
        effects = [*outdated, *digest_effects] or [*files.values()]
        reads = (resolve(collection.directory, launcher.library),) if launcher.library else ()
        action = self.add_for(claim, status, reason, effects, after=after, installs=installs, programs=new, reads=reads)
        self.record(claim, action, contents=contents)


def _proof(planner: Launchers, claim: Claim[LauncherRequest], path: str) -> KnownContents | Replaceable:
    """A receipt may list the launcher under the variant that had no suffix then."""
    receipt = planner.receipt(claim)
    keys = [write(_key(claim.detail.launcher, name)) for name in SUFFIXES]
    entry = next((entry for entry in receipt.entries if write(entry.key) in keys), None)
    if entry and not claim.detail.variant.suffix and not planner.ownership.listing(path):
        return proof_for(planner.setup.installation, receipt, entry, [planner.setup.target.write_path(path)])
    return planner.proof(path)


def _claim(
    setup: Setup, collection: Collection, field: str, launcher: Launcher, variant: Variant, *, script: bool
) -> Claim[LauncherRequest]:
    disk = setup.disk
    platform = setup.platform
    graphical = launcher.graphical
    place = setup.installation.layout, collection.scope, platform.system
    sites = places.sites(*place, launcher.name, variant.suffix, graphical=graphical, script=script)
    has_entry = disk.is_file(launcher.companions + ".desktop")
    icon = next((suffix for suffix in _ICONS if has_entry and disk.is_file(launcher.companions + suffix)), None)
    paths = [site.path for site in sites]
    for site in sites:
        if site.desktop and has_entry:
            paths += [site.desktop, site.icon + icon] if icon else [site.desktop]
    key = _key(launcher, f"script-{variant.name}" if script else variant.name)
    native = places.is_native(platform.system, graphical=graphical, script=script)
    request = LauncherRequest(launcher, variant, sites, native, icon, has_entry)
    name = launcher.name if variant.name == platform.variant else f"{launcher.name}@{variant.name}"
    return Claim(name, collection, field, key, tuple(dict.fromkeys(paths)), request)


def _key(launcher: Launcher, variant: str) -> Vector:
    return Vector((Symbol("gui" if launcher.graphical else "console"), Symbol(variant), launcher.name))


def _require_owned(planner: Launchers, claim: Claim[LauncherRequest], path: str) -> None:
    """Raise SetupError unless a receipt lists the launcher, perhaps under the variant that had no suffix then."""
    table = planner.receipt(claim).table
    if claim.detail.variant.suffix or not any(table.get(_key(claim.detail.launcher, name)) for name in SUFFIXES):
        planner.ownership.require_owned(claim, path)


def _library_exists(setup: Setup, collection: Collection, library: str) -> bool:
    """Say whether any directory of the collection has the library, since it is required by collection name."""
    if not setup.racket and collection.name.partition("/")[0] in _CORE_COLLECTIONS:
        return True  # part of it comes with Racket, where we cannot look
    stem, suffix = os.path.splitext(library)
    names = [stem + ".rkt", stem + ".ss"] if suffix in ("", ".rkt", ".ss") else [library]
    paths = (resolve(place, name) for place in setup.installation.directories_of(collection.name) for name in names)
    return any(setup.disk.is_file(path) or setup.bytecode.existing(path) for path in paths)


def _wanted(setup: Setup, claim: Claim[LauncherRequest]) -> Iterator[Site]:
    sites = claim.detail.sites
    role = "gui-bin" if claim.detail.launcher.graphical and not sites[0].app else "bin"
    for site in sites:
        if site.mode == "main":
            below = setup.installation.layout.below(role) if claim.collection.root.lower else []
            inherited = any(setup.disk.exists(child(directory, os.path.basename(site.path))) for directory in below)
            if inherited or any(other.mode == "config-tethered" for other in sites):
                continue
        if not (setup.options.avoid_main and site.mode in ("main", "config-tethered")):
            yield site


def _is_up_to_date(
    planner: Launchers, claim: Claim[LauncherRequest], path: str, wanted: Write, script: Script | None
) -> bool:
    disk = planner.setup.disk
    if not disk.has_content(wanted.path, wanted.data):
        small = disk.is_file(wanted.path) and disk.size(wanted.path) < 1 << 20
        if not (script and small and script.same_as_rackets(disk.read(wanted.path))):
            _require_owned(planner, claim, path)
            return False
    return not script or os.name == "nt" or bool(disk.mode(wanted.path) & 0o100)


def _native(planner: Launchers, claim: Claim[LauncherRequest], site: Site, after: list[str]) -> None:
    setup = planner.setup
    if setup.racket and not setup.target.runs_unconfined_work:
        planner.defer(planner.kind, claim.name, claim.collection)
        return
    job, stale_reason, remember = check_executable(setup, claim.detail, site)
    if setup.racket and stale_reason:
        _require_owned(planner, claim, site.path)
        job = job._replace(replaces=_proof(planner, claim, site.path))
    effects: list[Effect] = [job, *remember] if setup.racket else [*remember]
    status: Status = "run" if stale_reason else "fresh"
    reason = stale_reason or "up to date"
    if not setup.racket:
        writes = (setup.target.write_path(site.path),) if stale_reason else ()
        planner.add_for(claim, status, reason, effects, after=after, simulated=True, writes=writes)
        return
    new = () if setup.disk.exists(site.path) else (site.path,)
    action = planner.add_for(claim, status, reason, effects, after=after, installs=(site.path,), programs=new)
    planner.record(claim, action)
