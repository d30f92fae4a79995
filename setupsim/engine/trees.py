"""What copying a file or a directory involves."""

import errno
import os
from collections.abc import Callable, Iterator

from setupsim.engine.disk import Disk
from setupsim.engine.observations import FILE, FOLDER, LINK
from setupsim.values.effects import Member
from setupsim.values.paths import child, is_within, resolve


def walk(
    disk: Disk, root: str, *, keep_links: bool, skip: Callable[[str, bool], bool] = lambda path, is_dir: False
) -> Iterator[tuple[str, str]]:
    """Yield each path below `root`, parents first, with its kind.

    With `keep_links`, a relative link that stays inside `root` is a LINK. Any other link counts as what it leads to.
    """

    def below(directory: str, ancestors: frozenset[str]) -> Iterator[tuple[str, str]]:
        for name, kind in disk.entries(directory).items():
            path = child(directory, name)
            if skip(path, kind == FOLDER):
                continue
            target = disk.link_target(path)
            # On Windows, making a link needs a privilege.
            if keep_links and os.name != "nt" and target and _stays_inside(os.path.relpath(directory, root), target):
                yield path, LINK
            elif kind == FOLDER and disk.real(path) in ancestors:
                raise OSError(errno.ELOOP, "This link leads to a directory that contains it", path)
            else:
                yield path, kind
                if kind == FOLDER:
                    yield from below(path, ancestors | {disk.real(path)})

    return below(root, frozenset([disk.real(root)]))


def _stays_inside(directory: str, target: str) -> bool:
    return not os.path.isabs(target) and not is_within(resolve(directory, target), os.pardir)


def contents(disk: Disk, root: str, *, keep_links: bool = True) -> dict[str, tuple[str, str]]:
    """List what tells one tree from another: each relative path with its kind, and its digest or link target."""
    if not disk.is_dir(root):
        return {"": (FILE, disk.digest(root))} if disk.is_file(root) else {}
    found = {"": (FOLDER, "")}
    for path, kind in walk(disk, root, keep_links=keep_links):
        target = disk.link_target(path) if kind == LINK else ""
        detail = disk.digest(path) if kind == FILE else target
        found[path[len(root) + 1 :]] = kind, detail or ""
    return found


def member_at(disk: Disk, path: str, relative: str, kind: str, detail: str) -> Member:
    """Make part of a copy from what `contents` has found at `path`."""
    if kind == FILE:
        return Member(relative, kind, disk.locate(path), disk.mode(path), detail)
    return Member(relative, kind, detail)
