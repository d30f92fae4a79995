"""Marks: setupsim's metadata, stored in comments at the end of Racket's own files, which Racket ignores.

A mark is a line with a topic, a version and a text. It moves with its file, and is lost when the file is rebuilt.
"""

import re

_START = b"\n;; setupsim "
_MARK = re.compile(_START + rb"(\w+) 1 (.*)")


def marks_in(data: bytes) -> dict[str, str]:
    return {topic.decode(): text.decode(errors="replace").strip() for topic, text in _MARK.findall(data)}


def without_marks(data: bytes) -> bytes:
    return data.partition(_START)[0]


def with_marks(data: bytes, marks: dict[str, str]) -> bytes:
    """Put `marks` in place of those that `data` has. An empty one is left out."""
    lines = (_START + f"{topic} 1 {text}".encode() for topic, text in marks.items() if text)
    return without_marks(data).rstrip() + b"".join(lines) + b"\n"
