"""Where Racket looks for collections, in order."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from setupsim.core.diagnostics import Diagnostic, Place, SetupError
from setupsim.core.paths import is_within
from setupsim.fs.disk import Disk
from setupsim.model.info.fields import is_collection_name
from setupsim.model.layout import Layout
from setupsim.model.probe import Racket
from setupsim.model.roots import Root, read_links


class SearchPath(NamedTuple):
    roots: list[Root]
    tops: dict[str, list[str]]  # the directories of each top-level collection
    diagnostics: list[Diagnostic]
    # Collections that may exist though they were not found, by scope name. "" stands for any collection.
    unreachable: set[tuple[str, str]]

    def links_table(self) -> tuple[tuple[str | bytes, ...], ...] | None:
        """Give the argument of the drivers' `links-table`. There is none if a name could not be required."""
        tops = {name: folders for name, folders in self.tops.items() if not name.startswith(".")}  # such as .github
        if not all(map(is_collection_name, tops)):
            return None
        return tuple((name, *map(os.fsencode, folders)) for name, folders in tops.items())


def tops_of(disk: Disk, roots: list[Root]) -> dict[str, list[str]]:
    tops: dict[str, list[str]] = {}
    for root in roots:
        with suppress(OSError):  # which is reported when its collections are read
            for name, directory in root.collections(disk):
                tops.setdefault(name, []).append(directory)
    return tops


class Searcher(NamedTuple):
    """Reads the collection roots and links files of both scopes."""

    disk: Disk
    layout: Layout
    racket: Racket | None
    prefix: str | None

    def search_path(self) -> SearchPath:
        layout = self.layout
        found = SearchPath([], {}, [], set())
        main_paths = layout.search("collects-search-dirs", layout.main.collects)
        main_links = layout.search("links-search-files", layout.main.links)
        paths = self.racket.collection_paths if self.racket and not self.prefix else [layout.user.collects, *main_paths]
        roots = [
            Root(
                path,
                name=None,
                is_user=path not in main_paths,
                lower=path in main_paths and self._is_lower(path, main_links),
            )
            for path in paths
        ]
        for file in dict.fromkeys([layout.user.links, *main_links]):
            roots += self._linked(file, found, is_user=file not in main_links)
        found.roots.extend(dict.fromkeys(roots))
        found.tops.update(tops_of(self.disk, found.roots))
        return found

    def _is_lower(self, root: str, links_files: list[str]) -> bool:
        """Say whether a collection root is in a lower layer. It belongs to the layer whose links file is nearest."""
        if self.prefix:
            return not is_within(root, self.prefix)

        def distance(file: str) -> int:
            same_drive = os.path.splitdrive(file)[0] == os.path.splitdrive(root)[0]
            return os.path.relpath(file, root).count(os.sep) if same_drive else sys.maxsize

        return min([self.layout.main.links, *links_files], key=distance) != self.layout.main.links

    def _linked(self, file: str, found: SearchPath, *, is_user: bool) -> Iterator[Root]:
        scope = self.layout.user if is_user else self.layout.main
        try:
            links = read_links(self.disk, file, self.racket.version if self.racket else "")
        except SetupError as error:
            found.diagnostics.append(error.diagnostic)
            found.unreachable.add((scope.name, ""))
            return
        for name, directory in sorted(links, key=lambda link: link[0] is None):
            exists = self.disk.is_dir(directory)
            is_borrowed = bool(self.prefix and not is_within(directory, self.prefix))
            lower = is_borrowed if is_user else file != self.layout.main.links
            if exists:
                yield Root(directory, name, is_user, lower, file)
            if not lower and not (exists and self._has_entries(directory)):  # as a mount point has none
                found.unreachable.add((scope.name, name or ""))
                link = f"the link for {name}" if name else "the link"
                state = "empty" if exists else "missing"
                message = f"{link} leads to {directory}, which is {state}"
                advice = "what it installed is kept until you remove the link, with raco pkg remove or raco link -r"
                found.diagnostics.append(Place(file).warning("missing-link", message, advice))

    def _has_entries(self, directory: str) -> bool:
        with suppress(OSError):
            return bool(self.disk.entries(directory))
        return True
