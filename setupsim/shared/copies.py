"""Copying and moving a collection's files into a scope: shared files, man pages, and the basis of foreign libraries."""

import os
from collections.abc import Iterator
from typing import NamedTuple

from setupsim.notation.writer import brief
from setupsim.shared.context import Context
from setupsim.shared.ownership import Claim, Register, owner_name
from setupsim.shared.putting_back import way_back
from setupsim.values.diagnostics import Diagnostic, Place, SetupError
from setupsim.values.effects import Contents, Copy, Effect, Member, Release
from setupsim.values.paths import child, is_plain_name, is_within, resolve
from setupsim.values.plan import Action, Status
from setupsim.world.disk.observations import FILE, FOLDER, LINK
from setupsim.world.disk.trees import contents
from setupsim.world.disk.view import Disk
from setupsim.world.info import fields
from setupsim.world.installation.collections import Collection
from setupsim.world.installation.origins import COPIED, Origin
from setupsim.world.layout import Scope
from setupsim.world.releases import Fact


class Item(NamedTuple):
    source: str
    moves: bool


class Copies(Register[Item]):
    role: str  # the scope's directory
    keeps_links = False

    def enabled(self, context: Context) -> bool:
        return context.options.foreign_libs

    def applies(self, context: Context, collection: Collection) -> bool:
        spec = fields.install_platform(collection.info)
        return fields.platform_matches(collection.info, "install-platform", spec, context.platform)

    def destination(self, directory: str, name: str) -> str | None:
        return child(directory, name)

    def prepare(self, context: Context, claim: Claim[Item], member: Member, path: str) -> tuple[Member, list[str]]:
        """A file as it is to be installed at `path`, with notes on it."""
        return member, []

    def claims(self, context: Context, collection: Collection) -> Iterator[Claim[Item] | Diagnostic]:
        info = collection.info
        for field in f"copy-{self.noun}", f"move-{self.noun}":
            for entry in fields.relative_paths(info, field):
                source, applies = resolve(collection.directory, entry), self.applies(context, collection)
                name = os.path.basename(os.path.normpath(entry))
                plain = is_plain_name(name, windows=applies and context.platform.system == "windows")
                path = plain and self.destination(collection.scope.destinations[self.role], name)
                if not path:
                    problem = (
                        "whose suffix must give its section, as in greet.1" if plain else "which is no file's name"
                    )
                    yield info.place(field).error("bad-field", f"{field} holds {brief(entry)}, {problem}")
                    continue
                missing = context.disk.signature(source) is None
                item = Item(source, field.startswith("move"))
                yield Claim(name, collection, field, os.fsencode(name), (path,), item, applies, missing)

    def listed(self, context: Context, scope: Scope, key: object) -> list[str] | None:
        if not isinstance(key, bytes) or not is_plain_name(os.fsdecode(key)):
            return None
        path = self.destination(scope.destinations[self.role], os.fsdecode(key))
        return [path] if path else None

    def install(self, context: Context, claim: Claim[Item]) -> Iterator[Action]:
        disk, source, path = context.disk, claim.detail.source, context.out(claim.paths[0])
        if self._is_in_lower_layer(context, claim):
            yield context.action(self.kind, claim.name, claim.collection, "fresh", "a lower layer has it")
            return
        if claim.source_missing:
            live = claim.paths[0]
            if not (claim.detail.moves and path != live and disk.signature(live) and not disk.signature(path)):
                yield self._without_source(context, claim, path)
                return
            source = live  # moved long ago, and wanted in the stage
        elif is_within(disk.real(os.path.dirname(path)), disk.real(source)):
            message = f"{claim.field} names {source}, which contains the place that it would be copied to"
            raise SetupError(claim.place.error("bad-field", message))
        members, notes = self._members(context, claim, source)
        installed = contents(disk, path) if not disk.link_target(path) or disk.is_file(path) else {}
        earlier = self._moved_here_before(context, claim)
        rest = list(_still_wanted(disk, path, installed, members)) if earlier else []
        members += rest
        right = installed == {
            m.relative: (m.kind, m.digest or (str(m.source) if m.kind == LINK else "")) for m in members
        }
        reason = ""
        if not right:
            context.ledger.require_owned(claim, claim.paths[0])
            reason = "differs from its source" if disk.exists(path) else "does not exist yet"
        elif os.name != "nt" and any(
            m.kind == FILE and disk.mode(resolve(path, m.relative)) != m.mode for m in members
        ):
            reason = "its permissions differ from its source's"
        elif claim.detail.moves and is_within(disk.real(path), disk.real(source)):
            reason = "it is only a link to its source"
        copy = Copy(path, tuple(members), may_be_locked=context.platform.system == "windows")
        effects: list[Effect] = [copy] if reason else []
        effects += self._release(context, claim, path, installed=not reason)
        status: Status = "run" if effects else "fresh"
        reason = reason or ("its source is still there" if effects else "up to date")
        rewrites = tuple(rewrite for member in members for rewrite in member.rewrites)
        after = [context.ledger.installers.get(id(other), "") for other in self._readers(context, claim)]
        details = {"notes": tuple(notes), "rewrites": rewrites, "installs": (path,)}
        action = context.action(
            self.kind, claim.name, claim.collection, status, reason, effects or [copy], after, **details
        )
        origin = COPIED
        if claim.detail.moves or rest:
            changes = [(m.relative, *rewrite[1:]) for m in members for rewrite in m.rewrites]
            kept = [
                change
                for change in (earlier.rewrites if earlier else ())
                if not disk.exists(resolve(source, change[0]))
            ]
            origin = _origin(claim)._replace(rewrites=(*changes, *kept))
        yield context.ledger.record(claim, action, origin)

    def _moved_here_before(self, context: Context, claim: Claim[Item]) -> Origin | None:
        """If what is installed is this claim's own, how it got there."""
        receipt = context.ledger.receipts[self.kind, claim.collection.scope.name]
        if context.sandbox or owner_name(receipt.table.get(claim.key)) != claim.collection.name:
            return None
        origin = receipt.origins.get(claim.name, _origin(claim) if claim.detail.moves else COPIED)
        return origin if way_back(context.installation, origin, claim.collection.name) == claim.detail.source else None

    def _is_in_lower_layer(self, context: Context, claim: Claim[Item]) -> bool:
        if claim.collection.scope.is_user or context.sandbox:
            return False
        stays = context.installation.release.has(Fact.MOVED_FILE_STAYS_IN_LAYER) and not claim.collection.root.lower
        if claim.source_missing and stays:
            return False
        for directory in context.installation.layout.below(self.role):
            theirs = contents(context.disk, self.destination(directory, claim.name) or "")
            if theirs and (
                claim.detail.moves if claim.source_missing else theirs == contents(context.disk, claim.detail.source)
            ):
                return True
        return False

    def _without_source(self, context: Context, claim: Claim[Item], path: str) -> Action:
        if claim.detail.moves and context.disk.signature(path):
            context.disk.entries(os.path.dirname(claim.detail.source))  # where an interrupted move leaves its remains
            action = context.action(self.kind, claim.name, claim.collection, "fresh", "already moved", installs=(path,))
            # A file that a sound receipt does not list may be anyone's.
            ours = context.ledger.listing(claim.paths[0]) or context.ledger.has_no_receipt(self.kind, claim)
            noted = claim.name in context.ledger.receipts[self.kind, claim.collection.scope.name].origins
            return context.ledger.record(claim, action, None if noted else _origin(claim)) if ours else action
        status, reason = context.missing(claim.collection, claim.field, claim.detail.source)
        writes = (path,) if status == "maybe" else ()
        return context.action(self.kind, claim.name, claim.collection, status, reason, writes=writes)

    def _members(self, context: Context, claim: Claim[Item], source: str) -> tuple[list[Member], list[str]]:
        disk = context.disk
        found: Contents = contents(disk, source, keep_links=self.keeps_links)
        members, notes = [], []
        for relative, (kind, detail) in (found or {"": ("", "")}).items():
            path = resolve(source, relative)
            if kind == FILE:
                member = Member(relative, kind, disk.locate(path), disk.mode(path), detail)
                member, more = self.prepare(context, claim, member, resolve(claim.paths[0], relative))
                notes += more
            elif kind in (FOLDER, LINK):
                member = Member(relative, kind, detail)
            else:
                raise SetupError(Place(path).error("unreadable", "this is a dangling link or a special file"))
            members.append(member)
        return members, notes

    def _release(self, context: Context, claim: Claim[Item], path: str, *, installed: bool) -> list[Release]:
        disk, source, collection = context.disk, claim.detail.source, claim.collection
        staged = context.options.destdir and not context.sandbox
        if not claim.detail.moves or staged or collection.root.lower:
            return []
        own = _own_path(context, source)
        inside = any(is_within(own, disk.real(directory)) for directory in (collection.home, collection.top))
        if not inside or is_within(disk.real(collection.directory), own):
            message = f"{claim.field} would delete {own}, which is not one of the package's own files"
            raise SetupError(claim.place.error("outside-scope", message, f"use copy-{self.noun} instead"))
        # The source stays for as long as something else is copied from it, unless that is a link that has just moved.
        for other in self._readers(context, claim):
            if not (
                other.detail.moves and disk.link_target(other.detail.source) and id(other) in context.ledger.installers
            ):
                return []
        disk.entries(os.path.dirname(source))
        context.moved.append(source)
        # A sandbox need not copy a file in only to move it, unless a pre-installer may look for it first.
        watched = not installed and context.racket and context.awaits_pre_installer(collection)
        if context.sandbox and not disk.exists_now(source) and not watched:
            context.unstaged.add(source)
            return []
        return [Release(source, contents(disk, source), path)]

    def _readers(self, context: Context, claim: Claim[Item]) -> list[Claim[Item]]:
        """The other entries that are copied from the source of this move, or from a part of it."""
        if not claim.detail.moves:
            return []
        own = _own_path(context, claim.detail.source)
        return [
            other
            for other in context.ledger.all_claims()
            if other is not claim and isinstance(other.detail, Item) and other.applies and not other.source_missing
            if is_within(real := context.disk.real(other.detail.source), own) or is_within(own, real)
        ]

    def ordered(self, context: Context, claims: list[Claim[Item]]) -> list[Claim[Item]]:
        """Links go first, while what they lead to is still there."""
        return sorted(claims, key=lambda claim: not context.disk.link_target(claim.detail.source))


def _origin(claim: Claim[Item]) -> Origin:
    collection = claim.collection
    return Origin(collection.directory, os.path.relpath(claim.detail.source, collection.directory), collection.home)


def _still_wanted(disk: Disk, path: str, installed: Contents, members: list[Member]) -> Iterator[Member]:
    """When part of a moved folder reappears, the rest is where it was moved to, and nowhere else."""
    kinds = {member.relative: member.kind for member in members}
    for relative, (kind, detail) in installed.items():
        file = resolve(path, relative)
        if relative not in kinds and kinds.get(os.path.dirname(relative)) == FOLDER:
            kinds[relative] = kind
            yield (
                Member(relative, kind, file, disk.mode(file), detail)
                if kind == FILE
                else Member(relative, kind, detail)
            )


def _own_path(context: Context, source: str) -> str:
    """What deleting `source` deletes: links are followed up to it, but not from it."""
    return child(context.disk.real(os.path.dirname(source)), os.path.basename(source))


class SharedFiles(Copies):
    kind, noun, role = "shared-file", "shared-files", "share"

    def receipt(self, scope: Scope) -> str:
        return child(scope.share, "shares.rktd")


class ManPages(Copies):
    kind, noun, role = "man-page", "man-pages", "man"

    def enabled(self, context: Context) -> bool:
        return context.options.launchers and context.platform.system != "windows"

    def applies(self, context: Context, collection: Collection) -> bool:
        return True

    def receipt(self, scope: Scope) -> str:
        return child(scope.lib, "mans.rktd")

    def destination(self, directory: str, name: str) -> str | None:
        section = os.path.splitext(name)[1][1:]
        return resolve(directory, f"man{section}", name) if section else None
