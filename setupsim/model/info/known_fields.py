"""The fields that Racket's tools read, and guessing which one an unknown field was meant to be."""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher
from functools import cache

from setupsim.core.diagnostics import Diagnostic
from setupsim.model.info.file import Info

FAMILIES = "gracket", "mred", "racket", "mzscheme"
COPYING = tuple(f"{verb}-{noun}" for verb in ("copy", "move") for noun in ("foreign-libs", "shared-files"))
# Setup acts on these in a collection, and nowhere else.
ACTING = (
    *("scribblings", "release-note-files", "copy-man-pages", "move-man-pages", *COPYING),
    *(f"{family}-launcher-names" for family in FAMILIES),
    *("install-collection", "pre-install-collection", "post-install-collection", "raco-commands"),
)
COLLECTION = (
    *ACTING,
    *(f"{family}-launcher-{part}" for family in FAMILIES for part in ("libraries", "flags")),
    *("install-platform", "assume-virtual-sources", "virtual-sources", "clean", "compile-omit-paths"),
    *("compile-omit-files", "compile-include-files", "module-suffixes", "doc-module-suffixes"),
    *("main-doc-index", "user-doc-index"),
)
# These are read at a package's root, and nowhere else.
DEPENDENCIES = "deps", "build-deps", "implies", "update-implies", "setup-collects"
PACKAGE = (*DEPENDENCIES, "collection", "version", "license", "distribution-preference", "package-content-state")
_OTHER_TOOLS = (
    *("name", "pkg-desc", "pkg-authors", "pkg-name", "pkg-tags", "rendered-scribblings", "language-family"),
    *("test-omit-paths", "test-include-paths", "test-command-line-arguments", "test-timeouts", "test-responsibles"),
    *("test-lock-names", "test-randoms", "test-ignore-stderrs", "compile-subcollections"),
    *(f"{state}-{verb}-files" for state in ("source", "binary", "binary-lib") for verb in ("omit", "keep")),
    *(f"{prefix}tool{part}" for prefix in ("", "drracket-") for part in ("s", "-names", "-icons", "-urls")),
)
_SYNONYMS = {
    "depends": "deps",
    "dependencies": "deps",
    "build-depends": "build-deps",
    "build-dependencies": "build-deps",
}


def is_helper(info: Info, field: str) -> bool:
    """Say whether another definition uses it."""
    code = re.sub(r'"(?:[^"\\]|\\.)*+"|;.*', "", info.text)
    return len(re.findall(rf"(?<![^\s()\[\],@]){re.escape(field)}(?![^\s()\[\]])", code)) > 1


def misspellings(info: Info, among: tuple[str, ...] = COLLECTION + PACKAGE) -> Iterator[Diagnostic]:
    for field in info.fields:
        meant = _intended(field)
        if meant in among and not is_helper(info, field):
            message = f"nothing reads {field}, which looks like a misspelling of {meant}"
            yield info.place(field).warning("misspelled-field", message, f"rename it to {meant}")


@cache
def _intended(field: str) -> str | None:
    """Find the field of setup or of packages that this one is a likely misspelling of."""
    if field in COLLECTION + PACKAGE + _OTHER_TOOLS:
        return None
    plain = field.lower().replace("_", "-")
    nearest = min(COLLECTION + PACKAGE, key=lambda known: _distance(plain, known))
    close = _distance(plain, nearest) <= (1 if len(nearest) < 11 else 2)
    # A short word is one letter from many others, so only a typo at its end, or two swapped letters, counts.
    likely = len(nearest) > 5 or plain.startswith(nearest[:-1]) or sorted(plain) == sorted(nearest)
    return _SYNONYMS.get(plain) or (nearest if close and likely else None)


def _distance(left: str, right: str) -> int:
    if abs(len(left) - len(right)) > 2:
        return len(left) + len(right)
    edits = [
        max(i2 - i1, j2 - j1)
        for tag, i1, i2, j1, j2 in SequenceMatcher(None, left, right).get_opcodes()
        if tag != "equal"
    ]
    swapped = edits == [1, 1] and sorted(left) == sorted(right)
    return 1 if swapped else sum(edits)
