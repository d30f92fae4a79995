"""Returning a moved file to its package, since what is installed is the only copy."""

import os
from contextlib import suppress

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.effects import Copy, Member, Rewrite
from setupsim.core.native.formats import rewritten_digest
from setupsim.core.native.library import LibraryError
from setupsim.core.paths import child, is_within, is_within_any, resolve
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FOLDER
from setupsim.fs.trees import contents, member_at
from setupsim.model.collections import Collection
from setupsim.model.info import fields
from setupsim.model.info_caches import Listed, listed_in
from setupsim.model.installation import Installation
from setupsim.model.scopes import Scope
from setupsim.steps.files.origins import COPIED, Origin


def return_path(installation: Installation, origin: Origin, owner: str) -> str | None:
    """Say where a moved file belongs. There is no such place for a copy, or if its package is gone."""
    disk = installation.disk
    if not origin.is_moved:
        return None
    if is_where_it_was(installation, origin, owner):
        return resolve(origin.directory, origin.relative)
    named = [each for each in installation.collections if each.name == owner and not each.root.lower]
    named = [each for each in named if each.directory != origin.directory]
    # Other packages may add to a collection, but they do not declare this move. Failing that, it must be the only one.
    relinked = [each for each in named if _declares_move(each, origin.relative)] or named
    if len(relinked) == 1 and relinked[0].info.file:
        return resolve(relinked[0].directory, origin.relative)
    is_at_home = disk.is_dir(origin.home) and not _belongs_to_another(installation, origin, owner)
    return resolve(origin.directory, origin.relative) if is_at_home else None


def origin_of(installation: Installation, collection: Collection, source: str) -> Origin:
    package = installation.package_of(collection.directory)
    relative = os.path.relpath(source, collection.directory)
    return Origin(collection.directory, relative, collection.home, package=package.name if package else "")


def is_where_it_was(installation: Installation, origin: Origin, owner: str) -> bool:
    return installation.disk.is_dir(origin.directory) and not _belongs_to_another(installation, origin, owner)


def _belongs_to_another(installation: Installation, origin: Origin, owner: str) -> bool:
    """Say whether another package, linked or not, now occupies the path that a file was moved from."""
    there = installation.package_of(origin.home)
    if there and origin.package in installation.packages:
        return there.name != origin.package
    linked = installation.by_directory.get(origin.directory)
    declared = installation.info(origin.home).fields.get("collection") if origin.home else None
    if linked:
        name = linked.name
    elif isinstance(declared, str):
        name = declared
    else:
        name = owner
    return name.partition("/")[0] != owner.partition("/")[0]


def _declares_move(collection: Collection, relative: str) -> bool:
    for field in "move-foreign-libs", "move-shared-files", "move-man-pages":
        with suppress(SetupError):
            if os.path.normpath(relative) in map(os.path.normpath, fields.relative_paths(collection.info, field)):
                return True
    return False


def require_safe_to_unlist(installation: Installation, origin: Origin, installed: str) -> None:
    """Raise SetupError if a file that cannot be put back must stay listed: its checkout may have been renamed.

    A package in a scope's own directory disappears only by being removed. Its moved files then remain, unowned.
    """
    if origin.is_moved and not is_within_any(origin.home, (installation.main.pkgs, installation.user.pkgs)):
        message = f"this is kept: it was moved from {origin.directory}, which is gone, so it may be the only copy"
        advice = "link that package again from where it now is, or delete this"
        raise SetupError(Place(installed).warning("kept-file", message, advice))


def copies_back(disk: Disk, installed: str, source: str, origin: Origin) -> list[Copy]:
    """Copy whatever `source` lacks. Raises SetupError if it has other content under one of the names."""
    there = contents(disk, source)
    copies: dict[str, list[Member]] = {}
    for relative, entry in contents(disk, installed).items():
        path = resolve(installed, relative)
        target = resolve(source, relative)
        done = tuple(Rewrite(*rewrite) for rewrite in origin.rewrites if Rewrite(*rewrite).file == relative)
        if is_within(disk.real(target), own_path(disk, installed)):
            message = f"this was moved from {target}, and is not put back because a link to it is there now"
            raise SetupError(Place(path).warning("kept-file", message, "delete the link"))
        if relative in there or disk.exists(target):
            if there.get(relative) != entry and not _is_rewritten(target, done, entry.content):
                message = f"this was moved from {target}, and is not put back because something else is there now"
                raise SetupError(Place(path).warning("kept-file", message, "delete the one that you do not want"))
            continue
        top = next((top for top in copies if not top or relative.startswith(top + os.sep)), relative)
        inner = relative[len(top) :].lstrip(os.sep)
        undone = tuple(Rewrite(target, what, new, old) for _, what, old, new in done)
        member = member_at(disk, path, inner, entry)
        copies.setdefault(top, []).append(member._replace(digest="", rewrites=undone) if undone else member)
    return [Copy(resolve(source, top), tuple(members)) for top, members in copies.items()]


def own_path(disk: Disk, path: str) -> str:
    """Name what deleting `path` deletes: links are followed up to it, but not from it."""
    return child(disk.real(os.path.dirname(path)), os.path.basename(path))


def _is_rewritten(path: str, rewrites: tuple[Rewrite, ...], digest: str) -> bool:
    with suppress(LibraryError, OSError):
        return bool(rewrites) and rewritten_digest(path, rewrites) == digest
    return False


def deduce_origin(installation: Installation, scope: Scope, noun: str, owner: str, installed: str) -> Origin | None:
    """Work out where a file without a note came from, as after `raco setup`, by the info-domain cache.

    Without evidence that it is a copy, assume that it was moved. Return None if the collection is unknown.
    """
    name = os.path.basename(installed)
    moving = f"move-{noun}"
    copying = f"copy-{noun}"
    live = [Listed(c.directory, owner, frozenset()) for c in installation.collections if c.name == owner]
    listed = sorted(
        listed_in(installation, is_user=scope.is_user),
        key=lambda entry: entry.directory not in installation.by_directory,
    )
    candidates = [entry for entry in (*listed, *live) if entry.collection == owner]
    vanished = [entry for entry in candidates if not installation.disk.is_dir(entry.directory)]
    candidates = [entry for entry in candidates if entry not in vanished]
    for directory, _, defined_then in candidates:
        only_moved = moving in defined_then and copying not in defined_then
        for field in moving, copying:
            with suppress(SetupError):
                for entry in fields.relative_paths(installation.info(directory), field):
                    if os.path.basename(os.path.normpath(entry)) == name:
                        return Origin(directory, entry, directory) if field == moving or only_moved else COPIED
    movers = [entry.directory for entry in candidates if moving in entry.fields]
    if not movers and any(copying in entry.fields for entry in candidates):
        return COPIED
    if any(_has_same(installation.disk, entry.directory, installed) for entry in candidates):
        return COPIED
    owners = movers or [entry.directory for entry in candidates if installation.info(entry.directory).file]
    owners += [entry.directory for entry in vanished if moving in entry.fields]
    return Origin(owners[0], name, owners[0]) if owners else None


def _has_same(disk: Disk, directory: str, installed: str) -> bool:
    for name, kind in disk.entries(directory).items():
        path = resolve(directory, name)
        if name == os.path.basename(installed) and contents(disk, path) == contents(disk, installed):
            return True
        if kind == FOLDER and name[0] != "." and not disk.link_target(path) and _has_same(disk, path, installed):
            return True
    return False
