"""Working out the overlay through which Racket finds a checkout. racket/overlay/ says what that is."""

import os
import re
import shlex
from collections.abc import Iterable, Iterator
from contextlib import suppress

from setupsim.core.diagnostics import SetupError
from setupsim.core.notation.values import HashTable, Symbol
from setupsim.core.notation.writer import write
from setupsim.core.paths import child, reroot, resolve
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FILE
from setupsim.model.collections import Collection
from setupsim.model.info import fields
from setupsim.model.info.tool_fields import unusable_fields
from setupsim.model.info_caches import directories_with, table_of
from setupsim.model.installation import Installation
from setupsim.model.packages import Package, package_record
from setupsim.model.probe import SAME, Racket
from setupsim.model.rktd import encode_data, read_table
from setupsim.model.roots import Root, root_of
from setupsim.model.scopes import COPYING_KINDS, Scope
from setupsim.racket.overlay.layout import (
    ADDON,
    AS_WRITTEN_SUFFIX,
    BYTECODE_CONFIG,
    BYTECODE_MARK,
    CHECKOUT_NAME,
    COLLECTS,
    COMMANDS,
    CONFIG,
    CONFIG_FILE,
    HIDDEN_FILES,
    INFO_DOMAIN_ROOT,
    LINKS,
    PACKAGES,
    PROGRAMS,
    REAL_SUFFIX,
    USER,
    Overlay,
)
from setupsim.racket.start import DRIVERS, path_argument

_INFO_CACHE = "info-domain/compiled/cache.rktd"
_TETHER = re.compile(r"'(?P<flag>-[GA])' '[^']*'(?=\s)")  # in a launcher
_LARGEST_SCRIPT = 100_000  # bytes
_TOOL_FIELDS = "raco-commands", "module-suffixes"


def overlay_for(installation: Installation) -> Overlay | None:
    checkout, racket = installation.checkout, installation.racket
    if not (checkout.unlinked and racket):
        return None
    builder = _OverlayBuilder(installation)
    builder.add_packages()
    builder.add_info_domain()
    builder.add_raco_commands(racket)
    builder.add_hidden_files()
    if any(root.is_user for root in checkout.hidden):
        builder.add_user_stand_in()
    if os.name == "posix" and _may_ignore_the_variable(installation, racket):
        builder.add_programs(racket)
    builder.add_configurations(racket)
    return Overlay(checkout.overlay, builder.files)


def _may_ignore_the_variable(installation: Installation, racket: Racket) -> bool:
    """A tethered Racket has `-G` built in, and so may a wrapper. That outranks a variable, but not a later `-G`."""
    if installation.main.tethered.console or installation.user.tethered.console:
        return True
    script = installation.disk.read(racket.command) if racket.is_wrapped else b""
    return script.startswith(b"#!") and bool(re.search(rb"\s['\"]?(-G|--config|-A|--addon|PLTADDONDIR)\b", script))


class _OverlayBuilder:
    """Gathers an overlay's files, and the settings in which its configuration differs from the installation's."""

    def __init__(self, installation: Installation) -> None:
        self._installation = installation
        self._checkout = installation.checkout
        self._layout = installation.layout
        self._folder = installation.checkout.overlay
        self._own_roots = [root_of(package, self._layout.user.links) for package in self._checkout.unlinked]
        self._other_roots = [root for root in installation.roots if root.links_file and root not in self._own_roots]
        self._settings: dict[str, object] = {}
        usual = self._layout.config.get(Symbol("collects-search-dirs"))
        self._collection_roots: list[object] = list(usual) if isinstance(usual, tuple) else [False]
        self.files = {CHECKOUT_NAME: os.fsencode(self._checkout.unlinked[0].directory)}

    def add_packages(self) -> None:
        layout = self._layout
        roots = list(self._own_roots)
        links_files = [child(self._folder, LINKS)]
        if all(root.is_user for root in self._checkout.hidden):
            links_files += layout.search("links-search-files", layout.main.links)
        else:
            roots += (root for root in self._other_roots if not root.is_user)
        tables = child(self._folder, "pkgs"), *layout.search("pkgs-search-dirs", layout.main.pkgs)
        self._settings["links-search-files"] = tuple(map(os.fsencode, links_files))
        self._settings["pkgs-search-dirs"] = tuple(map(os.fsencode, tables))
        self.files[LINKS] = _links(roots)
        self.files[PACKAGES] = _table(self._checkout.unlinked)

    def add_info_domain(self) -> None:
        """List the checkout's info files where `raco` looks for commands, and `raco test` for module suffixes."""
        layout = self._layout
        self._collection_roots.append(os.fsencode(child(self._folder, COLLECTS)))
        listed = self._installation.checkout_collections
        self.files[f"{COLLECTS}/{_INFO_CACHE}"] = encode_data(tuple(map(self._info_entry, listed)))
        if layout.info_domain_root and any(name in each.info.fields for each in listed for name in _TOOL_FIELDS):
            self._replace_info_domain_root(layout.info_domain_root)

    def add_raco_commands(self, racket: Racket) -> None:
        """Have drivers/under-exec.rkt take the place of the modules with which `raco setup` and `raco pkg` begin."""
        roots = os.environ.get("PLTCOMPILEDROOTS")
        plain = (
            (b"PLTCONFIGDIR", os.fsencode(self._layout.config_dir)),
            (b"PLTADDONDIR", os.fsencode(self._layout.addon_dir)),
            (b"PLTCOMPILEDROOTS", False if roots is None else os.fsencode(roots)),
        )
        self._collection_roots.insert(0, os.fsencode(child(self._folder, COMMANDS)))
        self.files[f"{COMMANDS}/setup/main.rkt"] = _calling("run-setup")
        self.files[f"{COMMANDS}/pkg/raco.rkt"] = _calling("run-pkg", os.fsencode(racket.command), plain)

    def add_hidden_files(self) -> None:
        disk = self._installation.disk
        collections = {name for root in self._checkout.hidden for name, _ in root.collections(disk)}
        scopes = (self._layout.main, self._layout.user) if collections else ()
        paths = (path for scope in scopes for path in _installed_files(disk, scope, collections))
        self.files[HIDDEN_FILES] = b"".join(os.fsencode(path) + b"\0" for path in paths)

    def _replace_info_domain_root(self, usual: str) -> None:
        """Racket reads all such lists from below that one folder, so the overlay needs a copy of it."""
        installation = self._installation
        name = INFO_DOMAIN_ROOT
        self._settings["info-domain-root"] = os.fsencode(child(self._folder, name))
        tables = [table_of(installation, root) for root in installation.roots]
        for file in filter(installation.disk.is_file, dict.fromkeys(table.file for table in tables)):
            self.files[os.path.join(name, os.path.relpath(file, usual))] = installation.disk.read(file)
        own = reroot(resolve(self._folder, COLLECTS, _INFO_CACHE), child(self._folder, name))
        self.files[os.path.relpath(own, self._folder)] = self.files[f"{COLLECTS}/{_INFO_CACHE}"]

    def _info_entry(self, collection: Collection) -> tuple[object, ...]:
        own = collection.info.fields
        left_out = {"scribblings", *dict(unusable_fields(collection.info))}  # a setup under `exec` builds no manual
        # Racket still lists the hidden copy, and warns of a command that two info files declare.
        for root in self._checkout.hidden:
            top, _, rest = collection.name.partition("/")
            hidden = resolve(root.directory, rest) if root.name == top else resolve(root.directory, collection.name)
            is_listed = hidden in directories_with(self._installation, "raco-commands")
            if is_listed and self._installation.info(hidden).fields.get("raco-commands") == own.get("raco-commands"):
                left_out.add("raco-commands")
        names = tuple(Symbol(name) for name in own if name not in left_out)
        return os.fsencode(collection.directory), names, (Symbol("lib"), *collection.name.split("/")), 1, 0

    def add_user_stand_in(self) -> None:
        installation = self._installation
        packages = (
            each for each in installation.packages.values() if not installation.is_in_main_scope(each.directory)
        )
        # The checkout's own links are here too, or a setup under `exec` would tidy away what the hidden copy installed.
        links = _links([*self._own_roots, *(root for root in self._other_roots if root.is_user)])
        table = _table(packages)
        addon, real = self._layout.addon_dir, os.path.dirname(self._layout.user.links)
        self._add_stand_in(ADDON, addon, {})
        self._add_stand_in(USER, real, {LINKS: links, PACKAGES: table}, place=f"{ADDON}/{os.path.basename(real)}")

    def _add_stand_in(self, name: str, real: str, tables: dict[str, bytes], place: str | None = None) -> None:
        for folder in place or name, name + AS_WRITTEN_SUFFIX:
            self.files.update((f"{folder}/{table}", data) for table, data in tables.items())
        self.files[name + REAL_SUFFIX] = os.fsencode(real)

    def add_programs(self, racket: Racket) -> None:
        start = "#!/bin/sh\n"
        if os.path.basename(racket.command) != "racket":  # a wrapper may look for `racket`, and must not find this
            start += f'PATH="${{PATH#{shlex.quote(child(self._folder, PROGRAMS))}:}}"\n'
        start += f'exec {shlex.quote(racket.command)} ${{PLTCONFIGDIR:+-G "$PLTCONFIGDIR"}}'
        if ADDON + REAL_SUFFIX in self.files:
            start += ' ${PLTADDONDIR:+-A "$PLTADDONDIR"}'
        self.files[f"{PROGRAMS}/racket"] = os.fsencode(f'{start} "$@"\n')
        self.files[f"{PROGRAMS}/raco"] = os.fsencode(f'{start} -N "$0" -l- raco "$@"\n')
        if self._layout.main.tethered.console:  # where `find-exe` looks
            self._settings["config-tethered-console-bin-dir"] = os.fsencode(child(self._folder, PROGRAMS))
        for folder in filter(None, (*self._layout.user.tethered, *self._layout.main.tethered)):
            for name, script in _untethered_launchers(self._installation.disk, folder):
                self.files.setdefault(f"{PROGRAMS}/{name}", script)

    def add_configurations(self, racket: Racket) -> None:
        roots = self._checkout.bytecode_root, *racket.compiled_roots
        encoded = tuple(Symbol("same") if root == SAME else os.fsencode(root) for root in roots if root)
        real = self._layout.config_dir
        self._settings["collects-search-dirs"] = tuple(self._collection_roots)
        self._add_stand_in(CONFIG, real, {CONFIG_FILE: self._configuration({})})
        self._add_stand_in(BYTECODE_CONFIG, real, {CONFIG_FILE: self._configuration({"compiled-file-roots": encoded})})
        # Or else a program such as `raco pkg` could compile installed modules in place, against the checkout.
        if self._checkout.hidden:
            self.files[BYTECODE_MARK] = b""

    def _configuration(self, more: dict[str, object]) -> bytes:
        changed = ((Symbol(name), value) for name, value in (self._settings | more).items())
        return encode_data(HashTable([*self._layout.config.items(), *changed]))


def _untethered_launchers(disk: Disk, folder: str) -> Iterator[tuple[str, bytes]]:
    """Yield, for each script in a folder that names its configuration, one that takes that from the environment."""
    for name, kind in disk.entries(folder).items():
        path = child(folder, name)
        if kind == FILE and disk.size(path) < _LARGEST_SCRIPT and disk.read(path).startswith(b"#!/bin/sh"):
            text, count = _TETHER.subn(_from_variable, os.fsdecode(disk.read(path)))
            if count:  # the script gets its own path, from which it may find Racket
                yield name, os.fsencode(f'#!/bin/sh\nexec /bin/sh -c {shlex.quote(text)} {shlex.quote(path)} "$@"\n')


def _from_variable(tether: re.Match[str]) -> str:
    variable = "PLTCONFIGDIR" if tether["flag"] == "-G" else "PLTADDONDIR"
    return f'{tether[0]} ${{{variable}:+{tether["flag"]} "${variable}"}}'  # the later flag wins


def _installed_files(disk: Disk, scope: Scope, collections: set[str]) -> Iterator[str]:
    """Yield the libraries, shared files and man pages that a scope's receipts list for some top collections."""
    for kind in COPYING_KINDS:
        with suppress(SetupError):  # then setup tidies nothing
            for key, owner in read_table(disk, scope.receipts[kind]).items():
                parts = fields.as_list(owner, fields.as_path)
                if isinstance(key, bytes) and parts and parts[0] in collections:
                    yield scope.place_of_copy(kind, os.fsdecode(key))


def _calling(procedure: str, *arguments: object) -> bytes:
    """Write a module that calls a procedure of drivers/under-exec.rkt."""
    driver = path_argument(child(DRIVERS, "under-exec.rkt"))
    call = f"(apply (dynamic-require (bytes->path {driver}) '{procedure}) '{write(arguments)})"
    return f"(module main '#%kernel (define-values (result) {call}))\n".encode()


def _links(roots: list[Root]) -> bytes:
    return encode_data(tuple((root.name or Symbol("root"), os.fsencode(root.directory)) for root in roots))


def _table(packages: Iterable[Package]) -> bytes:
    return encode_data(HashTable((package.name, package_record(package, linked=True)) for package in packages))
