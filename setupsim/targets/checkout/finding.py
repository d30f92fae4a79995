"""The packages of the checkout that some paths are in. They are used in place, ahead of any other copy."""

import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress

from setupsim.core.boundary import Boundary
from setupsim.core.diagnostics import Diagnostic, Place, SetupError
from setupsim.core.options import Options
from setupsim.core.paths import child, is_within, resolve, upwards
from setupsim.core.quoting import command_line
from setupsim.fs.cache import fingerprint
from setupsim.fs.disk import Disk
from setupsim.fs.memo import memoised
from setupsim.fs.observations import FILE, FOLDER
from setupsim.model.environment import state_folder
from setupsim.model.info import fields, metadata
from setupsim.model.info_caches import OVERLAYS
from setupsim.model.installation import Checkout, Installation
from setupsim.model.packages import Package
from setupsim.model.roots import Root, root_of
from setupsim.model.sources import Sources
from setupsim.racket.overlay.layout import ADDON

_VERSION_CONTROL = ".git", ".hg"
_PACKAGE_FIELDS = "collection", "deps", "build-deps", "pkg-desc", "version"
_SUFFIXES = ".rkt", ".ss", ".scrbl"
_PART_OF_RACKET = "base", "racket", "racket-lib"


@memoised(version="packages_version")
def find_checkout(installation: Installation, paths: tuple[str, ...]) -> Checkout:
    """`installation` is as plain Racket sees it."""
    disk = installation.disk
    folders = [path if disk.is_dir(path) else os.path.dirname(path) for path in paths if os.path.isabs(path)]
    found: dict[str, Package] = {}
    every: list[Package] = []
    for folder in dict.fromkeys(folders):
        if not installation.is_in_main_scope(folder):
            every += _packages_around(installation, folder)
    for package in every:
        found.setdefault(package.name, package)
    _refuse_second_copies(disk, list(dict.fromkeys(every)), folders)
    collections = {package.collection for package in found.values()}
    tops = installation.search_path.value.tops
    linked = {(root.name, disk.real(root.directory)) for root in installation.roots if root.name in collections}
    linked.update((name, disk.real(top)) for name in collections if name for top in tops.get(name, ()))
    unlinked = tuple(each for each in found.values() if (each.collection, disk.real(each.directory)) not in linked)
    hidden = {root: package for package in unlinked for root in _other_copies(installation, package, found.values())}
    # A second worktree has another folder's name, but is the same package.
    names = {hidden[root]: other.name for root in hidden if (other := installation.package_of(root.directory))}
    unlinked = tuple(each._replace(name=names.get(each) or _free_name(installation, each)) for each in unlinked)
    replaced = frozenset(names[package] for root, package in hidden.items() if root.is_user and package in names)
    given = [each for each in found.values() if any(_overlap(each.directory, folder) for folder in folders)]
    missing = _missing(installation, given, found | {each.name: each for each in unlinked})
    checkout = Checkout(
        packages=tuple(found.values()),
        unlinked=unlinked,
        hidden=frozenset(hidden),
        replaced=replaced,
        missing=missing,
        tops=tuple(dict.fromkeys(_top_around(installation, each.directory)[0] for each in found.values())),
    )
    if not unlinked:
        return checkout
    _refuse_if_not_hideable(installation, hidden)
    layout = installation.layout
    identity = fingerprint((layout.config_dir, layout.user.links, unlinked, sorted(map(str, hidden))))[:16]
    overlay = resolve(state_folder(), OVERLAYS, identity)
    rules = {root.directory: True for root in installation.roots} | {each.directory: False for each in unlinked}
    rules[child(overlay, ADDON)] = True  # through which Racket may reach the user's `collects`
    return checkout._replace(
        overlay=overlay,
        dependents=_dependents(installation, checkout, list(dict.fromkeys(names.values()))),
        installed=Boundary(Boundary.of(rules, str).rules | Boundary.of(rules, disk.real).rules),
        link_targets=_link_targets(installation, searches_below=bool(hidden)),
    )


def _link_targets(installation: Installation, *, searches_below: bool) -> tuple[str, ...]:
    """Find where symbolic links lead from the installed collections.

    Unless a copy is hidden, plain Racket cannot run a module that imports the checkout, so the slow search is skipped.
    """
    disk = installation.disk
    pending = [top for tops in installation.search_path.value.tops.values() for top in tops]
    targets = []
    visited = set()
    for folder in pending:  # which grows
        real = disk.real(folder)
        if disk.link_target(folder):
            targets.append(real)
        if searches_below and real not in visited:
            visited.add(real)
            names = (name for name, kind in disk.entries(real).items() if kind == FOLDER and _may_be_collection(name))
            pending += (child(real, name) for name in names)
    return tuple(sorted(set(targets)))


def _may_be_collection(name: str) -> bool:
    return name != "compiled" and not name.startswith(".")


def _free_name(installation: Installation, package: Package) -> str:
    """Name a package whose folder happens to have the name of another, installed one."""
    names = [package.name, package.collection or package.name, *(f"{package.name}-{number}" for number in range(2, 99))]
    installed = installation.packages
    return next(
        name for name in names if name not in installed or not installation.disk.is_dir(installed[name].directory)
    )


def _dependents(installation: Installation, checkout: Checkout, hidden_names: list[str]) -> tuple[str, ...]:
    """List the installed packages that may import a hidden copy. Many do not declare all that they import."""
    disk = installation.disk
    collections = [name for root in checkout.hidden for name, _ in root.collections(disk) if name[0] != "."]
    others = {
        name: package
        for name, package in installation.packages.items()
        if name not in hidden_names and package not in checkout.packages
    }
    mentioning = [
        name
        for name, package in others.items()
        if not installation.is_in_main_scope(package.directory)
        and any(_mentions(disk, package.directory, collection) for collection in collections)
    ]
    declaring = installation.dependents([*hidden_names, *mentioning]) if hidden_names or mentioning else []
    return tuple(name for name in (*mentioning, *declaring) if name in others)


def _refuse_if_not_hideable(installation: Installation, hidden: Iterable[Root]) -> None:
    tether = installation.user.tethered.console
    home = os.path.dirname(installation.user.links)
    advice = "link the checkout in its place, with raco pkg update --link"
    for root in hidden:
        # Racket's tools start their children from that folder, whatever the configuration says.
        if tether and installation.disk.is_file(child(tether, "racket")):
            message = f"this copy cannot be hidden from the tethered Racket in {tether}, which would use it"
            raise SetupError(Place(root.directory).error("name-clash", message, advice))
        if root.is_user and os.path.dirname(home) != installation.layout.addon_dir:
            message = f"this copy cannot be hidden, since {home} is not directly inside Racket's add-on folder"
            raise SetupError(Place(root.directory).error("name-clash", message, advice))


def _refuse_second_copies(disk: Disk, packages: list[Package], folders: list[str]) -> None:
    """Racket has one place for a module's name, so a second copy that imports itself would get the first."""
    firsts: dict[str, list[tuple[Package, str]]] = {}
    for package in packages:
        for name, top in root_of(package).collections(disk):
            for first, other in firsts.get(name, ()):
                is_copy = not disk.is_same(top, other) and share_a_module(disk, top, other)
                are_given = all(any(_overlap(each, folder) for folder in folders) for each in (top, other))
                if is_copy and are_given and (_mentions(disk, top, name) or _mentions(disk, other, name)):
                    message = f"this and {first.directory} both have the collection {name}, and Racket can see only one"
                    advice = "give each to a command of its own"
                    raise SetupError(Place(package.directory).error("name-clash", message, advice))
            firsts.setdefault(name, []).append((package, top))


def _mentions(disk: Disk, directory: str, collection: str) -> bool:
    """Say whether a module below `directory` may import from a collection."""
    path = re.compile(rb"(\s|\(lib \")%b[\s/)\]]" % re.escape(os.fsencode(collection)))
    for name, kind in disk.entries(directory).items():
        below = child(directory, name)
        if kind == FOLDER and name[0] != "." and not disk.link_target(below):
            if _mentions(disk, below, collection):
                return True
        elif kind == FILE and name.endswith(_SUFFIXES) and path.search(disk.read(below)):
            return True
    return False


def is_in_another_worktree(disk: Disk, path: str, folders: list[str]) -> bool:
    """Recognize a part of a git worktree that lies within the folders, and was not named itself."""
    for folder in upwards(path):
        if folder in folders:
            return False
        if disk.is_dir(folder) and _clone_of(disk, folder):
            return any(is_within(folder, each) for each in folders)
    return False


def _overlap(first: str, second: str) -> bool:
    return is_within(first, second) or is_within(second, first)


def _top_around(installation: Installation, folder: str) -> tuple[str, bool]:
    """Find the top of the checkout that a folder is in, and say whether that has version control."""
    home = os.path.expanduser("~")  # a repository there holds dotfiles, not packages
    above = [path for path in upwards(folder) if not is_within(home, path)]
    top = next((path for path in above if _has_own_version_control(installation, path)), None)
    return top or _outermost_package(installation, above) or folder, bool(top)


def _packages_around(installation: Installation, folder: str) -> Iterator[Package]:
    disk = installation.disk
    origin, is_clone = _top_around(installation, folder)
    if not is_clone and disk.real(origin) != origin:  # it may be a link into a checkout
        real_origin, is_real_clone = _top_around(installation, disk.real(origin))
        if real_origin != disk.real(origin) and not is_within(origin, real_origin):
            origin, is_clone = real_origin, is_real_clone
    top = origin if is_clone else None
    options = Options(sources=(origin,), for_check=True)
    with suppress(SetupError, OSError):  # what is wrong in the named folders is reported when they are read
        sources = Sources(disk, options, installation.info, installation.release)
        for source in (*sources.for_platform(sources.packages(), installation.platform), *sources.namesakes):
            if is_in_another_worktree(disk, source.directory, [origin]):
                continue
            info = installation.info(source.directory)
            installed = installation.package_of(source.directory)
            if installed and installed.directory == source.directory:
                yield installed
            elif (info.file or source.directory == top) and not _is_in_a_collection(installation, source.directory):
                name = _name_of_package(installation, source.directory)
                with suppress(SetupError):
                    collection = metadata.single_collection(info, name)
                    if not collection or fields.is_collection_name(collection):
                        yield Package(name, source.directory, collection)


def _is_in_a_collection(installation: Installation, directory: str) -> bool:
    """Say whether Racket already knows a folder as part of a collection, such as one in a collection root."""
    tops = (top for tops in installation.search_path.value.tops.values() for top in tops)
    return directory in installation.search_path.value.tops.get(os.path.basename(directory), ()) or any(
        directory != top and is_within(directory, top) and not _has_own_version_control(installation, directory)
        for top in tops
    )


def _has_own_version_control(installation: Installation, directory: str) -> bool:
    return any(installation.disk.exists(child(directory, name)) for name in _VERSION_CONTROL)


def _outermost_package(installation: Installation, above: list[str]) -> str | None:
    """Without version control, prefer the nearest info file with package fields, or else the outermost one."""
    with_info = [path for path in above if installation.disk.is_file(child(path, "info.rkt"))]
    stated = (path for path in with_info if not installation.info(path).fields.keys().isdisjoint(_PACKAGE_FIELDS))
    return next(stated, with_info[-1] if with_info else None)


def _name_of_package(installation: Installation, directory: str) -> str:
    """Name a package after its folder. A git worktree is named after its clone, and a link after its target.

    A link keeps its own name if a package is installed, or is imported there, by that name.
    """
    disk = installation.disk
    name = os.path.basename(_clone_of(disk, directory) or directory)
    if not disk.link_target(directory) or name in installation.packages or _mentions(disk, directory, name):
        return name
    return os.path.basename(_clone_of(disk, directory) or disk.real(directory))


def _clone_of(disk: Disk, directory: str) -> str | None:
    pointer = child(directory, ".git")
    text = os.fsdecode(disk.read(pointer)) if disk.is_file(pointer) else ""
    worktree = re.match(r"gitdir: (.*?)/?\.git/worktrees/[^/]+$", text.strip())
    return resolve(directory, worktree[1]) if worktree else None


def _other_copies(installation: Installation, package: Package, own: Iterable[Package]) -> Iterator[Root]:
    """Find the links to other copies of a package, on which Racket would fall back.

    A copy has one of the same modules, or else the same name and one of the same collections, if either has any.
    """
    disk = installation.disk
    ours = {disk.real(each.directory) for each in own}
    collections = dict(root_of(package).collections(disk))
    tops = installation.search_path.value.tops
    shared = [top for name in collections for top in tops.get(name, ()) if share_a_module(disk, top, collections[name])]
    same_name = installation.packages.get(package.name)
    for root in installation.roots:
        holds_one = any(root.directory == (top if root.name else os.path.dirname(top)) for top in shared)
        has_same_name = same_name and root.directory == same_name.directory
        is_a_copy = holds_one or (has_same_name and _are_alike(collections, dict(root.collections(disk))))
        if root.links_file and is_a_copy and disk.real(root.directory) not in ours:
            yield root


def _are_alike(our_folders: Iterable[str], their_folders: Iterable[str]) -> bool:
    ours, theirs = (set(filter(_may_be_collection, names)) for names in (our_folders, their_folders))
    return bool(ours & theirs) or not (ours or theirs)


def share_a_module(disk: Disk, first: str, second: str) -> bool:
    theirs = disk.entries(second)
    for name, kind in disk.entries(first).items():
        if kind != theirs.get(name) or name in ("info.rkt", "compiled") or name.startswith("."):
            continue
        if kind == FILE and name.endswith(_SUFFIXES):
            return True
        below = child(first, name), child(second, name)
        if kind == FOLDER and not disk.link_target(below[0]) and share_a_module(disk, *below):
            return True
    return False


def _missing(installation: Installation, given: list[Package], own: dict[str, Package]) -> Diagnostic | None:
    """Build the error for dependencies that are neither installed nor in the checkout."""
    places: dict[str, Place] = {}
    sources: dict[str, str] = {}
    available = {*installation.packages, *_PART_OF_RACKET}
    pending = list(given)
    for package in pending:  # which grows
        info = installation.info(package.directory)
        for field in "deps", "build-deps":
            with suppress(SetupError):
                for name, _, spec, source in metadata.dependencies(info, field):
                    if name in own:
                        if own[name] not in pending:
                            pending.append(own[name])
                    elif name not in available and fields.platform_matches(info, field, spec, installation.platform):
                        places.setdefault(name, info.place(field))
                        sources.setdefault(name, source)
    if not places:
        return None
    message = f"these dependencies are not installed: {', '.join(places)}"
    advice = f"install them: {command_line([*pkg_command(installation), 'install', '--auto', *sources.values()])}"
    return next(iter(places.values())).error("package-missing", message, advice)


def notice_of(installation: Installation) -> str:
    """Say in one line that plain Racket would not use this checkout, and how to have it do so."""
    checkout = installation.checkout
    if not checkout.unlinked:
        return ""
    commands: list[list[str]] = []
    for package in checkout.unlinked:
        verb = "update" if package.name in checkout.replaced else "install"
        # raco pkg needs --force to let a user's package shadow one of the installation's.
        forced = ["--force"] if any(not root.is_user for root in checkout.hidden) else []
        is_named = os.path.basename(package.directory) != package.name
        if commands and not is_named and commands[-1][0] == verb and "--name" not in commands[-1]:
            commands[-1].append(package.directory)
        else:
            naming = ["--name", package.name] if is_named else []
            commands.append([verb, "--link", *forced, *naming, package.directory])
    lines = " && ".join(command_line([*pkg_command(installation), *words]) for words in commands)
    names = ", ".join(package.name for package in checkout.unlinked)
    otherwise = "uses another copy of" if checkout.hidden else "does not find"
    return f"plain racket {otherwise} {names}; use setupsim exec, or link this checkout: {lines}"


def pkg_command(installation: Installation) -> list[str]:
    racket = installation.racket
    if not racket or racket.command == os.path.abspath(shutil.which("racket") or ""):
        return ["setupsim", "pkg"]
    return ["setupsim", "pkg", "--racket", racket.command]
