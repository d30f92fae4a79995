"""What actions do, as values. The planner makes them, and a run performs them."""

from collections.abc import Container
from enum import Enum
from typing import NamedTuple

from setupsim.core.snapshots import Snapshot


class Rewrite(NamedTuple):
    """One path inside a native library."""

    file: str
    what: str  # the tag or the load command
    old: str
    new: str


class Member(NamedTuple):
    """A file, folder or link of a copy."""

    relative: str  # empty for the copy itself
    kind: str
    source: str | bytes = ""  # a file to read, the content itself, or a link's target
    mode: int = 0o644
    digest: str = ""  # of the result; if the source has changed since planning, nothing is installed
    rewrites: tuple[Rewrite, ...] = ()
    modified: int | None = None


class Replaceable(Enum):
    """A proof that a file may be deleted because of what it is. fs/deletion_gate.py checks it."""

    OUTPUT = "output that is being made again"
    BYTECODE = "bytecode"
    MANUAL = "a file that the documentation builder makes again"
    TEMPORARY = "a temporary file"
    RECORD = "a record of setupsim's own"
    ASKED = "a file that you asked to have deleted"


class KnownContents(NamedTuple):
    """A proof by content, for each file at and below a path. A link's content is its target."""

    digests: frozenset[str] = frozenset()  # of what setup has copied or generated
    copies: tuple[tuple[str, str], ...] = ()  # other digests, each with a file elsewhere that has it
    merges: bool = False  # the files of a folder that are not in the way are still wanted
    top: str = ""  # the copied tree that contains the path, if any; kept files are moved next to it


UNKNOWN = KnownContents()


class MovedTo(NamedTuple):
    """The proof for a move: the deleted files still have these `contents`, and they are also at `path`."""

    path: str
    contents: Snapshot


Proof = Replaceable | KnownContents | MovedTo


class Write(NamedTuple):
    path: str
    data: bytes
    mode: int | None = None  # None keeps an existing file's
    replaces: KnownContents | Replaceable = Replaceable.OUTPUT  # proves that what is there may be overwritten


class SetLine(NamedTuple):
    """Put a line into a file, in place of any that begins with `start`."""

    path: str
    start: bytes
    line: bytes


class Copy(NamedTuple):
    path: str
    members: tuple[Member, ...]
    durable: bool = True
    may_be_locked: bool = False  # the old file may be in use, so it is renamed before it is deleted
    replaces: KnownContents | Replaceable = UNKNOWN


class Remove(NamedTuple):
    path: str
    proof: Proof
    may_be_locked: bool = False
    clears: bool = False  # files that fail the proof are moved aside, instead of remaining
    notice: str = ""  # a reason that every command prints, however brief its output is


class MakeFolder(NamedTuple):
    path: str  # like the folders that a Write makes on its way, it is not among an action's `writes`


class Touch(NamedTuple):
    path: str
    modified: int


class PruneIndex(NamedTuple):
    path: str
    file_ids: tuple[int, ...]


class ShareIndex(NamedTuple):
    """Enter in one index what another says that some files define."""

    path: str
    source: str
    files: tuple[str, ...]


class Remember(NamedTuple):
    """Note in the cache that something has been done, or simulated."""

    record: str
    data: bytes


class Compile(NamedTuple):
    sources: tuple[str, ...]
    outputs: tuple[str, ...]
    bootstrap: tuple[str, ...]  # the compiler's own libraries, if they need compiling first
    fresh: Container[str]  # modules that need not be checked again


class Caching(NamedTuple):
    """How a manual goes into the bytecode cache."""

    key: str
    neighbours: frozenset[str]  # the hashes of the definitions of the user's manuals that are fresh


class Render(NamedTuple):
    directory: str  # of the info file
    source: str
    destination: str
    outputs: tuple[str, ...]
    is_users: bool  # its destination is not the installation's
    weight: int  # roughly how much work it is
    needs: tuple[str, ...] | None  # the collections whose manuals the builder must know of, if not all
    index_file: str  # in which its cross-references are entered
    indexed_files: tuple[str, ...]  # as the index names them: that of its references, and then those of its definitions
    is_root: bool = False  # its destination is a whole documentation directory
    caching: Caching | None = None
    listed: str = ""  # a summary of the info fields that it shows
    is_edited: bool = False  # its own source changed, and its last cross-references are still valid
    is_pre_rendered: bool = False  # its package ships it rendered, so the builder may only adjust its pages


class Export(NamedTuple):
    """Render manuals in another format, and put the results into `path`."""

    path: str
    kind: str  # as the builder knows it
    directories: tuple[str, ...]  # of the info files
    as_list: bool  # whether the builder takes a list of kinds and directories


class CallInstaller(NamedTuple):
    source: str
    procedure: str
    directory: str
    is_user: bool
    avoid_main: bool
    compiling: bool  # whether what it loads has yet to be compiled


class MakeLauncher(NamedTuple):
    """A Windows executable or a macOS application."""

    path: str
    family: str
    name: str
    flags: tuple[str, ...]
    companions: str  # icons and the like are this path with another suffix
    mode: str
    relative: bool
    variant: str | None = None  # if not the running one
    replaces: KnownContents | Replaceable = UNKNOWN


FileEffect = Write | SetLine | Copy | Remove | MakeFolder | Touch | PruneIndex | ShareIndex | Remember
RacketEffect = Compile | Render | Export | CallInstaller | MakeLauncher
Effect = FileEffect | RacketEffect


def written_by(effect: Effect) -> tuple[str, ...]:
    if isinstance(effect, Compile | Render):
        return effect.outputs
    return () if isinstance(effect, Remove | MakeFolder | Remember | CallInstaller) else (effect.path,)
