"""What differs between Racket's releases. No other file compares Racket's versions."""

import re
from enum import Enum
from functools import cache
from typing import NamedTuple

KNOWN = (
    *("8.7", "8.8", "8.9", "8.10", "8.11", "8.11.1", "8.12", "8.13", "8.14", "8.15", "8.16", "8.17", "8.18"),
    *("9.0", "9.1", "9.2", "9.3"),
)


class Feature(Enum):
    """Each feature has the first release that has it, and a description."""

    ZIP_KEEPS_MODES = "8.8", "raco pkg keeps the modes of a zip archive's files"
    INVALID_VERSION_FAILS = "8.9", "an invalid version fails the dependency check"
    INFO_DOMAIN_ROOT = "8.11", "the setting info-domain-root"
    PLUGIN_CATEGORY = "8.11", "the category drracket-plugin"
    STAMP_COVERS_RENDERER = "8.12", "a change to the renderer makes manuals stale"
    CATEGORY_FAMILIES = "8.15", "a category's list of language families"
    MOVED_FILE_STAYS_IN_LAYER = "8.16", "a moved file stays in its layer though a lower one has that name"
    GUI_BIN_MARKER = "8.18", "a script that starts a macOS application is marked as one"
    RECOMPILE_CACHE = "8.18", "--recompile-cache"
    DEPENDS_FAMILY = "9.1", "the flag depends-family"
    LANGUAGE_FAMILY = "9.1", "language-family"
    DOC_INDEX_FIELDS = "9.1", "main-doc-index or user-doc-index"
    FAMILY_SECTIONS = "9.1", "the start page has core, and a section for each language family"
    INDEXES_IN_USER_DOC = "9.1", "a user's depends-all manual goes to the user's doc directory"
    INDEXES_UNCHECKED = "9.1", "the dependency check leaves out depends-all manuals"
    SUPPLANT = "9.1", "a manual may supplant another's page"
    UNSYNCED_MARKER = "9.3", "unsynced.rktd has a manual indexed"
    DESTINATION_LIST = "9.3", "the builder takes a list of kinds and directories"
    DOC_MARKDOWN = "9.3", "--doc-markdown"
    ONLY_EXTRA_DOCS = "9.3", "--only-extra-docs"

    def __init__(self, since: str, subject: str) -> None:
        self.since = since
        self.subject = subject


class Release(NamedTuple):
    """A version of Racket, and what it can do."""

    version: str = KNOWN[-1]  # where there is no Racket to ask, the newest is assumed

    def has(self, feature: Feature) -> bool:
        return _numbers(self.version) >= _numbers(feature.since)

    @property
    def is_too_old(self) -> bool:
        return _numbers(self.version) < _numbers(KNOWN[0])

    @property
    def is_unknown(self) -> bool:
        """Say whether it is newer than the table, so that what looks wrong may only be new."""
        return _numbers(self.version) > _numbers(KNOWN[-1])

    @classmethod
    def oldest_from(cls, bound: str) -> "Release":
        """Find the first release that a `#:version` admits. Bounds often name a build between two releases."""
        return cls(next((version for version in KNOWN if _numbers(version) >= _numbers(bound)), bound))


@cache
def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall("[0-9]+", version)))
