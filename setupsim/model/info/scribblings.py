"""The `scribblings` and `release-note-files` fields."""

import os
from typing import NamedTuple, TypeGuard

from setupsim.core.diagnostics import SetupError
from setupsim.core.notation.values import Real, Symbol, is_integer, is_real
from setupsim.core.notation.writer import brief
from setupsim.core.paths import is_plain_name, without_suffix
from setupsim.model.info import fields
from setupsim.model.info.file import Info
from setupsim.model.releases import Feature, Release

FLAGS = (
    *("multi-page", "main-doc", "user-doc", "depends-all", "depends-all-main", "depends-all-user", "always-run"),
    *("no-depend-on", "main-doc-root", "user-doc-root", "keep-style", "no-search", "every-main-layer"),
    "depends-family",
)
_ITEMS = None, (), (Symbol("library"),), False, 1, 0  # of an entry, as they are when left off


class Entry(NamedTuple):
    """One manual, as a `scribblings` field declares it."""

    source: str
    flags: tuple[str, ...]
    category: Symbol | str
    position: Real
    name: str
    out_count: int
    order: Real
    families: tuple[str, ...] | None = None
    unknown: str = ""  # what a Racket newer than any that we know may have added

    @property
    def needs(self) -> list[Feature]:
        used = {
            Feature.DEPENDS_FAMILY: "depends-family" in self.flags,
            Feature.CATEGORY_FAMILIES: self.families is not None,
        }
        return [feature for feature, is_used in used.items() if is_used]


class Note(NamedTuple):
    label: str
    path: str
    order: int = 0
    notes: tuple["Note", ...] = ()


def scribblings(info: Info, release: Release) -> list[Entry]:
    def as_entry(value: object) -> tuple[object, ...] | None:
        return value if isinstance(value, tuple) and value and (len(value) <= 6 or release.is_unknown) else None

    what = 'entries, each a list of 1 to 6 items such as ("greet.scrbl" ())'
    read = _newer_entry if release.is_unknown else _entry
    entries = [read(info, entry) for entry in fields.many(info, "scribblings", as_entry, what)]
    for entry in entries:
        for feature in entry.needs:
            if not release.has(feature):
                needs = f"{feature.subject} needs Racket {feature.since}"
                message = f"in scribblings, {needs}, and this is {release.version}"
                raise info.field_error("scribblings", message, "remove it, or use a newer Racket", "needs-newer-racket")
    return entries


def _newer_entry(info: Info, entry: tuple[object, ...]) -> Entry:
    """Read the parts of an entry that we know, and leave the rest for the builder to check."""
    parts = [*entry[:6], *_ITEMS[len(entry) :]]
    unknown = list(entry[6:])
    if isinstance(parts[1], tuple):
        unknown += [flag for flag in parts[1] if not _is_flag(flag)]
        parts[1] = tuple(filter(_is_flag, parts[1]))
    try:
        _entry(info, (parts[0], (), parts[2]))
    except SetupError:
        unknown.append(parts[2])
        parts[2] = _ITEMS[2]
    return _entry(info, tuple(parts))._replace(unknown=" ".join(map(brief, unknown)))


def _is_flag(value: object) -> TypeGuard[Symbol]:
    return isinstance(value, Symbol) and value.name in FLAGS


def _entry(info: Info, entry: tuple[object, ...]) -> Entry:
    def invalid(part: str, value: object, expected: str) -> Exception:
        return info.field_error("scribblings", f"in scribblings, the {part} {brief(value)} must be {expected}")

    source, flags, category, name, out_count, order = entry + _ITEMS[len(entry) :]
    if not isinstance(source, str) or not fields.as_relative_path(source):
        raise invalid("source", source, "a relative path, as a string")
    if not isinstance(flags, tuple):
        raise invalid("flags", flags, "a list, such as (multi-page)")
    for flag in flags:
        if flag is Symbol("depend-family"):
            raise invalid("flag", flag, "spelled depends-family, whatever Racket's manual says")
        if not _is_flag(flag):
            raise invalid("flag", flag, "one of " + ", ".join(FLAGS))
    if not isinstance(category, tuple) or not 1 <= len(category) <= 3:
        raise invalid("category", category, "a list, such as (library) or (tool 10)")
    label, position, families = category + (None, 0, None)[len(category) :]
    if not isinstance(label, Symbol | str):
        raise invalid("category name", label, "a symbol or a string")
    if not is_real(position):
        raise invalid("category's sort number", position, "a real number")
    if families is not None and fields.as_list(families, fields.as_string) is None:
        raise invalid("category's language families", families, "a list of strings")
    if name is False:
        name = without_suffix(os.path.basename(source))
        if not is_plain_name(name):
            raise invalid("source", source, "a file")
    elif not isinstance(name, str) or "/" in name or not fields.is_collection_name(name):
        raise invalid("name", name, "#f, or a string of ASCII letters, digits, -, + and _")
    if not is_integer(out_count) or out_count < 1:
        raise invalid("out-k", out_count, "a positive exact integer")
    if not is_real(order):
        raise invalid("order-n", order, "a real number")
    return Entry(source, tuple(flag.name for flag in flags), label, position, name, out_count, order, families)


def release_notes(info: Info) -> list[Note]:
    return fields.many(info, "release-note-files", _as_note, 'notes such as ("Greet" "HISTORY.txt" 0 ())')


def _as_note(value: object) -> Note | None:
    if not isinstance(value, tuple) or not 2 <= len(value) <= 4:
        return None
    label, path, order, others = value + (None, None, 0, ())[len(value) :]
    text = fields.as_path(path)
    notes = fields.as_list(others, lambda note: _as_note(note) if isinstance(note, tuple) and len(note) == 2 else None)
    if isinstance(label, str) and text and is_integer(order) and notes is not None:
        return Note(label, text, order, tuple(notes))
    return None
