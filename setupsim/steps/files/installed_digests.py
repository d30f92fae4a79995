"""The digests of the files that setup has installed. Receipts carry them in comments, where Racket does not look."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress

_MARK = b";; setupsim contents 1 "


def line_start(key: str) -> bytes:
    """Give the beginning of the line for one of a receipt's entries. `key` is the entry's key, as Racket writes it."""
    return _MARK + json.dumps([key]).removesuffix("]").encode()


def contents_line(key: str, digests: Iterable[str]) -> bytes:
    return _MARK + json.dumps([key, *sorted(digests)]).encode()


def encode_contents(contents: Mapping[str, frozenset[str]]) -> bytes:
    return b"".join(contents_line(key, contents[key]) + b"\n" for key in sorted(contents))


def decode_contents(data: bytes) -> dict[str, frozenset[str]]:
    contents = {}
    for line in data.splitlines():
        if not line.startswith(_MARK):
            continue
        with suppress(ValueError):
            match json.loads(line.removeprefix(_MARK)):
                case [str(key), *digests]:
                    contents[key] = frozenset(map(str, digests))
    return contents
