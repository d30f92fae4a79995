"""What every step is given: the installation, and what was asked of it."""

import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

from setupsim.core.boundary import Boundary, CompileLimits, Mode
from setupsim.core.diagnostics import Diagnostic
from setupsim.core.options import Options
from setupsim.core.paths import folded, is_within
from setupsim.core.platforms import Platform
from setupsim.fs.cache import fingerprint, text_digest
from setupsim.fs.cached_results import Version
from setupsim.fs.disk import Disk
from setupsim.fs.memo import Memo
from setupsim.model.bytecode.locations import Locations
from setupsim.model.collections import Collection
from setupsim.model.installation import Installation
from setupsim.model.probe import Racket
from setupsim.steps.common.named_modules import select_modules
from setupsim.steps.common.selection import Selection, select
from setupsim.targets.sandbox.contents import Sandbox
from setupsim.targets.target import Target, target_of

T = TypeVar("T")
Item = TypeVar("Item")
_PART_SIZE = 32


class Setup(NamedTuple):
    """One request, resolved against one installation."""

    options: Options
    target: Target
    installation: Installation
    sandbox: Sandbox | None  # its contents, if the target is one
    selection: Selection
    boundary: Boundary  # of what may be written, which with a stage is that alone
    racket: Racket | None  # the one that can work for this platform; without it, its work is simulated
    mode: Mode | None
    bytecode: Locations
    ordinary_bytecode: Locations  # without the mode, as manuals and installers load it
    has_doc_builder: bool
    awaited: tuple[str, ...]  # the directories of pre-installers that have yet to run
    diagnostics: tuple[Diagnostic, ...]  # of the selection
    version: Version  # identifies all of the above except the options, since each request has its own cache

    @classmethod
    def of(cls, options: Options, installation: Installation, sandbox: Sandbox | None, *, prepared: bool) -> "Setup":
        """Make the setup for a request. `prepared` says that a run has been through its pre-installers."""
        disk = installation.disk
        target = target_of(options)
        if options.modules:
            diagnostics: list[Diagnostic] = []
            selection = select_modules(installation, options, diagnostics.append)
            found: object = installation.packages_version, selection
            pre_installers: tuple[str, ...] = ()
        else:
            inputs = options, installation.version, sandbox and fingerprint(sandbox.mirrors)
            choose = partial(_choose, options, installation, sandbox)
            selection, diagnostics, found, pre_installers = disk.memo.get_or_compute(
                "selection", inputs, choose, is_saved=False
            ).value
        boundary = _writable(options, target, selection, disk)
        racket = installation.racket
        if racket and not installation.platform.runs_on(racket.platform):
            racket = None
        stage = _bytecode_stage(target)
        mode = Mode(options.mode, _exempt_from_mode(installation, selection)) if options.mode else None
        ordinary = Locations(installation, stage)
        builder = installation.find_file("setup", "scribble.rkt") if racket and target.has_scopes else None
        has_builder = bool(builder and (disk.has_file(builder) or ordinary.existing(builder)))
        has_pre_installed = prepared and racket and target.runs_unconfined_work
        awaited = pre_installers if options.install and not has_pre_installed else ()
        identity = found, sandbox and sandbox.state, selection.whole, boundary, has_builder, awaited
        return cls(
            options=options,
            target=target,
            installation=installation,
            sandbox=sandbox,
            selection=selection,
            boundary=boundary,
            racket=racket,
            mode=mode,
            bytecode=Locations(installation, stage, mode) if mode else ordinary,
            ordinary_bytecode=ordinary,
            has_doc_builder=has_builder,
            awaited=awaited,
            diagnostics=tuple(diagnostics),
            version=disk.cached.version_of(("setup", bool(awaited)), identity),
        )

    @property
    def known_collections(self) -> Sequence[Collection]:
        """List the collections that are known, which for `make` is only the folders that it was given."""
        return self.selection.collections if self.options.modules else self.installation.collections

    def gather(self, name: Hashable, compute: Callable[[], T], *inputs: object) -> T:
        """Cache a value in memory for this setup. Prefer `memoised`, unless `compute` has other `inputs`."""
        return self.memo.get_or_compute(
            (name, self.memo_namespace), (self.version, *inputs), compute, is_saved=False
        ).value

    def gather_in_parts(
        self, name: str, items: Sequence[Item], compute: Callable[[Sequence[Item]], T], *inputs: object
    ) -> Iterator[T]:
        """Like `gather`, in chunks, so that an edit recomputes one. `items` must be determined by the inputs."""
        for start in range(0, len(items), _PART_SIZE):
            yield self.gather((name, start), partial(compute, items[start : start + _PART_SIZE]), *inputs)

    def collection_at(self, directory: str) -> Collection | None:
        if self.options.modules:
            return next((each for each in self.known_collections if each.directory == directory), None)
        return self.installation.by_directory.get(directory)

    @property
    def disk(self) -> Disk:
        return self.installation.disk

    @property
    def memo(self) -> Memo:
        return self.disk.memo

    @property
    def memo_namespace(self) -> Hashable:
        """The setups before and after pre-installers are cached apart."""
        return self.version.name

    @property
    def platform(self) -> Platform:
        return self.installation.platform

    @property
    def limits(self) -> CompileLimits:
        sandbox = self.sandbox
        return CompileLimits(
            sources=self.selection.boundary,
            outputs=self.boundary,
            anywhere=self.target.writes_outside_scopes,
            stage=_bytecode_stage(self.target),
            elsewhere=tuple(mirror.source for mirror in sandbox.mirrors.values()) if sandbox else (),
            trusting=self.options.trust_zos,
            mode=self.mode,
        )

    def may_delete(self, path: str) -> bool:
        """Say whether one of setup's own files may be deleted. `make` has no scopes, so it may delete anywhere."""
        is_inside = self.boundary.allows(path, self.disk.real, anywhere=not self.target.has_scopes)
        return is_inside and self.disk.is_writable(os.path.dirname(path))

    @property
    def lists_installed_files(self) -> bool:
        """Say whether every installed file is wanted, even if it is up to date: for a manifest, or for a stage."""
        return bool(self.options.manifest) or not self.target.is_in_final_place

    @property
    def deletes_moved_sources(self) -> bool:
        return self.target.deletes_moved_sources and not self.options.keeps_sources

    def is_left_to_lower_layer(self, collection: Collection) -> bool:
        return self.target.is_layer and collection.root.lower

    @property
    def checks_dependencies(self) -> bool:
        options = self.options
        return options.pkg_deps and (self.selection.whole or options.check_pkg_deps or options.unused_pkg_deps)

    def current(self, path: str) -> str:
        """Name the staged version of a file if there is one, or else the live one."""
        return self.target.write_path(path) if self.disk.exists(self.target.write_path(path)) else path

    def file_key(self, path: str) -> str:
        """Return what two paths share if they are one file, on this disk or on the target's."""
        if self.platform.ignores_case or self.disk.ignores_case(os.path.dirname(self.target.write_path(path))):
            return folded(path)
        # A case-sensitive Mac disk still ignores Unicode form.
        return path if path.isascii() else self.disk.respelled(path)

    def may_change(self, path: str) -> bool:
        return self.selection.boundary.allows(path, self.disk.real)

    def awaits_pre_installer(self, collection: Collection) -> bool:
        """Say whether a pre-installer of the same package has yet to run, and so a missing file may still appear."""
        return any(is_within(directory, collection.home) for directory in self.awaited)


class _Chosen(NamedTuple):
    selection: Selection
    diagnostics: list[Diagnostic]
    summary: object  # identifies the selection in the setup's version
    pre_installers: tuple[str, ...]  # their directories


def _choose(options: Options, installation: Installation, sandbox: Sandbox | None) -> _Chosen:
    diagnostics: list[Diagnostic] = []
    selection = select(installation, sandbox, options, diagnostics.append)
    summary = installation.version, _directories(selection.collections), _directories(selection.requested)
    directories = (each.directory for each in selection.requested if "pre-install-collection" in each.info.fields)
    return _Chosen(selection, diagnostics, summary, tuple(directories))


def _directories(collections: tuple[Collection, ...]) -> bytes:
    return text_digest(collection.directory for collection in collections)


def _bytecode_stage(target: Target) -> str | None:
    """Name the folder that is put before all compiled-file roots. Copies of packages are in the stage already."""
    return None if target.has_only_copies else target.stage


def _writable(options: Options, target: Target, selection: Selection, disk: Disk) -> Boundary:
    if target.stage:
        return Boundary.of({target.stage: True}, disk.real)
    exports = dict.fromkeys(filter(None, (options.doc_pdf, options.doc_markdown)), True)
    return Boundary(Boundary.of(exports, disk.real).rules | selection.boundary.rules) if exports else selection.boundary


def _exempt_from_mode(installation: Installation, selection: Selection) -> tuple[str, ...]:
    """List the installation's directories that were not asked for. A mode's own compiler runs on their bytecode."""
    chosen = {collection.root.directory for collection in selection.collections if not collection.scope.is_user}
    return tuple(root.directory for root in installation.roots if not root.is_user and root.directory not in chosen)
