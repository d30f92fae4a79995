"""What every step is given: the installation, and what was asked of it."""

from typing import NamedTuple

from setupsim.shared.selection import Selection, select
from setupsim.values.boundary import Boundary, CompileLimits
from setupsim.values.diagnostics import Diagnostic
from setupsim.values.options import Options
from setupsim.values.paths import is_within, reroot, unstaged
from setupsim.values.platforms import Platform
from setupsim.world.bytecode.locations import Locations
from setupsim.world.disk.cache import fingerprint
from setupsim.world.disk.kept_results import Version
from setupsim.world.disk.view import Disk
from setupsim.world.installation.collections import Collection
from setupsim.world.installation.model import Installation
from setupsim.world.installation.sandbox import Sandbox
from setupsim.world.probe import Racket


class Setup(NamedTuple):
    options: Options
    installation: Installation
    sandbox: Sandbox | None
    selection: Selection
    boundary: Boundary  # of what may be written, which with a stage is that alone
    racket: Racket | None  # the one that can work for this platform; without it, its work is simulated
    bytecode: Locations
    has_doc_builder: bool
    awaited: tuple[str, ...]  # the directories of pre-installers that have yet to run
    diagnostics: tuple[Diagnostic, ...]  # of the selection
    version: Version  # stands for all of the above, but for the options, whose results are kept apart

    @classmethod
    def of(cls, options: Options, installation: Installation, sandbox: Sandbox | None, *, prepared: bool) -> "Setup":
        """`prepared` says that a run has been through its pre-installers."""
        disk, diagnostics = installation.disk, list[Diagnostic]()
        selection = select(installation, sandbox, options, diagnostics.append)
        boundary = Boundary.of({options.destdir: True}, disk.real) if options.destdir else selection.boundary
        if not options.destdir and (options.doc_pdf or options.doc_markdown):
            named = dict.fromkeys(filter(None, (options.doc_pdf, options.doc_markdown)), True)
            boundary = Boundary(Boundary.of(named, disk.real).rules | boundary.rules)
        found = installation.racket
        racket = found if found and installation.platform.runs_on(found.platform) else None
        bytecode = Locations(installation, None if sandbox else options.destdir)
        builder = installation.find_file("setup", "scribble.rkt")
        has_builder = bool(racket and builder and (disk.has_file(builder) or bytecode.existing(builder)))
        awaits = options.install and not (prepared and racket and not options.destdir)
        awaited = tuple(
            c.directory for c in selection.requested if awaits and "pre-install-collection" in c.info.fields
        )
        chosen = [
            fingerprint("\0".join(c.directory for c in each)) for each in (selection.collections, selection.requested)
        ]
        terms = installation.version, sandbox and sandbox.state, chosen, selection.whole, boundary, has_builder, awaited
        return cls(
            options,
            installation,
            sandbox,
            selection,
            boundary,
            racket,
            bytecode,
            has_builder,
            awaited,
            tuple(diagnostics),
            disk.kept.version_of(("setup", bool(awaited)), terms),
        )

    @property
    def disk(self) -> Disk:
        return self.installation.disk

    @property
    def platform(self) -> Platform:
        return self.installation.platform

    @property
    def limits(self) -> CompileLimits:
        sandbox, stage, trusting = self.sandbox, self.options.destdir, self.options.trust_zos
        elsewhere = tuple(mirror.source for mirror in sandbox.mirrors.values()) if sandbox else ()
        return CompileLimits(
            self.selection.boundary,
            self.boundary,
            not (sandbox or stage),
            None if sandbox else stage,
            elsewhere,
            trusting,
        )

    @property
    def checks_dependencies(self) -> bool:
        options = self.options
        return options.pkg_deps and (self.selection.whole or options.check_pkg_deps or options.unused_pkg_deps)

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
        return self.selection.boundary.allows(path, self.disk.real)

    def awaits_pre_installer(self, collection: Collection) -> bool:
        """Whether a pre-installer of the same package has yet to run, and so a missing file may still appear."""
        return any(is_within(directory, collection.home) for directory in self.awaited)
