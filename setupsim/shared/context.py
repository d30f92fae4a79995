"""What every step is given."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

from setupsim.shared.confinement import confine
from setupsim.shared.selection import select
from setupsim.steps.launchers.variants import Variants
from setupsim.steps.manuals.catalogue import Manual, find_manuals
from setupsim.values.boundary import Boundary, Limits
from setupsim.values.diagnostics import Diagnostic, Place, SetupError
from setupsim.values.effects import Effect, deleted_by, written_by
from setupsim.values.options import Options
from setupsim.values.paths import is_within, reroot, unstaged
from setupsim.values.plan import Action, Category, ReleaseNote, Status
from setupsim.world.bytecode.locations import Locations
from setupsim.world.installation.collections import Collection
from setupsim.world.installation.model import Installation
from setupsim.world.installation.sandbox import Sandbox
from setupsim.world.racket.probe import Racket

if TYPE_CHECKING:
    from setupsim.shared.ownership import Ledger
    from setupsim.world.bytecode.staleness import Staleness

# doit reads these in a task's name as an assignment and a wildcard.
_TASK_NAME = str.maketrans({"=": "%3D", "*": "%2A"})


class Context:
    ledger: "Ledger"

    def __init__(self, options: Options, installation: Installation, sandbox: Sandbox | None, done: frozenset[str]):
        self.options, self.installation, self.sandbox = options, installation, sandbox
        self.done = done  # kinds of action that this run has already been through
        self.disk, self.platform = installation.disk, installation.platform
        self.actions: dict[str, Action] = {}
        self.diagnostics: list[Diagnostic] = []
        self.selection = select(installation, sandbox, options, self.report)
        self.scope_boundary = self.selection.boundary
        self.boundary = Boundary.of({options.destdir: True}, self.disk.real) if options.destdir else self.scope_boundary
        if not options.destdir:
            named = dict.fromkeys(filter(None, (options.doc_pdf, options.doc_markdown)), True)
            self.boundary = Boundary(Boundary.of(named, self.disk.real).rules | self.boundary.rules)
        found = installation.racket
        # The Racket that can work for this platform. Without one, its work is simulated.
        self.racket: Racket | None = found if found and self.platform.runs_on(found.platform) else None
        # What steps leave for later ones, and for the plan.
        self.moved: list[str] = []  # sources that will be gone
        self.unstaged: set[str] = set()  # those of them that need no copy in the sandbox
        self.staleness: Staleness | None = None
        self.contents: tuple[Category, ...] = ()
        self.release_notes: tuple[ReleaseNote, ...] = ()

    def report(self, diagnostic: Diagnostic) -> None:
        self.diagnostics.append(diagnostic)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Turn what goes wrong into a diagnostic, so that the rest is still planned."""
        try:
            yield
        except SetupError as error:
            self.report(error.diagnostic)
        except OSError as error:
            self.report(unreadable(error))

    def action(
        self,
        kind: str,
        name: str,
        collection: Collection | None,
        status: Status,
        reason: str,
        effects: Sequence[Effect] = (),
        after: Iterable[str] = (),
        **details: Any,
    ) -> Action:
        plain = f"{kind}:{name}".translate(_TASK_NAME)
        identifier = plain
        if identifier in self.actions and collection:
            package = self.installation.package_of(collection.directory)
            identifier = plain = f"{plain}@{package.name if package else collection.name}".translate(_TASK_NAME)
        number = 1
        while identifier in self.actions:
            number += 1
            identifier = f"{plain}#{number}"
        owner = details.pop("owner", None) or (collection.name if collection else None)
        action = Action(identifier, kind, name, owner, status, reason, after=tuple(dict.fromkeys(after)), **details)
        action = action._replace(effects=tuple(effects))
        if not action.pending:
            return action
        writes = action.writes + tuple(dict.fromkeys(path for effect in effects for path in written_by(effect)))
        remade = set(writes)  # some things are deleted only to make Racket write them again
        removed = (path for effect in effects for path in deleted_by(effect))
        deletes = tuple(path for path in removed if path not in remade and os.path.dirname(path) not in remade)
        return confine(action._replace(writes=writes, deletes=deletes), self.boundary, self.disk, self.report)

    def deferred(self, kind: str, name: str, collection: Collection | None) -> Action:
        reason = "deferred: it cannot be confined to --destdir, so run setup again once the files are in place"
        return self.action(kind, name, collection, "blocked", reason, deferred=True)

    def ids(self, *kinds: str, pending: bool = False) -> list[str]:
        return [a.id for a in self.actions.values() if a.kind in kinds and (a.pending or not pending)]

    def compile_ids(self, collection: Collection) -> list[str]:
        parts = collection.name.split("/")
        names = (f"compile:{'/'.join(parts[: end + 1])}".translate(_TASK_NAME) for end in range(len(parts)))
        return [name for name in names if name in self.actions]

    def out(self, path: str) -> str:
        """Where a file is written: in the stage, if there is one."""
        stage = self.options.destdir
        return reroot(path, stage) if stage and not is_within(path, stage) else path

    def final(self, path: str) -> str:
        """Where a file will be once the stage is installed. Only such paths go into files."""
        return unstaged(path, self.options.destdir)

    def current(self, path: str) -> str:
        """The staged version of a file if there is one, or else the live one."""
        return self.out(path) if self.disk.exists(self.out(path)) else path

    def may_change(self, path: str) -> bool:
        return self.scope_boundary.allows(path, self.disk.real)

    @cached_property
    def bytecode(self) -> Locations:
        return Locations(self.installation, None if self.sandbox else self.options.destdir)

    @cached_property
    def limits(self) -> Limits:
        sandbox, stage = self.sandbox, self.options.destdir
        elsewhere = tuple(mirror.source for mirror in sandbox.mirrors.values()) if sandbox else ()
        anywhere = not (sandbox or stage)
        return Limits(
            self.scope_boundary, self.boundary, anywhere, None if sandbox else stage, elsewhere, self.options.trust_zos
        )

    @cached_property
    def manuals(self) -> tuple[list[Manual], list[tuple[Collection, Diagnostic]]]:
        return find_manuals(self.installation)

    @cached_property
    def variants(self) -> Variants:
        return Variants(self.installation, self.racket)

    @cached_property
    def has_doc_builder(self) -> bool:
        builder = self.installation.find_file("setup", "scribble.rkt")
        return bool(self.racket and builder and (self.disk.is_file(builder) or self.bytecode.existing(builder)))

    def awaits_pre_installer(self, collection: Collection) -> bool:
        """Whether a pre-installer of the same package has yet to run, and so a missing file may still appear."""
        if not self.options.install or ("pre-install" in self.done and self.racket and not self.options.destdir):
            return False
        return any(is_within(directory, collection.home) for directory in self._pre_installers)

    @cached_property
    def _pre_installers(self) -> list[str]:
        return [c.directory for c in self.selection.requested if "pre-install-collection" in c.info.fields]

    def missing(self, collection: Collection, field: str, path: str, *, fatal: bool = True) -> tuple[Status, str]:
        """Report a file that a field names but that is not there, and give the status and reason that follow."""
        name, place = os.path.relpath(path, collection.directory), collection.info.place(field)
        message = f"{field} names {name}, which does not exist"
        if field == "pre-install-collection" or not self.awaits_pre_installer(collection):
            self.report(
                (place.error if fatal else place.warning)("missing-file", message, "add the file, or correct the name")
            )
            return "blocked", f"{name} does not exist"
        if not self.racket or self.options.destdir:
            self.report(place.warning("awaited-file", message, "a pre-installer may make it, but none is run here"))
        return "maybe", f"{name} does not exist yet, but a pre-installer may make it"


def unreadable(error: OSError) -> Diagnostic:
    return Place(error.filename).error("unreadable", f"cannot be read: {error.strerror}")
