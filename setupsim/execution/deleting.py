"""The rule for every deletion: setup made this and can make it again, or the same content exists elsewhere.

Whoever deletes states the grounds, and they are checked here, against the disk as it is at that moment.
"""

import errno
import os
import re

from setupsim.engine.cache import Cache
from setupsim.engine.disk import Disk
from setupsim.engine.observations import FILE
from setupsim.engine.trees import contents
from setupsim.values.effects import Grounds, Twin
from setupsim.values.paths import LOCKED_PREFIX, MANUAL_MARKS, TEMPORARY_PREFIX, is_compiler_temporary
from setupsim.values.snapshots import Snapshot

_OWN_CACHE_FILE = re.compile(r"origin-[0-9a-f]{40}|(\.setupsim-)?unfinished-pkg\.json")


def require_grounds(path: str, grounds: Grounds | Twin) -> None:
    """Raise OSError unless `grounds` hold for what is at `path`."""
    if isinstance(grounds, Twin):
        _require_twin(path, grounds)
    elif not _holds(path, grounds):
        raise PermissionError(errno.EPERM, f"It is kept, since it is not {grounds.value}", path)


def _holds(path: str, grounds: Grounds) -> bool:
    directory, name = os.path.split(path)
    match grounds:
        case Grounds.BYTECODE:
            return name.endswith((".zo", ".dep")) and (os.path.islink(path) or not os.path.isdir(path))
        case Grounds.TEMPORARY:
            return name.startswith((TEMPORARY_PREFIX, LOCKED_PREFIX)) or is_compiler_temporary(name)
        case Grounds.CACHE:
            return bool(_OWN_CACHE_FILE.fullmatch(name)) and not os.path.isdir(path)
        case Grounds.MANUAL:
            return _is_manual(path if os.path.isdir(path) else directory)
        case Grounds.LISTED:
            return True  # only the planner reads the lists, under the installation's lock


def _is_manual(directory: str) -> bool:
    return any(os.path.isfile(os.path.join(directory, name)) for name in ("index.html", *MANUAL_MARKS))


def _require_twin(path: str, twin: Twin) -> None:
    disk = Disk(Cache())
    if os.path.islink(path):
        return
    if contents(disk, path) != twin.contents:
        raise changed_during_run(path)
    # A library's paths may have been rewritten on the way, so its copy is known by its name.
    if not _names(twin.contents) <= _names(contents(disk, twin.path, keep_links=False)) | {"synced.rktd"}:
        raise FileNotFoundError(errno.ENOENT, f"It is kept, since its copy at {twin.path} is not whole", path)


def _names(found: Snapshot) -> set[str]:
    return {relative for relative, entry in found.items() if entry.kind == FILE}


def changed_during_run(path: str) -> OSError:
    return OSError(errno.EAGAIN, "It changed during the run", path)
