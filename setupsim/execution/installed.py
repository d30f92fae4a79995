"""What is installed, by content."""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress

from setupsim.engine.cache import fingerprint
from setupsim.engine.disk import Disk
from setupsim.execution.session import Session
from setupsim.planner.kept_plan import current_plan
from setupsim.values.effects import CallInstaller
from setupsim.values.paths import is_lock, is_within_any, resolve
from setupsim.world.installation.sandbox_environment import HOME
from setupsim.world.installation.sources import is_never_copied
from setupsim.world.layout import INDEX_NAME

Content = tuple[int, str]  # a mode, and a file's digest or a link's target
_SHARED_TABLES = "receipt", "info-domain"  # which also list what other runs have installed


def contents(disk: Disk, roots: Iterable[str]) -> dict[str, Content]:
    """List the files, folders and links at and below `roots`."""
    found: dict[str, Content] = {}
    pending = list(roots)
    while pending:
        path = pending.pop()
        with suppress(FileNotFoundError, NotADirectoryError, PermissionError):
            mode = os.lstat(path).st_mode
            if stat.S_ISDIR(mode) and path not in found:
                pending += (os.path.join(path, name) for name in os.listdir(path) if not is_lock(name))
            target = os.readlink(path) if stat.S_ISLNK(mode) else ""
            found[path] = mode, disk.digest(path) if stat.S_ISREG(mode) else target
    return found


def installed_digest(session: Session) -> str:
    """Return what changes exactly when the files change that a request has installed."""
    found = contents(Disk(session.cache), _roots(session))
    files = {path: content for path, content in found.items() if not stat.S_ISDIR(content[0])}
    # The bytes of an index of manuals depend on the order of its making, and all that it lists is in other files.
    return fingerprint(sorted(each for each in files.items() if not os.path.basename(each[0]).startswith(INDEX_NAME)))


def _roots(session: Session) -> Iterator[str]:
    options = session.options
    places = dict(session.plan.places)
    if options.prefix:
        yield from (resolve(places["sandbox"], name) for name in ("main", "user", HOME))
        return
    # An installation holds much else. The plan for a manifest names every file of the collections that were asked for.
    actions = current_plan(options._replace(manifest=options.manifest or os.devnull)).actions
    yield from (path for action in actions if action.kind not in _SHARED_TABLES for path in action.installs)
    for call in (effect for action in actions for effect in action.effects if isinstance(effect, CallInstaller)):
        scope = "user-" if call.is_user else ""
        packages = [places[scope + "pkgs"]]
        folders = [places[scope + role] for role in ("bin", "lib", "share", "man")]
        layout = session.call.findings.layout
        folders.append(resolve(os.path.dirname(layout.user.links), "include") if call.is_user else layout.include)
        for folder in call.directory, *folders:
            with suppress(OSError):
                paths = (resolve(folder, name) for name in os.listdir(folder) if not _is_a_tools(name))
                yield from (path for path in paths if folder == call.directory or not is_within_any(path, packages))


def _is_a_tools(name: str) -> bool:
    return name.startswith(".") or is_never_copied(name)
