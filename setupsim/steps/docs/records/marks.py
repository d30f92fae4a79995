"""What a manual was when setupsim had it rendered. It is a mark in its stamp, which gets its first page's time."""

import json
from contextlib import suppress
from typing import Any, NamedTuple

from setupsim.core.marks import marks_in, with_marks
from setupsim.fs.traces import Trace

STAMP = "stamp.sxref"
FIRST_PAGE = "index.html"
_TOPIC = "rendering"


class ManualNote(NamedTuple):
    """Files go by their digests."""

    files: dict[str, str]  # its own, by name
    originals: dict[str, list[str]]  # of its images and the like, by the name of their copy
    missing: list[str]  # the files that its pages name and that were not there even then
    inputs: Trace  # what it read while it ran
    warnings: list[str]  # that Scribble printed
    listed: str = ""  # stands for the info fields that it shows, if it is a start page or the like
    place: str = ""  # stands for where it and its inputs were, if it has any

    @classmethod
    def from_json(cls, fields: list[Any]) -> "ManualNote":
        note = cls(*fields)
        return note._replace(inputs=Trace(note.inputs))

    def added_to(self, stamp: bytes) -> bytes:
        """Give the content of a stamp. Where the builder has left none, it is one that fits no bytecode."""
        return with_marks(stamp or b'("" "" "")', {_TOPIC: json.dumps(self)})


def note_in(stamp: bytes) -> ManualNote | None:
    with suppress(ValueError):
        match json.loads(marks_in(stamp).get(_TOPIC, "")):
            case [dict(), dict(), list(), dict(), list(), str(), *place] as fields if len(place) <= 1:
                return ManualNote.from_json(fields)
    return None
