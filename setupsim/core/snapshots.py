"""What a tree holds at one moment, and how two such moments differ. `fs/trees.py` takes snapshots."""

from collections.abc import Mapping
from typing import NamedTuple


class Entry(NamedTuple):
    """What is at a path. It has changed if its kind, content or mode has."""

    kind: str
    content: str = ""  # a file's SHA-1, or a link's target
    mode: int | None = None  # None for a link, and where modes are not compared
    # A file's inode, size and times. They show that it was written again, even with the same content.
    signature: tuple[int, ...] | None = None

    # A dataclass could leave the signature out of comparisons, but importing dataclasses slows every start by 10 ms.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Entry) and self[:3] == other[:3]

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self[:3])


Snapshot = dict[str, Entry]  # by path


class Changes(NamedTuple):
    """The paths of files, links and folders that differ between two snapshots, sorted."""

    created: tuple[str, ...] = ()
    modified: tuple[str, ...] = ()
    deleted: tuple[str, ...] = ()

    def then(self, later: "Changes") -> "Changes":
        """Combine these changes with later ones into their net effect."""
        created = (set(self.created) - set(later.deleted)) | (set(later.created) - set(self.deleted))
        deleted = (set(self.deleted) - set(later.created)) | (set(later.deleted) - set(self.created))
        recreated = set(self.deleted) & set(later.created)
        modified = {*self.modified, *later.modified, *recreated} - created - deleted
        return Changes(tuple(sorted(created)), tuple(sorted(modified)), tuple(sorted(deleted)))


def diff(before: Mapping[str, Entry], after: Mapping[str, Entry]) -> Changes:
    return Changes(
        created=tuple(sorted(after.keys() - before.keys())),
        modified=tuple(sorted(path for path in before.keys() & after.keys() if before[path] != after[path])),
        deleted=tuple(sorted(before.keys() - after.keys())),
    )


def rewritten(before: Mapping[str, Entry], after: Mapping[str, Entry]) -> tuple[str, ...]:
    """List the files and links that were written again without being changed."""
    unchanged = (path for path in before.keys() & after.keys() if before[path] == after[path])
    return tuple(sorted(path for path in unchanged if before[path].signature != after[path].signature))
