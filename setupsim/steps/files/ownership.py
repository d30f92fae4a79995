"""Who may put what where, by the claims and receipts of every kind of file."""

import os
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

from setupsim.core.diagnostics import Diagnostic, Place, SetupError
from setupsim.core.notation.values import equal
from setupsim.core.notation.writer import brief
from setupsim.core.paths import LOCKED_PREFIX, TEMPORARY_PREFIX, child, folded
from setupsim.fs.memo import memoised
from setupsim.model.installation import Installation
from setupsim.steps.common.clashes import BuiltFor, Clash, Finding, claimant, platform_of
from setupsim.steps.common.setup import Setup
from setupsim.steps.files.claims import Claim, Claims, Receipt, ReceiptEntry
from setupsim.steps.files.tidying_guards import TidyingGuards

_RACKET_FILES = (
    *(name.format(suffix) for name in ("racket{}", "gracket{}", "Racket{}.exe") for suffix in ("", "cs", "bc", "cgc")),
    *("starter", "starter-sh", "system.rktd", "info-cache.rktd"),
)


class ContestedError(Exception):
    """Another claim wants the same path. That has been reported, and the argument is the reason."""


class Ownership:
    """Decides between the claims on each path, and finds the entries that nothing claims."""

    def __init__(self, setup: Setup, claims: tuple[Claims, ...], report: Callable[[Finding], None]) -> None:
        self._setup = setup
        self._claims = claims
        self._report = report
        self._fold = setup.file_key
        self.receipts = {(receipt.kind, receipt.scope.name): receipt for each in claims for receipt in each.receipts}
        self._by_path: dict[str, list[Claim[Any]]] = {}
        for claim in (claim for each in claims for _, found in each.found for claim in found):
            if isinstance(claim, Claim):
                for path in claim.paths:
                    self._by_path.setdefault(self._fold(path), []).append(claim)
        self._listed = {
            self._fold(path): (receipt, entry)
            for receipt in self.receipts.values()
            for entry in receipt.entries
            for path in entry.paths or ()
        }

    @cached_property
    def guards(self) -> TidyingGuards:
        setup = self._setup
        invalid = (
            (each.kind, collection)
            for each in self._claims
            for collection, found in each.found
            if any(isinstance(claim, Diagnostic) for claim in found)
        )
        missing = (claim for claim in self.all_claims() if claim.applies and claim.source_missing)
        lost = (claim for claim in missing if not setup.disk.exists(setup.current(claim.paths[0])))
        return TidyingGuards(setup.installation, invalid, ((claim.collection.name, claim.key) for claim in lost))

    @cached_property
    def _reserved(self) -> dict[str, list[str]]:
        return _reserved_paths(self._setup.installation)

    def _is_reserved(self, path: str) -> bool:
        if os.path.basename(path).startswith((TEMPORARY_PREFIX, LOCKED_PREFIX)):
            return True
        return self._fold(path) in map(self._fold, self._reserved.get(folded(path), ()))

    def all_claims(self) -> Iterator[Claim[Any]]:
        return (claim for claims in self._by_path.values() for claim in claims)

    def claims_on(self, path: str) -> list[Claim[Any]]:
        return self._by_path.get(self._fold(path), [])

    def listing(self, path: str) -> tuple[Receipt, ReceiptEntry] | None:
        return self._listed.get(self._fold(path))

    def grant(self, claim: Claim[Any]) -> bool:
        """Say whether a claim is granted, or yields to another. Raises SetupError or ContestedError if neither."""
        for path in claim.paths:
            if self._is_reserved(path):
                message = f"{claim.field} would replace {path}, which belongs to the installation itself"
                raise SetupError(claim.place.error("name-clash", message, "choose another name"))
            rivals = [other for other in self.claims_on(path) if other.applies]
            # A layer shadows the one below it.
            rivals = [other for other in rivals if not other.collection.root.lower] or rivals
            if claim not in rivals or (len(rivals) > 1 and not self._wins(claim, rivals, path)):
                return False
            if listing := self.listing(path):
                receipt, entry = listing
                owner = entry.owner
                has_other_owner = owner != claim.collection.name
                if owner and has_other_owner and self.guards.is_unreadable(receipt.kind, receipt.scope, owner):
                    message = f"{path} was installed by {owner}, and we cannot tell whether {owner} still declares it"
                    raise SetupError(claim.place.error("name-clash", message, f"repair or remove {owner} first"))
        return True

    def _wins(self, claim: Claim[Any], rivals: list[Claim[Any]], path: str) -> bool:
        setup = self._setup
        options = self._setup.options
        targets = {rival.id: platform_of(setup, rival.collection, rival.source) for rival in rivals}
        others = [rival for rival in rivals if rival is not claim]
        apart = [other for other in others if targets[other.id].excludes(targets[claim.id])]
        apart = [other for other in apart if other.collection.key != claim.collection.key]
        if apart:
            message = self._contest(claim, apart[-1], path) + ", though they seem to be for different platforms"
            advice = r"""in each, say which: (define install-platform "win32\\x86_64"), or the like"""
            claimants = frozenset(claimant(setup, rival.collection) for rival in rivals)
            self._report(Clash(claim.place.warning("name-clash", message, advice), claimants, claim.name))
        contenders = [other for other in others if other not in apart]
        for other in contenders:
            message = self._contest(claim, other, path)
            advice = "rename one"
            problem = claim.place.warning("name-clash", message + "; --overwrite lets the last win")
            if not options.overwrite:
                if not options.for_check:
                    advice += ", or let the last win with --overwrite"
                problem = claim.place.error("name-clash", message, advice)
            claimants = frozenset(claimant(setup, rival.collection) for rival in (claim, other))
            self._report(Clash(problem, claimants, claim.name))
        if contenders and not options.overwrite:
            raise ContestedError(self._contest(claim, contenders[-1], path))
        here = BuiltFor(setup.platform.system, frozenset([setup.platform.cpu]))
        suited = [rival for rival in rivals if not (apart and targets[rival.id].excludes(here))]
        if claim is not (suited or rivals)[-1]:
            return False
        if setup.disk.exists(path) and any(other.source_missing for other in others):
            advice = "the installed file is its only copy; rename one"
            raise SetupError(claim.place.error("name-clash", message, advice))
        return True

    def _contest(self, claim: Claim[Any], other: Claim[Any], path: str) -> str:
        own, theirs = (claimant(self._setup, each.collection) for each in (claim, other))
        message = (
            f"{own} installs {claim.name} as {path}, and so does "
            f"{theirs} with {other.name} in {other.field} of {other.place.file}:{other.place.line}"
        )
        if path in other.paths:
            return message
        platform = self._setup.platform
        return f"{message} (names ignore case on {platform.subpath if platform.ignores_case else 'this disk'})"

    def require_owned(self, claim: Claim[Any], path: str) -> None:
        """Call before replacing different content."""
        setup = self._setup
        if setup.disk.exists(setup.target.write_path(path)) and not self.listing(path) and not setup.options.overwrite:
            message = f"{claim.field} would replace {setup.target.write_path(path)}, which no receipt lists"
            raise SetupError(claim.place.error("unowned-file", message, "move that file away, or pass --overwrite"))

    def will_be_tidied(self, path: str) -> bool:
        listing = self.listing(path)
        selection = self._setup.selection
        if not listing or not selection.tidy:
            return False
        receipt, entry = listing
        return receipt.scope in selection.scopes and bool(self.abandoned(receipt, entry))

    def abandoned(self, receipt: Receipt, entry: ReceiptEntry) -> list[str] | None:
        """List what to delete along with an entry, or return None if the entry stays."""
        setup = self._setup
        (key, owner, paths) = entry
        if paths == ():
            return None
        if not owner or paths is None or any(map(self._is_reserved, paths)):
            message = f"the entry for {brief(key)} is not one that setup makes, so it is left alone"
            self._report(Place(receipt.path, 1, 0).warning("damaged-receipt", message))
            return None
        claims = (claim for path in paths for claim in self.claims_on(path))
        if any(equal(claim.key, key) and (claim.applies or claim.source_missing) for claim in claims):
            return None
        exists = any(c.name == owner and c.scope == receipt.scope for c in setup.installation.collections)
        if exists and not any(c.name == owner for c in setup.selection.collections):
            return None
        may_be_wanted, typos = self.guards.about_entry(receipt.kind, receipt.scope, owner, key)
        for typo in typos:
            self._report(typo)
        # A stage cannot delete what is live.
        if may_be_wanted or any(setup.target.write_path(path) != path and setup.disk.exists(path) for path in paths):
            return None
        return [
            setup.target.write_path(path)
            for path in paths
            if setup.disk.exists(setup.target.write_path(path)) and not self._is_taken(path)
        ]

    def _is_taken(self, path: str) -> bool:
        """Say whether another claim now has this file. A name in another case may or may not be the same file here."""
        setup = self._setup
        others = (other for claim in self.claims_on(path) if claim.applies for other in claim.paths)
        return setup.disk.respelled(setup.target.write_path(path)) in (
            setup.disk.respelled(setup.target.write_path(other)) for other in others
        )


@memoised(version="search_version", is_saved=False)
def _reserved_paths(installation: Installation) -> dict[str, list[str]]:
    """List the installation's own files and directories, and all directories above them, by their folded names."""
    paths = [root.directory for root in installation.roots] + [installation.layout.config_dir]
    for scope in installation.main, installation.user:
        paths += [*scope.destinations.values(), scope.pkgs, scope.links, scope.collects, *scope.receipts.values()]
        paths.append(child(scope.share, "info-cache.rktd"))
    paths += [
        child(folder, name) for folder in (installation.main.bin, installation.main.lib) for name in _RACKET_FILES
    ]
    paths += installation.racket.compiled_roots if installation.racket else ()
    reserved: dict[str, list[str]] = {}
    for path in paths:
        while path not in (alike := reserved.setdefault(folded(path), [])):
            alike.append(path)
            path = os.path.dirname(path)
    return reserved
