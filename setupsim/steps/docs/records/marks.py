"""setupsim's note of a manual's last rendering. It is stored in the stamp file, which gets the first page's time."""

import json
from contextlib import suppress
from typing import Any, NamedTuple

from setupsim.core.marks import marks_in, with_marks
from setupsim.fs.traces import Trace

STAMP = "stamp.sxref"
FIRST_PAGE = "index.html"
_TOPIC = "rendering"


class ManualNote(NamedTuple):
    """The inputs and outputs of one rendering. Files are identified by their digests."""

    files: dict[str, str]  # its own, by name
    originals: dict[str, list[str]]  # of its images and the like, by the name of their copy
    missing: list[str]  # the files that its pages name and that were not there even then
    inputs: Trace  # what it read while it ran
    warnings: list[str]  # that Scribble printed
    listed: str = ""  # a hash of the info fields that it shows, for a start page or similar
    place: str = ""  # a hash of its location and that of its inputs, if it has any

    @classmethod
    def from_json(cls, fields: list[Any]) -> "ManualNote":
        note = cls(*fields)
        return note._replace(inputs=Trace(note.inputs))

    def added_to(self, stamp: bytes) -> bytes:
        """Return a stamp's content with this note. A missing stamp becomes one that matches no bytecode."""
        return with_marks(stamp or b'("" "" "")', {_TOPIC: json.dumps(self)})


def note_in(stamp: bytes) -> ManualNote | None:
    with suppress(ValueError):
        match json.loads(marks_in(stamp).get(_TOPIC, "")):
            case [dict(), dict(), list(), dict(), list(), str(), *place] as fields if len(place) <= 1:
                return ManualNote.from_json(fields)
    return None
