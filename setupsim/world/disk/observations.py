"""A record of everything that a plan was decided from, and the test of whether it all still holds."""

import os
from stat import S_ISDIR
from typing import NamedTuple

# Mode, size, modification time, change time, inode. No program can set the change time back.
Signature = tuple[int, int, int, int, int]
# A directory's times say nothing that its listing does not.
DIRECTORY: Signature = (0o040755, 0, 0, 0, 0)
FILE, FOLDER, LINK, OTHER = "file", "folder", "link", "other"


def full_signature(path: str) -> Signature | None:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_mode, status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def signature(path: str) -> Signature | None:
    found = full_signature(path)
    return DIRECTORY if found and S_ISDIR(found[0]) else found


def listing(path: str) -> dict[str, str]:
    """Names in order, each with its kind. Links are not followed."""
    try:
        with os.scandir(path) as entries:
            return dict(sorted((entry.name, _kind(entry)) for entry in entries))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}


def link_target(path: str) -> str | None:
    try:
        return os.readlink(path)
    except (OSError, ValueError):
        return None


def is_writable(directory: str) -> bool:
    """Or else, whether it can be made."""
    while not os.path.exists(directory) and os.path.dirname(directory) != directory:
        directory = os.path.dirname(directory)
    return os.access(directory, os.W_OK | os.X_OK)


def _kind(entry: "os.DirEntry[str]") -> str:
    return LINK if entry.is_symlink() else FILE if entry.is_file() else FOLDER if entry.is_dir() else OTHER


class Observations(NamedTuple):
    signatures: dict[str, Signature | None]
    # With the directory's own signature, where that was old enough to vouch for the names.
    listings: dict[str, tuple[Signature | None, dict[str, str]]]
    links: dict[str, str | None]
    writable: dict[str, bool]

    def still_hold(self) -> bool:
        try:
            return (
                all(
                    (known and known == full_signature(path)) or names == listing(path)
                    for path, (known, names) in self.listings.items()
                )
                and all(known == signature(path) for path, known in self.signatures.items())
                and all(known == link_target(path) for path, known in self.links.items())
                and all(known == is_writable(path) for path, known in self.writable.items())
            )
        except OSError:
            return False
