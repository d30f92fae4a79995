"""Copying and moving a collection's files into a scope: the basis of foreign libraries, shared files and man pages."""

import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from setupsim.core.actions import Status
from setupsim.core.diagnostics import Diagnostic, Place, SetupError
from setupsim.core.effects import UNKNOWN, Copy, Effect, KnownContents, Member, MovedTo, Remove, Replaceable
from setupsim.core.notation.writer import brief
from setupsim.core.paths import child, is_plain_name, is_within, resolve
from setupsim.core.snapshots import Entry, Snapshot
from setupsim.fs.deletion_rules import DeletionDecision, decide_per_file, digests_below, entry_of_member
from setupsim.fs.observations import FILE, FOLDER, LINK
from setupsim.fs.trees import contents, member_at
from setupsim.model.collections import Collection
from setupsim.model.info import fields
from setupsim.model.installation import Installation
from setupsim.model.releases import Feature
from setupsim.model.scopes import Scope
from setupsim.steps.files.claims import Claim, owner_name
from setupsim.steps.files.moved_files import (
    copies_back,
    deduce_origin,
    is_where_it_was,
    origin_of,
    own_path,
    return_path,
)
from setupsim.steps.files.origins import COPIED, Origin
from setupsim.steps.files.receipt_step import OUTDATED_DIGESTS, ReceiptStep


class Item(NamedTuple):
    source: str
    moves: bool


class Copies(ReceiptStep[Item]):
    """A step that copies or moves the files that a pair of info fields names."""

    role: str  # the scope's directory
    keeps_links = False
    may_be_locked = True

    @property
    def enabled(self) -> bool:
        return self.setup.options.foreign_libs

    def applies(self, collection: Collection) -> bool:
        spec = fields.install_platform(collection.info)
        return fields.platform_matches(collection.info, "install-platform", spec, self.setup.platform)

    def destination(self, directory: str, name: str) -> str | None:
        return child(directory, name)

    def prepare(self, claim: Claim[Item], member: Member, path: str) -> tuple[Member, list[str]]:
        """Describe a file as it is to be installed at `path`, with notes on it."""
        return member, []

    def claims_of(self, collection: Collection) -> Iterator[Claim[Item] | Diagnostic]:
        info = collection.info
        for field in f"copy-{self.noun}", f"move-{self.noun}":
            if field not in info.fields:
                continue
            for entry in fields.relative_paths(info, field):
                source = self.setup.disk.respelled(resolve(collection.directory, entry))
                applies = self.applies(collection)
                name = os.path.basename(os.path.normpath(entry))
                plain = is_plain_name(name, windows=applies and self.setup.platform.system == "windows")
                path = plain and self.destination(collection.scope.destinations[self.role], name)
                if not path:
                    problem = (
                        "whose suffix must give its section, as in greet.1" if plain else "which is no file's name"
                    )
                    yield info.place(field).error("bad-field", f"{field} holds {brief(entry)}, {problem}")
                    continue
                missing = self.setup.disk.signature(source) is None
                item = Item(source, field.startswith("move"))
                yield Claim(name, collection, field, os.fsencode(name), (path,), item, applies, source, missing)

    def listed(self, scope: Scope, key: object) -> tuple[str, ...] | None:
        if not isinstance(key, bytes) or not is_plain_name(os.fsdecode(key)):
            return None
        path = self.destination(scope.destinations[self.role], os.fsdecode(key))
        return (path,) if path else None

    def ordered(self, claims: list[Claim[Item]]) -> list[Claim[Item]]:
        """Put links first, so that they are moved while their targets still exist."""
        return sorted(claims, key=lambda claim: not self.setup.disk.link_target(claim.detail.source))

    def install(self, claim: Claim[Item]) -> None:
        disk = self.setup.disk
        source = claim.detail.source
        live = claim.paths[0]
        path = self.setup.target.write_path(live)
        if self._is_in_lower_layer(claim):
            self.add_for(claim, "fresh", "a lower layer has it")
        elif not claim.source_missing:
            if is_within(disk.real(os.path.dirname(path)), disk.real(source)):
                message = f"{claim.field} names {source}, which contains the place that it would be copied to"
                raise SetupError(claim.place.error("bad-field", message))
            self._copy(claim, source, path)
        elif claim.detail.moves and path != live and disk.signature(live) and not disk.signature(path):
            self._copy(claim, live, path)  # moved long ago, and wanted in the stage
        else:
            self._without_source(claim, path)

    def _copy(self, claim: Claim[Item], source: str, path: str) -> None:
        disk = self.setup.disk
        members, notes = self._members(claim, source)
        installed = contents(disk, path) if not disk.link_target(path) or disk.is_file(path) else {}
        wanted = {member.relative: entry_of_member(disk, member) for member in members}
        rest = [relative for relative, entry in installed.items() if entry.kind != FOLDER and relative not in wanted]
        earlier = self._moved_here_before(claim, is_in_doubt=bool(rest))
        proof = UNKNOWN if installed == wanted else self._proof(claim, path, is_moved=bool(earlier))
        decision = decide_per_file(disk, path, proof, wanted) if installed != wanted else DeletionDecision()
        reason = self._reason_to_copy(claim, source, path, installed, members) or _gone_reason(decision, path)
        copy = Copy(path, tuple(members), may_be_locked=self.setup.platform.system == "windows", replaces=proof)
        with_source = self._members_with_a_source(claim, members, path)
        noted = frozenset(filter(None, (wanted[member.relative].content for member in with_source)))
        effects: list[Effect] = [copy] if reason else []
        effects += self.digest_effects(claim, noted, is_written=bool(reason))
        if not reason:
            self.report(*decision.warnings(path))
        release = self._delete_source(claim, path, installed=not reason)
        if release and not reason:
            reason = "its source is still there"
        if not reason:
            reason = OUTDATED_DIGESTS if effects else "up to date"
        effects += release
        status: Status = "run" if effects else "fresh"
        rewrites = tuple(rewrite for member in members for rewrite in member.rewrites)
        after = [self.installers.get(other.id, "") for other in self._readers(claim)]
        action = self.add_for(
            claim, status, reason, effects or [copy], after=after, notes=notes, rewrites=rewrites, installs=(path,)
        )
        changes = [(member.relative, what, old, new) for member in members for _, what, old, new in member.rewrites]
        for file, what, old, new in earlier.rewrites if earlier else ():
            if not disk.exists(resolve(source, file)):
                changes.append((file, what, old, new))
        moved = _origin_of(self.setup.installation, claim)._replace(rewrites=tuple(changes))
        self.record(claim, action, moved if claim.detail.moves or (earlier and rest) else COPIED, noted)

    def _members_with_a_source(self, claim: Claim[Item], members: list[Member], path: str) -> list[Member]:
        """Leave out each only copy, whose digest must never prove that it may be deleted.

        That is a moved file, or one whose source is a link to the installed file. A sandbox moves only its own copies
        of files, apart from any that a person or a pre-installer has added there.
        """
        setup = self.setup
        if claim.detail.moves and setup.deletes_moved_sources and not setup.target.has_only_copies:
            return []
        installed = own_path(setup.disk, path)
        sources = {member.relative: resolve(claim.detail.source, member.relative) for member in members}
        members = [member for member in members if not is_within(setup.disk.real(sources[member.relative]), installed)]
        if claim.detail.moves and setup.sandbox:
            originals = {path for mirror in setup.sandbox.mirrors.values() for path in mirror.paths_with_originals()}
            return [member for member in members if sources[member.relative] in originals]
        return members

    def _proof(self, claim: Claim[Item], path: str, *, is_moved: bool) -> KnownContents | Replaceable:
        """Say which installed files may be deleted. If part of a moved folder reappears, the rest is still wanted."""
        proof = self.proof(claim.paths[0])
        listing = self.ownership.listing(claim.paths[0])
        if not (listing and isinstance(proof, KnownContents)):
            return proof
        if is_moved:
            return proof._replace(merges=True)
        receipt, entry = listing
        installation = self.setup.installation
        owner = entry.owner or ""
        origin = receipt.origins.get(os.path.basename(path))
        if not origin and self.setup.limits.anywhere:
            origin = deduce_origin(installation, receipt.scope, receipt.noun, owner, path)
        if origin and self.setup.limits.anywhere and (source := return_path(installation, origin, owner)):
            # The receipt's action, which comes first, puts what was moved from elsewhere back.
            with suppress(SetupError):
                copies_back(self.setup.disk, path, source, origin)
                return KnownContents(digests_below(self.setup.disk, [path]))
        return proof

    def _reason_to_copy(
        self, claim: Claim[Item], source: str, path: str, installed: Snapshot, members: list[Member]
    ) -> str:
        """Say why a file must be copied, if it must."""
        disk = self.setup.disk
        differing = [m.relative for m in members if installed.get(m.relative) != entry_of_member(disk, m)]
        if differing:
            if not installed.keys().isdisjoint(differing) or not installed:  # or else only files are added
                self.ownership.require_owned(claim, claim.paths[0])
            return "differs from its source" if disk.exists(path) else "does not exist yet"
        if disk.respelled(path) != path and not claim.detail.moves and self.ownership.listing(claim.paths[0]):
            return "its name is spelled otherwise now"
        if os.name != "nt" and any(m.kind == FILE and disk.mode(resolve(path, m.relative)) != m.mode for m in members):
            return "its permissions differ from its source's"
        is_link = claim.detail.moves and is_within(disk.real(path), disk.real(source))
        return "it is only a link to its source" if is_link else ""

    def _moved_here_before(self, claim: Claim[Item], *, is_in_doubt: bool) -> Origin | None:
        """Say how the installed file got there, if it is this claim's own."""
        receipt = self.receipt(claim)
        owner = claim.collection.name
        if self.setup.target.has_only_copies or owner_name(receipt.table.get(claim.key)) != owner:
            return None
        origin = receipt.origins.get(claim.name)
        if not origin and is_in_doubt:
            origin = deduce_origin(self.setup.installation, receipt.scope, self.noun, owner, claim.paths[0])
        origin = origin or (_origin_of(self.setup.installation, claim) if claim.detail.moves else COPIED)
        return origin if return_path(self.setup.installation, origin, owner) == claim.source else None

    def _is_in_lower_layer(self, claim: Claim[Item]) -> bool:
        disk = self.setup.disk
        installation = self.setup.installation
        stays = installation.release.has(Feature.MOVED_FILE_STAYS_IN_LAYER) and not claim.collection.root.lower
        if claim.collection.scope.is_user or self.setup.target.has_only_copies or (claim.source_missing and stays):
            return False
        for directory in installation.layout.below(self.role):
            theirs = contents(disk, self.destination(directory, claim.name) or "")
            is_alike = claim.detail.moves if claim.source_missing else theirs == contents(disk, claim.detail.source)
            if theirs and is_alike:
                return True
        return False

    def _without_source(self, claim: Claim[Item], path: str) -> None:
        disk = self.setup.disk
        receipt = self.receipt(claim)
        if not (claim.detail.moves and disk.signature(path)):
            status, reason = self.missing(claim.collection, claim.field, claim.detail.source)
            writes = (path,) if status == "maybe" else ()
            self.add_for(claim, status, reason, writes=writes)
            return
        disk.entries(os.path.dirname(claim.detail.source))  # so that an interrupted move's temporary files are noticed
        action = self.add_for(claim, "fresh", "already moved", installs=(path,))
        # A file that an intact receipt does not list may belong to anyone.
        is_receipt_sound = disk.exists(self.setup.current(receipt.path)) and not receipt.damage
        if self.ownership.listing(claim.paths[0]) or not is_receipt_sound:
            self.record(claim, action, _origin_to_note(self.setup.installation, claim, receipt.origins.get(claim.name)))

    def _members(self, claim: Claim[Item], source: str) -> tuple[list[Member], list[str]]:
        disk = self.setup.disk
        found = contents(disk, source, keep_links=self.keeps_links)
        members = []
        notes = []
        for relative, entry in (found or {"": Entry("")}).items():
            if entry.kind not in (FILE, FOLDER, LINK):
                message = "this is a dangling link or a special file"
                raise SetupError(Place(resolve(source, relative)).error("unreadable", message))
            member = member_at(disk, resolve(source, relative), relative, entry)
            if entry.kind == FILE:
                member, more = self.prepare(claim, member, resolve(claim.paths[0], relative))
                notes += more
            members.append(member)
        return members, notes

    def _delete_source(self, claim: Claim[Item], path: str, *, installed: bool) -> list[Remove]:
        setup = self.setup
        disk = self.setup.disk
        source = claim.detail.source
        collection = claim.collection
        if not (claim.detail.moves and setup.deletes_moved_sources) or collection.root.lower:
            return []
        own = own_path(disk, source)
        inside = any(is_within(own, disk.real(directory)) for directory in (collection.home, collection.top))
        if not inside or is_within(disk.real(collection.directory), own):
            message = f"{claim.field} would delete {own}, which is not one of the package's own files"
            raise SetupError(claim.place.error("outside-scope", message, f"use copy-{self.noun} instead"))
        # The source stays for as long as something else is copied from it, unless that is a link that has just moved.
        for other in self._readers(claim):
            if not (other.detail.moves and disk.link_target(other.detail.source) and other.id in self.installers):
                return []
        disk.entries(os.path.dirname(source))
        self.moved.append(source)
        # A sandbox need not copy a file in only to move it, unless a pre-installer may look for it first.
        watched = not installed and setup.racket and setup.awaits_pre_installer(collection)
        if setup.target.has_only_copies and not disk.exists_now(source) and not watched:
            self.not_copied.append(source)
            return []
        return [Remove(source, MovedTo(path, contents(disk, source)))]

    def _readers(self, claim: Claim[Item]) -> list[Claim[Any]]:
        """List the other entries that are copied from the source of this move, or from a part of it."""
        if not claim.detail.moves:
            return []
        disk = self.setup.disk
        own = own_path(disk, claim.detail.source)
        return [
            other
            for other in self.ownership.all_claims()
            if other is not claim and other.source and other.applies and not other.source_missing
            if is_within(real := disk.real(other.source), own) or is_within(own, real)
        ]


def _gone_reason(decision: DeletionDecision, path: str) -> str:
    return f"{os.path.relpath(decision.deleted[0], path)} is gone from its source" if decision.deleted else ""


def _origin_to_note(installation: Installation, claim: Claim[Item], noted: Origin | None) -> Origin | None:
    """Return the note that a file which was moved earlier needs, if it has none or its checkout has been renamed."""
    if noted and (not noted.is_moved or is_where_it_was(installation, noted, claim.collection.name)):
        return None
    return _origin_of(installation, claim)._replace(rewrites=noted.rewrites if noted else ())


def _origin_of(installation: Installation, claim: Claim[Item]) -> Origin:
    return origin_of(installation, claim.collection, claim.detail.source)
