"""One manual of a collection."""

from typing import NamedTuple

from setupsim.core.paths import child, resolve
from setupsim.model.collections import Collection
from setupsim.model.info.scribblings import Entry

DEPENDS_ALL = "depends-all", "depends-all-main", "depends-all-user"
ManualKey = tuple[tuple[str, str], str, str]


class Manual(NamedTuple):
    """An entry of `scribblings`, with its source and its destination."""

    entry: Entry
    collection: Collection
    source: str
    destination: str
    under_main: bool
    inherited: bool  # a lower layer has rendered it

    @property
    def name(self) -> str:
        return self.entry.name

    @property
    def key(self) -> ManualKey:
        return self.collection.key, self.source, self.name

    def has(self, *flags: str) -> bool:
        return any(flag in self.entry.flags for flag in flags)

    @property
    def is_root(self) -> bool:
        """Return whether its destination is a whole documentation directory."""
        return self.has("main-doc-root", "user-doc-root")

    @property
    def pre_rendered_folder(self) -> str:
        """Return the folder in which its package would ship it pre-rendered."""
        return resolve(self.collection.directory, "doc", self.name)

    @property
    def cross_reference_files(self) -> list[str]:
        return [child(self.destination, f"out{index}.sxref") for index in range(min(self.entry.out_count, 1000) + 1)]

    def depends_on(self, other: "Manual") -> bool:
        """Return whether its flags alone make it depend on `other`."""
        if other is self or other.has("no-depend-on"):
            return False
        if self.has("depends-all-main"):
            return other.under_main
        return not other.under_main if self.has("depends-all-user") else self.has("depends-all")
