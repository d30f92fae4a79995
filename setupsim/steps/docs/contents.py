"""The table of contents and the release notes, as the start page lists them."""

import html
import math
import re
from fractions import Fraction
from itertools import groupby

from setupsim.core.actions import Category, ReleaseNote
from setupsim.core.notation.reader import decode
from setupsim.core.notation.values import Symbol
from setupsim.core.paths import child, resolve
from setupsim.fs.disk import Disk
from setupsim.model.info.scribblings import Entry, Note
from setupsim.model.installation import Installation
from setupsim.model.releases import Feature, Release
from setupsim.steps.docs.records.manual import Manual

_NAMED = "(categories named by a string)"
_FAMILIES = "(other families' sections)"
_ORDER = (
    *("getting-started", "tutorial", "core", "racket-core", "teaching", "language", "tool", "gui-library"),
    *("net-library", "parsing-library", "tool-library", "foreign", "interop", "drracket-plugin", "other-library"),
    *(_NAMED, "library", _FAMILIES, "experimental", "legacy", "other"),
)
_ADDED = {
    "drracket-plugin": Feature.PLUGIN_CATEGORY,
    "core": Feature.FAMILY_SECTIONS,
    "other-library": Feature.FAMILY_SECTIONS,
}
_RACKET = "Racket"
_RACKETS_OWN = "racket-core", "language", "teaching"
_OF_NO_FAMILY = (*_RACKETS_OWN, "experimental", "legacy", "other")
_TITLE = re.compile(r"@title(?:\[(?:[^][]|\[[^][]*+\])*+\])?\{((?:[^{}]|\{[^{}]*+\})*+)\}|<title>([^<]*)</title>")

_Heading = tuple[tuple[object, ...], str]  # what it is sorted by, and its name


def table_of_contents(installation: Installation, manuals: list[Manual]) -> tuple[Category, ...]:
    release = installation.release
    family = installation.layout.config.get(Symbol("main-language-family"))
    main = family if isinstance(family, str) and release.has(Feature.FAMILY_SECTIONS) else _RACKET
    headings: dict[_Heading, list[Manual]] = {}
    for manual in manuals:
        if manual.entry.category not in (Symbol("omit"), Symbol("omit-start")):
            headings.setdefault(_heading(manual.entry, release, main), []).append(manual)
    return tuple(Category(name, _groups(installation, headings[rank, name])) for rank, name in sorted(headings))


def _heading(entry: Entry, release: Release, main: str) -> _Heading:
    order: tuple[str, ...] = _ORDER
    if main != _RACKET:
        others = [name for name in order if name not in _RACKETS_OWN]
        cut = others.index("library") + 1
        order = *others[:cut], *_RACKETS_OWN, *others[cut:]
    if isinstance(entry.category, str):
        section = _NAMED
        name = entry.category
    else:
        name = entry.category.name
        section = name = name if name in _ORDER and (name not in _ADDED or release.has(_ADDED[name])) else "library"
    families = (entry.families if release.has(Feature.FAMILY_SECTIONS) else None) or (_RACKET,)
    if main in families or section in _OF_NO_FAMILY:
        return (order.index(section),), name
    if (families[0], section) == (_RACKET, "core"):
        return (order.index("racket-core"),), "racket-core"
    within = _ORDER.index("other-library" if section == _NAMED else section)
    return (order.index(_FAMILIES), families[0] != _RACKET, families[0], within), f"{families[0]} {name}"


def _groups(installation: Installation, manuals: list[Manual]) -> tuple[tuple[str, ...], ...]:
    def decade(manual: Manual) -> float:
        position = manual.entry.position
        return (
            position
            if isinstance(position, float) and not math.isfinite(position)
            else math.trunc(Fraction(position) / 10)
        )

    def sorted_title(manual: Manual) -> str:
        title = _title(installation.disk, manual)
        if installation.release.has(Feature.FAMILY_SECTIONS):
            title = re.sub("(?:The|A|An) ", "", title, count=1)
        return title.casefold()

    # The page lists higher sort numbers first.
    ordered = sorted(manuals, key=lambda manual: (-manual.entry.position, sorted_title(manual)))
    return tuple(tuple(manual.name for manual in group) for _, group in groupby(ordered, decade))


def _title(disk: Disk, manual: Manual) -> str:
    """Find a manual's title, as far as its text, or else its rendered page, shows it."""

    def read(path: str) -> str:
        found = _TITLE.search(decode(disk.read(path)))
        text = found and (re.sub(r"@[\w-]*|[][{}|]", "", found[1]) if found[1] else html.unescape(found[2] or ""))
        return " ".join((text or "").split())

    files = filter(disk.is_file, (manual.source, child(manual.destination, "index.html")))
    return next(filter(None, (disk.derive("title", file, read) for file in files)), manual.name)


def release_note(note: Note, directory: str) -> ReleaseNote:
    return ReleaseNote(note.label, resolve(directory, note.path), tuple(release_note(n, directory) for n in note.notes))
