"""A digest of the installed files, for doit's `result_dep`."""

import os
from collections.abc import Iterator
from contextlib import suppress

from setupsim.core.effects import CallInstaller
from setupsim.core.paths import is_lock, is_within_any, resolve
from setupsim.fs.cache import fingerprint
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FOLDER
from setupsim.fs.trees import snapshot
from setupsim.model.layout import INDEX_NAME
from setupsim.model.sources import is_never_copied
from setupsim.plan.cached_plan import current_plan
from setupsim.racket.sandbox_environment import HOME
from setupsim.runner.session import Session

_SHARED_TABLES = "receipt", "info-domain"  # which also list what other runs have installed


def installed_digest(session: Session) -> str:
    """Return a digest of the files that a request has installed."""
    found = snapshot(set(_roots(session)), skip=is_lock, digest=Disk(session.resources.cache).digest)
    files = [(path, each.kind, each.mode, each.content) for path, each in found.items() if each.kind != FOLDER]
    # A documentation index's bytes depend on the order of insertion, and other files cover all that it lists.
    return fingerprint(sorted(each for each in files if not os.path.basename(each[0]).startswith(INDEX_NAME)))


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
        layout = session.context.call.installation_data.layout
        folders.append(resolve(os.path.dirname(layout.user.links), "include") if call.is_user else layout.include)
        for folder in call.directory, *folders:
            with suppress(OSError):
                paths = (resolve(folder, name) for name in os.listdir(folder) if not _is_tool_file(name))
                yield from (path for path in paths if folder == call.directory or not is_within_any(path, packages))


def _is_tool_file(name: str) -> bool:
    return name.startswith(".") or is_never_copied(name)
