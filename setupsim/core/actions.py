"""What a plan is made of."""

from enum import IntEnum
from typing import Literal, NamedTuple

from setupsim.core.boundary import Boundary
from setupsim.core.diagnostics import Diagnostic, has_errors
from setupsim.core.effects import CallInstaller, Effect, RacketEffect, Rewrite
from setupsim.core.snapshots import Changes

Status = Literal["run", "maybe", "fresh", "blocked"]


class Phase(IntEnum):
    """The parts of a run. One ends where Racket may have done what no plan can foresee."""

    PREPARE = 0  # whatever may change the sources, or which collections there are
    BUILD = 1  # bytecode, and files that are copied or generated
    DOCUMENT = 2  # manuals, which need that bytecode
    FINISH = 3  # whatever needs the manuals, and the installers
    VERIFY = 4  # checks of the result


# Actions run in this order, by the name of their kind.
KIND_ORDER = {
    Phase.PREPARE: ("stage", "info-domain", "clean", "pre-install"),
    Phase.BUILD: ("receipt", "foreign-lib", "shared-file", "compile", "launcher", "man-page", "tidy"),
    Phase.DOCUMENT: ("doc",),
    Phase.FINISH: ("extra-doc", "install", "post-install"),
    Phase.VERIFY: ("pkg-deps",),
}
INSTALLER_KINDS = "pre-install", "install", "post-install"
_PHASES = {name: phase for phase, names in KIND_ORDER.items() for name in names}
_POSITIONS = {name: position for position, name in enumerate(_PHASES)}


class Kind(NamedTuple):
    """All that the planner and the run need to know of a step's actions."""

    name: str
    heading: str
    precedes_later_kinds: bool = False  # every action of a later kind depends on these
    follows_earlier_kinds: bool = False  # these depend on every action of an earlier kind
    stops_run_on_failure: bool = False  # if one fails, the run stops
    chained: bool = False  # one does not run if a chained action that it comes after did not succeed
    batched: bool = False  # Racket does all the pending ones at once
    always_runs_as_batch: bool = False  # even if only one was asked for
    routine: bool = False  # they are done on every run, and so are no sign of a change
    cleanable: bool = False  # `--clean` with an action's name undoes it
    renames_only: bool = False  # they replace files by renaming, and modify none in place
    opaque: bool = False  # Racket writes their files, whose names say little
    has_diagram: bool = False  # the HTML page draws their order
    may_warn: bool = False  # once they are done, a plan may find warnings in what they made

    @property
    def phase(self) -> Phase:
        return _PHASES[self.name]

    @property
    def position(self) -> int:
        assert self.name in _POSITIONS, f"add {self.name!r} to KIND_ORDER"
        return _POSITIONS[self.name]


Observed = Changes  # what an action did to the disk in a rehearsal, with links resolved


class Action(NamedTuple):
    """One thing that setup does, or has no need to do. `observed` and the fields up to `deferred` are public."""

    id: str
    kind: str
    name: str
    collection: str | None
    status: Status
    reason: str
    writes: tuple[str, ...] = ()
    deletes: tuple[str, ...] = ()
    after: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    rewrites: tuple[Rewrite, ...] = ()
    simulated: bool = False
    deferred: bool = False
    effects: tuple[Effect, ...] = ()  # a fresh action keeps the effects that would redo it
    installs: tuple[str, ...] = ()  # for the manifest
    reads: tuple[str, ...] = ()  # with `lists_files`: the sources that its effects do not name
    targets: tuple[str, ...] = ()  # with `lists_files`: the files that `installs` and its effects do not name
    causes: tuple[Diagnostic, ...] = ()  # the errors that block it, as far as its step has reported them
    programs: tuple[str, ...] = ()  # the launchers that it adds
    restores: int = 0  # modules, from the bytecode cache
    anywhere: bool = False  # it may also change what belongs to no scope, such as a module outside every collection
    provisional: bool = False  # it is to be planned again when its phase begins
    package: str | None = None
    traits: Kind = Kind("", "")
    observed: Observed | None = None  # if it ran in a rehearsal
    diffs: tuple[tuple[str, tuple[str, ...]], ...] = ()  # the text files that it modified in a rehearsal, with hunks

    @property
    def pending(self) -> bool:
        return self.status in ("run", "maybe")

    @property
    def is_stopped_by_error(self) -> bool:
        return self.status == "blocked" and not self.deferred

    @property
    def stated_reason(self) -> str:
        return f"{self.reason} (simulated)" if self.simulated else self.reason

    @property
    def calls_racket(self) -> bool:
        return self.pending and any(isinstance(effect, RacketEffect) for effect in self.effects)

    @property
    def changes_files(self) -> bool:
        """Say whether it is known to change files. Of an installer, nothing is known."""
        return self.pending and not all(isinstance(effect, CallInstaller) for effect in self.effects)

    @property
    def would_change(self) -> bool:
        """Say whether it changed files in a rehearsal, or else whether it has work that is not routine."""
        if self.observed and not self.simulated:
            return any(self.observed)
        return self.pending and not self.traits.routine

    def blocked(self, reason: str) -> "Action":
        return self._replace(
            status="blocked", reason=reason, writes=(), deletes=(), effects=(), installs=(), programs=(), restores=0
        )


class Category(NamedTuple):
    """A heading of the table of contents, with its manuals in the groups that space separates."""

    name: str
    groups: tuple[tuple[str, ...], ...]


class ReleaseNote(NamedTuple):
    label: str
    path: str
    notes: tuple["ReleaseNote", ...]


class PackageFolder(NamedTuple):
    """A directory that was considered for a sandbox."""

    name: str
    directory: str
    use: Literal["copied", "borrowed", "passed-over"]  # a borrowed one is in the user's own scope, and only read
    reason: str = ""


class PlanData(NamedTuple):
    """A plan, without the ways to print it."""

    actions: tuple[Action, ...] = ()
    diagnostics: tuple[Diagnostic, ...] = ()
    contents: tuple[Category, ...] = ()
    release_notes: tuple[ReleaseNote, ...] = ()
    places: tuple[tuple[str, str], ...] = ()  # short names for directories
    platform: str = ""
    boundary: Boundary = Boundary({})
    has_racket: bool = False  # one that can work for the platform
    origins: tuple[tuple[str, str], ...] = ()  # a sandbox's copies of packages, each with its source
    packages: tuple[PackageFolder, ...] = ()
    contents_change: bool = False
    release_notes_change: bool = False
    checks_dependencies: bool = False
    last_failures: tuple[Diagnostic, ...] = ()  # of out-of-date modules that have not been edited since
    tests: tuple[str, ...] = ()  # the files that `test` is about
    test_info_folders: tuple[tuple[str, ...], ...] = ()  # for each of those; see steps/test/info_order.py
    checkout_notice: str = ""  # says that plain Racket would not find what this does
    checkout_overlay: str = ""  # the folder through which Racket finds that
    is_rehearsed: bool = False
    awaited: tuple[str, ...] = ()  # the directories of the packages whose pre-installers a stage defers
    receipt_files: tuple[str, ...] = ()  # with `lists_files`: what is installed, even if an error hides its action

    @property
    def ok(self) -> bool:
        """Say whether planning found no error."""
        return not has_errors(self.diagnostics)

    @property
    def would_change(self) -> bool:
        return any(action.would_change for action in self.actions)
