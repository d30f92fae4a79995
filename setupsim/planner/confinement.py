"""Keeping a plan inside the directories that it may, and can, write."""

import os
from collections.abc import Callable

from setupsim.boundary import Boundary
from setupsim.diagnostics import Diagnostic, Place, counted
from setupsim.disk.view import Disk
from setupsim.effects import CallInstaller
from setupsim.installation.layout import Scope
from setupsim.installation.model import Installation
from setupsim.paths import is_within_any, reroot
from setupsim.plan import Action

_ROLES = "bin", "gui-bin", "lib", "share", "man", "doc"


def scope_boundary(installation: Installation, scopes: tuple[Scope, ...]) -> Boundary:
    """The directories of the scopes being set up are open. Those of other scopes and lower layers are closed."""
    layout, disk = installation.layout, installation.disk
    rules = {directory: False for role in _ROLES for directory in layout.search(f"{role}-search-dirs")}
    rules |= {root.directory: False for root in installation.roots if root.lower}
    if installation.prefix:
        rules[installation.prefix] = True
    else:
        # Where scopes share a directory, as they do by default on Windows, the one being set up comes last.
        for scope in sorted((layout.main, layout.user), key=lambda scope: scope in scopes):
            rules |= dict.fromkeys(scope.destinations.values(), scope in scopes)
        rules |= dict.fromkeys(filter(None, layout.user.tethered), True)
        for root in installation.roots:
            rules[root.directory] = not root.lower and installation.scope(root) in scopes
        for collection in installation.collections:
            if collection.directory == collection.top:  # which may be a link to anywhere
                rules[collection.top] = rules[collection.root.directory]
    usual = dict(rules)
    rules |= {layout.info_cache(directory): allowed for directory, allowed in usual.items()}
    for compiled in installation.racket.compiled_roots if installation.racket else ():
        if os.path.isabs(compiled) and installation.prefix:
            rules[compiled] = False
        elif os.path.isabs(compiled):
            rules |= {reroot(directory, compiled): allowed for directory, allowed in usual.items()}
    return Boundary.of(rules, disk.real)


def confine(action: Action, boundary: Boundary, disk: Disk, report: Callable[[Diagnostic], None]) -> Action:
    for path in action.writes + action.deletes:
        if not boundary.allows(path, disk.real, anywhere=action.anywhere):
            real = disk.real(os.path.dirname(path))
            cause = f"a symbolic link leads to {real}," if real != os.path.dirname(path) else "it is"
            message = f"{action.id} would change this, but {cause} outside the directories being set up"
            report(Place(path).error("outside-scope", message))
            return blocked(action, "it would reach outside the directories being set up")
    return action


def require_writable(actions: list[Action], main: list[str], report: Callable[[Diagnostic], None]) -> list[Action]:
    """If any destination is not writable, nothing is to start. `main` is that scope's directories, `lib` first."""
    denied = set()
    directories = {os.path.dirname(path) for a in actions if not a.simulated for path in a.writes + a.deletes}
    installers = (effect for action in actions for effect in action.effects if isinstance(effect, CallInstaller))
    if any(not installer.is_user and not installer.avoid_main for installer in installers):
        directories.add(main[0])
    for directory in directories:
        while not os.path.exists(directory):
            directory = os.path.dirname(directory)
        if not os.access(directory, os.W_OK | os.X_OK):
            denied.add(directory)
    if not denied:
        return actions
    first, *others = sorted(denied)
    message = "this directory is not writable" + (f", nor {counted(len(others), 'other')}" if others else "")
    advice = "run as a user who may write there"
    if any(is_within_any(directory, main) or is_within_any(main[0], [directory]) for directory in denied):
        advice += ", or pass --avoid-main to set up the user scope alone"
    report(Place(first).error("not-writable", message + ", so nothing is changed", advice))
    return [blocked(action, "a destination is not writable") if action.pending else action for action in actions]


def blocked(action: Action, reason: str) -> Action:
    return action._replace(status="blocked", reason=reason, writes=(), deletes=(), effects=(), installs=())
