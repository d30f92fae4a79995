"""The `scribblings` and `release-note-files` fields."""

import os
from typing import NamedTuple

from setupsim.info import fields
from setupsim.info.file import Info
from setupsim.notation.values import Box, Real, Symbol, is_integer, is_real
from setupsim.notation.writer import brief
from setupsim.paths import is_plain_name, without_suffix

FLAGS = (
    *("multi-page", "main-doc", "user-doc", "depends-all", "depends-all-main", "depends-all-user", "always-run"),
    *("no-depend-on", "main-doc-root", "user-doc-root", "keep-style", "no-search", "every-main-layer"),
    "depend-family",
)


class Entry(NamedTuple):
    source: str
    flags: tuple[str, ...]
    category: Symbol | str
    position: Real
    name: str
    out_count: int
    order: Real


class Note(NamedTuple):
    label: str
    path: str
    order: int = 0
    notes: tuple["Note", ...] = ()


def scribblings(info: Info) -> list[Entry]:
    def as_entry(value: object) -> tuple[object, ...] | None:
        return value if isinstance(value, tuple) and 1 <= len(value) <= 6 else None

    what = 'entries, each a list of 1 to 6 items such as ("greet.scrbl" ())'
    return [_entry(info, entry) for entry in fields.many(info, "scribblings", as_entry, what)]


def _entry(info: Info, entry: tuple[object, ...]) -> Entry:
    def wrong(part: str, value: object, expected: str) -> Exception:
        return info.wrong("scribblings", f"in scribblings, the {part} {brief(value)} must be {expected}")

    source, flags, category, name, out_count, order = (
        entry + (None, (), (Symbol("library"),), False, 1, 0)[len(entry) :]
    )
    if not isinstance(source, str) or not fields.as_relative_path(source):
        raise wrong("source", source, "a relative path, as a string")
    if not isinstance(flags, tuple):
        raise wrong("flags", flags, "a list, such as (multi-page)")
    for flag in flags:
        if not isinstance(flag, Symbol) or flag.name not in FLAGS:
            raise wrong("flag", flag, "one of " + ", ".join(FLAGS))
    if not isinstance(category, tuple) or not 1 <= len(category) <= 3:
        raise wrong("category", category, "a list, such as (library) or (tool 10)")
    label, position, families = category + (None, 0, ())[len(category) :]
    if isinstance(label, Box) and isinstance(label.content, str):
        label = label.content
    if not isinstance(label, Symbol | str):
        raise wrong("category name", label, "a symbol or a string")
    if not is_real(position):
        raise wrong("category's sort number", position, "a real number")
    if fields.as_list(families, fields.as_string) is None:
        raise wrong("category's language families", families, "a list of strings")
    if name is False:
        name = without_suffix(os.path.basename(source))
        if not is_plain_name(name):
            raise wrong("source", source, "a file")
    elif not isinstance(name, str) or "/" in name or not fields.is_collection_name(name):
        raise wrong("name", name, "#f, or a string of ASCII letters, digits, -, + and _")
    if not is_integer(out_count) or out_count < 1:
        raise wrong("out-k", out_count, "a positive exact integer")
    if not is_real(order):
        raise wrong("order-n", order, "a real number")
    return Entry(source, tuple(flag.name for flag in flags), label, position, name, out_count, order)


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
