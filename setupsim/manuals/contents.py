"""The table of contents and the release notes, as the start page lists them."""

import math
from fractions import Fraction
from itertools import groupby

from setupsim.info.scribblings import Note
from setupsim.manuals.catalogue import Manual
from setupsim.paths import resolve
from setupsim.plan import Category, ReleaseNote

_NAMED = "(categories named by a string)"
_ORDER = (
    *("getting-started", "core", "racket-core", "teaching", "language", "tool", "gui-library", "net-library"),
    *("parsing-library", "tool-library", "interop", "drracket-plugin", _NAMED, "library", "legacy", "experimental"),
    "other",
)


def table_of_contents(manuals: list[Manual]) -> tuple[Category, ...]:
    headings: dict[tuple[int, str], list[Manual]] = {}
    for manual in manuals:
        category = manual.entry.category
        if isinstance(category, str):
            headings.setdefault((_ORDER.index(_NAMED), category), []).append(manual)
        elif category.name not in ("omit", "omit-start"):
            name = category.name if category.name in _ORDER else "library"
            headings.setdefault((_ORDER.index(name), name), []).append(manual)
    return tuple(Category(name, _groups(headings[rank, name])) for rank, name in sorted(headings))


def _groups(manuals: list[Manual]) -> tuple[tuple[str, ...], ...]:
    def decade(manual: Manual) -> float:
        position = manual.entry.position
        return (
            position
            if isinstance(position, float) and not math.isfinite(position)
            else math.trunc(Fraction(position) / 10)
        )

    # The page lists higher sort numbers first.
    ordered = sorted(manuals, key=lambda manual: (-manual.entry.position, manual.name.casefold()))
    return tuple(tuple(manual.name for manual in group) for _, group in groupby(ordered, decade))


def release_note(note: Note, directory: str) -> ReleaseNote:
    return ReleaseNote(note.label, resolve(directory, note.path), tuple(release_note(n, directory) for n in note.notes))
