"""Guards against tidying or replacing files when a declaration may be missing by accident."""

from collections.abc import Iterable

from setupsim.core.diagnostics import Diagnostic
from setupsim.core.notation.values import equal
from setupsim.model.collections import Collection
from setupsim.model.info.known_fields import ACTING, misspellings
from setupsim.model.installation import Installation
from setupsim.model.scopes import Scope


class TidyingGuards:
    """Says when a missing declaration may only be an unreadable or misspelled one."""

    def __init__(
        self,
        installation: Installation,
        invalid: Iterable[tuple[str, Collection]] = (),
        lost: Iterable[tuple[str, object]] = (),
    ) -> None:
        """`invalid` has kinds of file, each with a collection whose declaration of them is invalid.

        `lost` has the collection and receipt key of each declaration whose file does not exist.
        """
        self._installation = installation
        self._lost = list(lost)
        self._invalid = {(kind, collection.scope.name, collection.name) for kind, collection in invalid}
        unread = {(c.scope.name, c.name) for c in installation.collections if c.problem or c.info.has_runaway_comment}
        self._unread = unread | installation.unreachable

    def is_unreadable(self, kind: str, scope: Scope, owner: str) -> bool:
        """Say whether a collection may declare things that we cannot see."""
        parts = owner.split("/")
        above = ("/".join(parts[:end]) for end in range(len(parts) + 1))
        return (kind, scope.name, owner) in self._invalid or any((scope.name, name) in self._unread for name in above)

    def about_entry(self, kind: str, scope: Scope, owner: str, key: object) -> tuple[bool, list[Diagnostic]]:
        """Say whether a receipt's entry may still be wanted, and return warnings that no other step gives."""
        # A lost file is a mistyped name, or that of a collection which has changed its scope or field.
        if self.is_unreadable(kind, scope, owner) or any(name == owner or equal(k, key) for name, k in self._lost):
            return True, []
        infos = (c.info for c in self._installation.collections if c.name == owner)
        typos = [typo for info in infos for typo in misspellings(info, ACTING)]
        return bool(typos), [s._replace(advice=f"{s.advice}; until then, {owner} is not tidied") for s in typos]

    def about_manuals(self, places: Iterable[tuple[str, ...]], *, any_wrong: bool) -> tuple[bool, list[Diagnostic]]:
        """Say whether any manual may still be wanted, with warnings. Nothing shows which collection one came from.

        `places` has, for each manual that is declared, where it could be.
        """
        if any_wrong or self._unread:
            return True, []
        infos = (collection.info for collection in self._installation.collections)
        typos = [typo for info in infos for typo in misspellings(info, ("scribblings",))]
        return bool(typos) or not all(any(map(self._installation.disk.exists, paths)) for paths in places), typos
