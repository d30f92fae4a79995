"""The files in which version control records the current commit, the branches and the tags."""

import os

from setupsim.core.paths import child, resolve, upwards
from setupsim.fs.disk import Disk
from setupsim.fs.traces import TREE, Trace, state_like

_GIT_FILES = "HEAD", "packed-refs", "refs/heads", "refs/tags", "reftable"
_MERCURIAL_FILES = "store/00changelog.i", "branch", "bookmarks", "localtags"


def revision_trace(disk: Disk, folder: str) -> Trace:
    """Give a trace that changes whenever a command such as `git describe` may print something else in `folder`."""
    return Trace((path, state_like(disk, path, TREE)) for path in _revision_files(disk, folder))


def _revision_files(disk: Disk, folder: str) -> list[str]:
    for above in upwards(folder):
        if disk.exists(git := child(above, ".git")):
            own = _named_folder(disk, git, prefix="gitdir:") or git  # in a worktree or a submodule, it is a file
            shared = _named_folder(disk, child(own, "commondir")) or own
            return [resolve(records, name) for records in dict.fromkeys([own, shared]) for name in _GIT_FILES]
        if disk.is_dir(mercurial := child(above, ".hg")):
            return [resolve(mercurial, name) for name in _MERCURIAL_FILES]
    return []


def _named_folder(disk: Disk, file: str, prefix: str = "") -> str | None:
    if not disk.is_file(file):
        return None
    return resolve(os.path.dirname(file), os.fsdecode(disk.read(file)).removeprefix(prefix).strip())
