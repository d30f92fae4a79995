"""What the planner hands on."""

from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from setupsim.values.boundary import Boundary, Limits
from setupsim.values.diagnostics import Diagnostic, has_errors
from setupsim.values.effects import Effect, Rewrite

if TYPE_CHECKING:
    from setupsim.values.platforms import Platform
    from setupsim.world.layout import Layout
    from setupsim.world.racket.probe import Racket

Status = Literal["run", "maybe", "fresh", "blocked"]
# Every kind of action with its heading, in the order in which they run.
KINDS = {
    "stage": "Sandbox",
    "info-domain": "Info-domain caches",
    "clean": "Clean",
    "pre-install": "Pre-installers",
    "receipt": "Receipts",
    "foreign-lib": "Foreign libraries",
    "shared-file": "Shared files",
    "compile": "Compile",
    "launcher": "Launchers",
    "man-page": "Man pages",
    "tidy": "Tidy",
    "doc": "Manuals",
    "extra-doc": "Manuals in other formats",
    "install": "Installers",
    "post-install": "Post-installers",
    "pkg-deps": "Package dependencies",
}
INSTALLERS = "pre-install", "install", "post-install"
RANKS = {kind: rank for rank, kind in enumerate(KINDS)}


class Action(NamedTuple):
    """One thing that setup does, or has no need to do. The fields up to `deferred` are public."""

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
    effects: tuple[Effect, ...] = ()  # a fresh action keeps those that would do it over
    installs: tuple[str, ...] = ()  # for the manifest
    programs: tuple[str, ...] = ()  # the launchers that it adds
    anywhere: bool = False  # it may also change what belongs to no scope, such as a module outside every collection

    @property
    def pending(self) -> bool:
        return self.status in ("run", "maybe")


class Category(NamedTuple):
    """A heading of the table of contents, with its manuals in the groups that space separates."""

    name: str
    groups: tuple[tuple[str, ...], ...]


class ReleaseNote(NamedTuple):
    label: str
    path: str
    notes: tuple["ReleaseNote", ...]


class RacketCall(NamedTuple):
    """How to start the Racket that does the work, and what it must know."""

    command: tuple[str, ...]
    variables: dict[str, str] | None = None  # if given, they replace Racket's own
    config: bytes | None = None  # to use in place of the installation's
    home: str = ""  # the first argument of installers
    stage: str | None = None  # a compiled-file root to put before all others
    guard: Boundary = Boundary({})
    world: "tuple[Layout, Platform, Racket, str | None] | None" = None  # to read the installation afresh
    limits: "Limits | None" = None
    bootstrap: tuple[str, ...] = ()  # the compiler's own libraries, if they need compiling
    avoid_main_docs: bool = False


class Plan(NamedTuple):
    """`actions`, `diagnostics`, `ok` and `to_json` are public."""

    actions: tuple[Action, ...] = ()
    diagnostics: tuple[Diagnostic, ...] = ()
    contents: tuple[Category, ...] = ()
    release_notes: tuple[ReleaseNote, ...] = ()
    places: tuple[tuple[str, str], ...] = ()  # short names for directories
    platform: str = ""
    boundary: Boundary = Boundary({})
    racket: RacketCall | None = None
    origins: tuple[tuple[str, str], ...] = ()  # a sandbox's copies of packages, each with its source

    @property
    def ok(self) -> bool:
        """Whether planning found no error."""
        return not has_errors(self.diagnostics)

    @property
    def would_change(self) -> bool:
        """Installers are called on every run, so by themselves they do not count."""
        return any(action.pending and action.kind not in INSTALLERS for action in self.actions)

    def __str__(self) -> str:
        from setupsim.values.views.text import plan_text

        return "\n".join([*plan_text(self, verbose=False, all_paths=True), *map(str, self.diagnostics)])

    def to_json(self) -> dict[str, Any]:
        """What `plan --json` prints."""
        from setupsim.values.views.data import plan_data

        return plan_data(self)
