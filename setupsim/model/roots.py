"""Where collections are looked for: collection roots and links."""

import os
from collections.abc import Iterator
from typing import NamedTuple

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.notation.regexps import RegexpError, matches
from setupsim.core.notation.values import Regexp, Symbol
from setupsim.core.notation.writer import brief
from setupsim.core.paths import child
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FOLDER
from setupsim.model.packages import Package
from setupsim.model.rktd import decode_path, read_data


class Root(NamedTuple):
    """A directory of collections or, with a `name`, one collection."""

    directory: str
    name: str | None
    is_user: bool
    lower: bool  # in a layer below the one that is being set up
    links_file: str | None = None

    def collections(self, disk: Disk) -> Iterator[tuple[str, str]]:
        if self.name:
            yield self.name, self.directory
            return
        for name, kind in disk.entries(self.directory).items():
            if kind == FOLDER and not name.endswith((".git", ".svn")):
                yield name, child(self.directory, name)


def root_of(package: Package, links_file: str | None = None) -> Root:
    return Root(package.directory, package.collection, is_user=True, lower=False, links_file=links_file)


def read_links(disk: Disk, file: str, version: str) -> list[tuple[str | None, str]]:
    """Read the links that apply to this version, each a collection name (None for a root) and a directory."""

    def damaged(problem: str) -> SetupError:
        return SetupError(Place(file, 1, 0).error("damaged-file", problem, "repair it with: raco link --repair"))

    entries = read_data(disk, file, ())
    if not isinstance(entries, tuple):
        raise damaged("the content is not a list of links")
    links: list[tuple[str | None, str]] = []
    for entry in entries:
        match entry:
            case (str() | Symbol(name="root" | "static-root") as name, path, *versions) if len(versions) <= 1:
                directory = decode_path(path, os.path.dirname(file))
            case _:
                directory = None
        if not directory or not all(isinstance(pattern, Regexp) for pattern in versions):
            raise damaged(f"{brief(entry)} is not a link")
        try:
            if all(matches(pattern, version) for pattern in versions):
                links.append((name if isinstance(name, str) else None, directory))
        except RegexpError as error:
            raise damaged(str(error)) from None
    return links
