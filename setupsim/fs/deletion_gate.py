"""The gate for every deletion and overwrite. Each needs one of these proofs, checked against the disk at that moment:

- it is output that can be made again from a source that still exists; or
- the same bytes exist elsewhere; or
- setup copied or generated it, it is unchanged, and its package no longer wants it; or
- the user asked for exactly this deletion.

The caller supplies the proof. A folder is checked file by file, in `fs/deletion_rules.py`.
"""

import errno
import os
import re

from setupsim.core.effects import KnownContents, MovedTo, Proof, Replaceable
from setupsim.core.native.formats import examine
from setupsim.core.native.library import LibraryError
from setupsim.core.paths import LOCKED_PREFIX, TEMPORARY_PREFIX, is_compiler_temporary, is_within, resolve
from setupsim.core.snapshots import Entry
from setupsim.fs.cache import Cache
from setupsim.fs.deletion_rules import DeletionDecision, decide_per_file, entry_of
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FILE, OTHER
from setupsim.fs.trees import contents, snapshot

_OWN_RECORD = re.compile(r"origin-[0-9a-f]{40}|unfinished-pkg\.json|\.setupsim-.+")
_BUILDERS_FILE = re.compile(r"index\.html|(in|out\d+|stamp)\.sxref")


def decide_deletion(path: str, proof: Proof, *, clears: bool = False) -> DeletionDecision:
    """Decide what may be deleted at and below `path`. Raises OSError if an all-or-nothing proof fails."""
    if isinstance(proof, KnownContents):
        disk = Disk(Cache())
        return decide_per_file(disk, path, _checked(disk, proof), {}, clears=clears)
    if isinstance(proof, MovedTo):
        _require_copy(path, proof)
    elif not _proof_applies(path, proof):
        raise PermissionError(errno.EPERM, f"It is kept, since it is not {proof.value}", path)
    return DeletionDecision(deleted=[path])


def decide_overwrite(path: str, proof: KnownContents | Replaceable, new: str) -> DeletionDecision:
    """Decide what happens to the files at and below `path` when the file or folder `new` replaces it."""
    if not os.path.lexists(path) or (proof is Replaceable.OUTPUT and os.path.isfile(path) and os.path.isfile(new)):
        return DeletionDecision()
    disk = Disk(Cache())
    incoming = {name[len(new) + 1 :]: entry for name, entry in snapshot([new]).items()}
    return decide_per_file(disk, path, _checked(disk, proof) if isinstance(proof, KnownContents) else proof, incoming)


def decide_replacement(path: str, proof: KnownContents) -> DeletionDecision:
    """Decide what happens to the files at and below `path` when unknown content replaces all of it."""
    disk = Disk(Cache())
    return decide_per_file(disk, path, _checked(disk, proof), {"": Entry(OTHER)})


def _checked(disk: Disk, known: KnownContents) -> KnownContents:
    """Drop the copies that are no longer there."""
    copies = (
        (digest, path) for digest, path in known.copies if entry_of(disk, os.path.realpath(path)).content == digest
    )
    return known._replace(copies=tuple(copies))


def _proof_applies(path: str, proof: Replaceable) -> bool:
    name = os.path.basename(path)
    is_folder = os.path.isdir(path) and not os.path.islink(path)
    match proof:
        case Replaceable.BYTECODE:
            return name.endswith((".zo", ".dep")) and not is_folder
        case Replaceable.TEMPORARY:
            return name.startswith((TEMPORARY_PREFIX, LOCKED_PREFIX)) or (is_compiler_temporary(name) and not is_folder)
        case Replaceable.RECORD:
            return bool(_OWN_RECORD.fullmatch(name)) and not is_folder
        case Replaceable.MANUAL:
            return bool(_BUILDERS_FILE.fullmatch(name)) and not is_folder
        case Replaceable.ASKED:
            return not is_folder  # the user names files; a folder's files are listed one by one
        case Replaceable.OUTPUT:
            return False  # only a new version can show that it can be made again


def _require_copy(path: str, moved_to: MovedTo) -> None:
    disk = Disk(Cache())
    if os.path.islink(path):
        return
    if contents(disk, path) != moved_to.contents:
        raise changed_during_run(path)
    for relative, entry in moved_to.contents.items():
        copy = resolve(moved_to.path, relative)
        if entry.kind != FILE or relative == "synced.rktd":
            continue
        is_separate = disk.is_file(copy) and not is_within(os.path.realpath(copy), os.path.realpath(path))
        if not is_separate or not (disk.digest(copy) == entry.content or _is_library(copy)):
            raise FileNotFoundError(errno.ENOENT, f"It is kept, since its copy at {moved_to.path} is not whole", path)


def _is_library(path: str) -> bool:
    """Recognize a library, whose paths may have been rewritten when it was moved. Its receipt can undo that."""
    try:
        return bool(examine(path))
    except LibraryError:
        return False


def changed_during_run(path: str) -> OSError:
    return OSError(errno.EAGAIN, "It changed during the run", path)
