"""Keeping a plan inside the directories that it may, and can, write."""

import os
from collections.abc import Callable

from setupsim.core.actions import Action
from setupsim.core.boundary import Boundary
from setupsim.core.diagnostics import Diagnostic, Place, counted
from setupsim.core.paths import is_within, is_within_any, reroot
from setupsim.fs.disk import Disk
from setupsim.fs.memo import memoised
from setupsim.model.installation import Installation
from setupsim.model.scopes import Scope

_ROLES = "bin", "gui-bin", "lib", "share", "man", "doc"


@memoised(version="version")
def scope_boundary(installation: Installation, scopes: tuple[Scope, ...]) -> Boundary:
    """Open the directories of the scopes being set up, and close those of other scopes and lower layers."""
    layout = installation.layout
    disk = installation.disk
    rules = {directory: False for role in _ROLES for directory in layout.search(f"{role}-search-dirs")}
    rules |= {root.directory: False for root in installation.roots if root.lower}
    if installation.prefix:
        rules[installation.prefix] = True
    else:
        # Where scopes share a directory, as they do by default on Windows, the one being set up comes last.
        for scope in sorted((layout.main, layout.user), key=lambda scope: scope in scopes):
            rules |= dict.fromkeys([*scope.destinations.values(), scope.pkgs], scope in scopes)
        rules |= dict.fromkeys(filter(None, layout.user.tethered), True)
        for root in installation.roots:
            rules[root.directory] = not root.lower and installation.scope(root) in scopes
        for collection in installation.collections:
            if collection.directory == collection.top:  # which may be a link to anywhere
                rules[collection.top] = rules[collection.root.directory]
        rules = _close_links_to_other_scopes(installation, scopes, rules)
    usual = dict(rules)
    rules |= {layout.info_cache(directory): allowed for directory, allowed in usual.items()}
    for compiled in installation.racket.compiled_roots if installation.racket else ():
        if os.path.isabs(compiled) and installation.prefix:
            rules[compiled] = False
        elif os.path.isabs(compiled):
            rules |= {reroot(directory, compiled): allowed for directory, allowed in usual.items()}
    return Boundary.of(rules, disk.real)


def _close_links_to_other_scopes(
    installation: Installation, scopes: tuple[Scope, ...], rules: dict[str, bool]
) -> dict[str, bool]:
    """Close each directory that leads, by a symbolic link or a links file, into a scope that is left alone."""
    others = [scope for scope in (installation.main, installation.user) if scope not in scopes]
    roots = [root.directory for root in installation.roots if installation.scope(root) in others]
    homes = [place for scope in others for place in (scope.collects, scope.pkgs)]
    destinations = [place for scope in others for place in scope.destinations.values() if not rules[place]]
    real = installation.disk.real
    closed = {real(place): place for place in (*destinations, *roots, *homes)}
    nearest = Boundary.of(dict.fromkeys(closed, False), real)
    strict = [real(place) for place in homes]

    def leads_in(directory: str) -> bool:
        found = real(directory)
        if nearest.ruling(found) is None:
            return False
        # One scope may well lie inside a directory of the other, but then its own path says so.
        outer = max((place for place in closed if is_within(found, place)), key=len)
        return found in closed or is_within_any(found, strict) or not is_within_any(directory, (outer, closed[outer]))

    return {directory: allowed and not leads_in(directory) for directory, allowed in rules.items()}


def confine(action: Action, boundary: Boundary, disk: Disk, report: Callable[[Diagnostic], None]) -> Action:
    for path in action.writes + action.deletes:
        if not boundary.allows(path, disk.real, anywhere=action.anywhere):
            real = disk.real(os.path.dirname(path))
            cause = f"a symbolic link leads to {real}," if real != os.path.dirname(path) else "it is"
            message = f"{action.id} would change this, but {cause} outside the directories being set up"
            report(Place(path).error("outside-scope", message))
            return action.blocked("it would reach outside the directories being set up")
    return action


def require_writable(
    actions: list[Action], disk: Disk, main: list[str], report: Callable[[Diagnostic], None]
) -> list[Action]:
    """Block what has no right to write. `main` is the installation scope's directories."""
    denied: dict[str, None] = {}
    stopped: dict[str, Action] = {}
    for action in actions:
        paths = () if action.simulated else action.writes + action.deletes
        folders = [folder for folder in dict.fromkeys(map(os.path.dirname, paths)) if not disk.is_writable(folder)]
        if folders:
            denied |= dict.fromkeys(folders)
            stopped[action.id] = action.blocked("a destination is not writable")
    if denied:
        kinds = ", ".join(dict.fromkeys(action.traits.heading.lower() for action in stopped.values()))
        message = "this directory is not writable"
        if len(denied) > 1:
            message += f", nor {counted(len(denied) - 1, 'other')}"
        advice = "run as a user who may write there"
        if all(is_within_any(directory, main) for directory in denied):
            advice += ", or pass --avoid-main to set up the user scope alone"
        message += f", so {counted(len(stopped), 'action')} cannot be done: {kinds}"
        report(Place(min(denied)).error("not-writable", message, advice))
    return [stopped.get(action.id, action) for action in actions]
