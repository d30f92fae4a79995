"""A sandbox: an installation of its own, and a layer over the real one if there is a Racket.

etc/     its configuration, and records of what was copied
main/    its installation scope
user/    its user scope
.home/   the home folder of what runs in it
.cache/  setupsim's cache
"""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from setupsim.core import limits
from setupsim.core.actions import PackageFolder
from setupsim.core.diagnostics import Diagnostic, Place, SetupError
from setupsim.core.notation.values import HashTable, Symbol
from setupsim.core.notation.writer import brief, write
from setupsim.core.options import Options
from setupsim.core.paths import child, is_plain_name, reroot, resolve
from setupsim.core.platforms import Platform
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FILE
from setupsim.fs.trees import walk
from setupsim.model.info import fields, metadata
from setupsim.model.info.file import INFO_NAMES, Info, load_info
from setupsim.model.info.primitives import InfoEnvironment
from setupsim.model.installation import Installation
from setupsim.model.layout import Layout, bin_folders, read_layout
from setupsim.model.packages import Package, package_record, read_packages
from setupsim.model.probe import SAME, Racket
from setupsim.model.releases import Release
from setupsim.model.rktd import encode_data, encode_relative
from setupsim.model.scopes import Scope
from setupsim.model.sources import SANDBOX_HEADER, Source, Sources, is_sandbox
from setupsim.racket.sandbox_environment import HOME
from setupsim.targets.sandbox import mirror
from setupsim.targets.sandbox.borrowing import borrowed_index, borrowed_packages, files_for_c, installed_files

_INHERITED_SETTINGS = (
    "build-stamp",
    "catalogs",
    "doc-search-url",
    "doc-open-url",
    "cs-suffix",
    "3m-suffix",
    "cgc-suffix",
    "main-language-family",
)
# Only what is the sandbox's, since a --prefix may also hold the user's own files.
_IGNORED = f"# A setupsim sandbox\n/.gitignore\n/.cache/\n/{HOME}/\n/etc/\n/main/\n/user/\n".encode()


class Sandbox:
    """A sandbox's wanted contents. The constructor tells `disk` to expect them, so planning needs no real sandbox."""

    def __init__(self, disk: Disk, options: Options, racket: Racket | None, platform: Platform) -> None:
        assert options.prefix
        self.disk = disk
        self.racket = racket
        self.platform = platform
        self.prefix = reroot(options.prefix, options.destdir) if options.destdir else options.prefix
        self.config_file = resolve(self.prefix, "etc", "config.rktd")
        self.lower = Installation.of(disk, racket) if racket else None
        self.diagnostics: list[Diagnostic] = []
        self.mirrors: dict[str, mirror.Mirror] = {}  # by package
        self.retired: dict[str, str] = {}  # the copies of packages that are no longer asked for, with their records
        self.indexes: dict[str, tuple[bytes, bool]] = {}  # links and package tables, each with whether it changes
        # A stage is unpacked over the real place.
        for directory in dict.fromkeys([self.prefix, options.prefix]):
            _refuse_other_directory(disk, directory)

        sources = Sources(disk, options, self._info, racket.release if racket else Release())
        packages = sources.for_platform(sources.packages(), platform)
        self.sources = {source.name: source for source in packages}
        self.archives = tuple((source.directory, source.archive) for source in packages if source.archive)
        self.diagnostics += sources.diagnostics
        self.borrowed = borrowed_packages(self.lower, packages) if self.lower else []
        self.borrowed_files: dict[str, mirror.Mirror] = {}  # by the role of their directory
        self.found = (
            *(PackageFolder(source.name, source.given, "copied") for source in packages),
            *(PackageFolder(package.name, package.directory, "borrowed") for package in self.borrowed),
            *(PackageFolder(os.path.basename(path), path, "passed-over", why) for path, why in sources.skipped.items()),
        )
        self._fields: set[str] = set()  # that any info file of its packages defines
        for source in packages:
            self._compare(source, partial(sources.skips, source.origin))
        self.config = config_text(self.settings_at(options.prefix))
        self.config_changed = not disk.has_content(self.config_file, self.config)
        # In a stage, the configuration that is installed names directories that do not exist yet.
        self.working_config = config_text(self.settings_at(self.prefix))
        disk.expect(self.prefix, {self.config_file: self.working_config})
        self.layout = self._layout()
        # Racket runs in a sandbox and needs extra files there, but a stage must hold only what is installed.
        runs_racket = bool(racket and not options.destdir)
        self.gitignore = {} if options.destdir else self._gitignore()
        self.manual_index = None
        if options.keep_packages:
            for scope in self.layout.main, self.layout.user:
                self._note_fields(scope.pkgs, lambda path, is_dir: os.path.basename(path) in ("compiled", "doc"))
        has_installers = runs_racket and any(field.endswith("install-collection") for field in self._fields)
        if self.lower and runs_racket and options.docs and "scribblings" in self._fields:
            self.manual_index = borrowed_index(self.lower, self.layout.main.doc, self._borrowed_record("index"))
        if not options.keep_packages:
            self._borrow_files(has_installers)
            for scope in self.layout.main, self.layout.user:
                self._index(scope, [source for source in packages if source.is_user == scope.is_user])
        # An unpacked stage has no empty folders, and is not out of date for that until an installer is to run.
        is_changing = self.config_changed or any(changed for _, changed in self.indexes.values())
        folders = self._folders() if runs_racket and (is_changing or has_installers) else []
        self.missing_folders = [path for path in folders if not disk.is_dir(path)]
        disk.expect(self.prefix, dict.fromkeys([*self.retired, *self.retired.values()]))
        disk.expect(self.prefix, {file: data for file, (data, _) in self.indexes.items()})
        for copy in *self.mirrors.values(), *self.borrowed_files.values():
            disk.expect(self.prefix, copy.expectations())
        if self.manual_index and self.manual_index.needs_writing:
            disk.expect(self.prefix, {self.manual_index.target: self.manual_index.source})

    @property
    def state(self) -> object:
        """Return everything that steps read from the sandbox, for use as a cache key."""
        files = self.mirrors, self.borrowed_files, self.retired, self.indexes, self.config, self.config_changed
        extras = self.missing_folders, self.gitignore, self.manual_index
        return files, extras, self.sources, self.borrowed, self.lower and self.lower.layout

    def installation(self) -> Installation:
        return Installation.find(self.disk, self.layout, self.platform, self.racket, self.prefix)

    @property
    def origins(self) -> tuple[tuple[str, str], ...]:
        """List the directories that hold copies of packages, each with what the user gave."""
        copies = ((copy.target, self.sources[name].given) for name, copy in self.mirrors.items())
        return *copies, *self.archives

    def _gitignore(self) -> dict[str, tuple[bytes, bool]]:
        """Return its .gitignore, with whether that is to be written. The user may delete it, or have their own."""
        file = resolve(self.prefix, ".gitignore")
        needs_writing = self.config_changed and not self.disk.exists(file)
        return {file: (_IGNORED, needs_writing)} if needs_writing or self.disk.has_content(file, _IGNORED) else {}

    def _folders(self) -> list[str]:
        """List what `setup/dirs` names, and the home folder. Installers assume that they exist."""
        folders = [resolve(self.prefix, HOME)]
        for scope in self.layout.main, self.layout.user:
            top = resolve(self.prefix, scope.name)
            folders += *scope.destinations.values(), scope.pkgs, child(top, "collects"), child(top, "include")
        return sorted(set(folders))

    def _borrow_files(self, has_installers: bool) -> None:
        """Plan to copy in the borrowed packages' libraries and shared files, and what installers build C with."""
        lower = self.lower
        installed = installed_files(lower, self.borrowed) if lower else {}
        for role in "lib", "share":
            target = self.layout.user.destinations[role]
            self._borrow(role, lower.user.destinations[role] if lower else target, target, installed.get(role, set()))
        for role in "include", "lib":
            target = resolve(self.prefix, "main", role)
            source, names = files_for_c(lower, role) if lower and has_installers else (target, set())
            self._borrow(f"main-{role}", source, target, names)

    def _borrow(self, role: str, source: str, target: str, names: set[str]) -> None:
        record = self._borrowed_record(role)
        if names or self.disk.exists(record):
            skip = partial(_is_not_among, source, names)
            self.borrowed_files[role] = mirror.compare(self.disk, source, target, record, skip, shared=True)

    def copied_digests(self) -> frozenset[str]:
        """Give the digests of all that has been copied in from packages."""
        with self.disk.as_it_is_now():
            folders = self.records(is_user=True), self.records(is_user=False)
            records = [child(folder, name) for folder in folders for name in self.disk.entries(folder)]
            return frozenset[str]().union(*(mirror.copied_digests(self.disk, record) for record in records))

    def _borrowed_record(self, role: str) -> str:
        return resolve(self.prefix, "etc", "borrowed", role + ".json")

    def records(self, *, is_user: bool) -> str:
        return resolve(self.prefix, "etc", "copied", "user" if is_user else "main")

    def _compare(self, source: Source, skip: Callable[[str, bool], bool]) -> None:
        target = resolve(self.prefix, "user/pkgs" if source.is_user else "main/share/pkgs", source.name)
        record = child(self.records(is_user=source.is_user), source.name + ".json")
        self.mirrors[source.name] = mirror.compare(self.disk, source.directory, target, record, skip)
        self._note_fields(source.directory, skip)

    def _note_fields(self, directory: str, skip: Callable[[str, bool], bool]) -> None:
        for path, kind in walk(self.disk, directory, keep_links=True, skip=skip):
            if kind == FILE and os.path.basename(path) in INFO_NAMES:
                self._fields.update(self._info(os.path.dirname(path)).fields)

    def _info(self, directory: str) -> Info:
        find = self.lower.find_collection if self.lower else lambda name: None
        return load_info(self.disk, directory, InfoEnvironment(self.platform, find))

    def settings_at(self, prefix: str) -> dict[str, object]:
        main = resolve(prefix, "main")
        console, gui = bin_folders(self.platform.system)
        folders = {"bin": console, "gui-bin": gui, "lib": "lib", "share": "share", "man": "man", "doc": "doc"}
        settings: dict[str, object] = {f"{role}-dir": resolve(main, folder) for role, folder in folders.items()}
        settings |= {"installation-name": "user", "absolute-installation?": True}
        if not prefix.isascii():  # Racket cannot derive this from a `share-dir` that is given as bytes
            settings["links-file"] = resolve(main, "share", "links.rktd")
        if self.lower and self.racket:
            below = self.lower.layout
            for role in folders:
                settings[f"{role}-search-dirs"] = (
                    False,
                    *below.search(f"{role}-search-dirs", below.main.destinations[role]),
                )
            settings["include-dir"] = resolve(main, "include")
            settings["include-search-dirs"] = False, *below.search("include-search-dirs", below.include)
            settings["links-search-files"] = False, *below.search("links-search-files", below.main.links)
            settings["pkgs-search-dirs"] = False, *below.search("pkgs-search-dirs", below.main.pkgs)
            settings["collects-search-dirs"] = tuple(below.search("collects-search-dirs", below.main.collects))
            settings["compiled-file-roots"] = (
                Symbol("same"),
                *(root for root in self.racket.compiled_roots if root != SAME),
            )
            settings |= {key: value for key in _INHERITED_SETTINGS if (value := below.config.get(Symbol(key)))}
        return {key: _locale_free(key, value) for key, value in settings.items()}

    def _layout(self) -> Layout:
        collects = self.racket.collects if self.racket else resolve(self.prefix, "main", "collects")
        places = collects, os.path.dirname(self.config_file), self.prefix
        return read_layout(self.disk, *places, Release(), self.platform.system, user_paths=False)

    def _index(self, scope: Scope, sources: list[Source]) -> None:
        packages = [Package(s.name, child(scope.pkgs, s.name), self._collection(s, scope)) for s in sources]
        base = os.path.dirname(scope.links)
        links: tuple[object, ...] = tuple(
            (p.collection or Symbol("root"), encode_relative(p.directory, base)) for p in packages
        )
        borrowed = self.borrowed if scope.is_user else []
        links += tuple((p.collection or Symbol("root"), os.fsencode(p.directory)) for p in borrowed)
        packages += borrowed
        table = HashTable((p.name, package_record(p, linked=p in borrowed)) for p in packages)
        for file, value in (scope.links, links), (child(scope.pkgs, "pkgs.rktd"), table):
            if packages or self.disk.exists(file):
                self.indexes[file] = encode_data(value), not self.disk.has_content(file, encode_data(value))
        records = self.records(is_user=scope.is_user)
        wanted = {self.disk.respelled(child(records, source.name + ".json")) for source in sources}
        for record in self.disk.entries(records):
            name = record.removesuffix(".json")
            if child(records, record) not in wanted and record.endswith(".json") and is_plain_name(name):
                self.retired[child(scope.pkgs, name)] = child(records, record)

    def _collection(self, source: Source, scope: Scope) -> str | None:
        info = self._info(source.directory)
        try:
            if info.problem:
                raise SetupError(info.problem)
            name = metadata.single_collection(info, source.name)
        except SetupError as error:
            self.diagnostics.append(error.diagnostic)
            return self._earlier_collection(source, scope, info)
        self.diagnostics += info.warnings
        if name and not fields.is_collection_name(name):
            message = f"no module can require the collection {brief(name)}"
            advice = "define collection as a name of ASCII letters, digits, -, + and _"
            self.diagnostics.append(info.place("collection").warning("collection-name", message, advice))
        return name

    def _earlier_collection(self, source: Source, scope: Scope, info: Info) -> str | None:
        """Name the collection that a package with a wrong info file had, so that what it installed keeps its owner."""
        with suppress(SetupError):
            for package in read_packages(self.disk, scope.pkgs):
                if package.name == source.name:
                    return package.collection
        readable = info.file and self.disk.is_file(info.file) and self.disk.size(info.file) <= limits.INFO_BYTES
        is_multi = info.file and readable and re.search(rb"collection\s+'multi", self.disk.read(info.file))
        return None if is_multi else source.name


def config_text(settings: dict[str, object]) -> bytes:
    lines = (f"\n  ({key} . {write(value)})" for key, value in settings.items())
    return SANDBOX_HEADER + f"#hash({''.join(lines)})\n".encode()


def _locale_free(key: str, value: object) -> object:
    """Give a path that is not ASCII as bytes. Racket encodes a string by the locale, and C has no accents."""
    if isinstance(value, tuple):
        return tuple(_locale_free(key, each) for each in value)
    is_path = key.endswith(("-dir", "-dirs", "-file", "-files", "-roots"))
    return os.fsencode(value) if is_path and isinstance(value, str) and not value.isascii() else value


def _refuse_other_directory(disk: Disk, directory: str) -> None:
    theirs = (resolve(directory, name) for name in ("etc/config.rktd", "main", "user"))
    if any(map(disk.exists, theirs)) and not is_sandbox(disk, directory):
        message = "this is not a setupsim sandbox, and a sandbox would replace what is in it"
        raise SetupError(Place(directory).error("not-a-sandbox", message, "choose another --prefix, or remove it"))


def _is_not_among(directory: str, names: set[str], path: str, is_dir: bool) -> bool:
    return os.path.dirname(path) == directory and os.path.basename(path) not in names
