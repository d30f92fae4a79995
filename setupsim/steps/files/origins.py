"""Where an installed file came from. Receipts carry this in comments after their table, where Racket does not look."""

import json
from contextlib import suppress
from typing import NamedTuple

_MARK = b";; setupsim origin 1 "


class Origin(NamedTuple):
    """All is empty for a copy, whose source is still with its package."""

    directory: str = ""  # of the collection
    relative: str = ""  # the source, from there
    home: str = ""  # the package's directory
    rewrites: tuple[tuple[str, str, str, str], ...] = ()  # each file within it, with the tag and the old and new path
    package: str = ""  # the name of that package; earlier notes lack it

    @property
    def is_moved(self) -> bool:
        return bool(self.directory)


COPIED = Origin()


def encode_origins(origins: dict[str, Origin]) -> bytes:
    return b"".join(_MARK + json.dumps([name, *origin]).encode() + b"\n" for name, origin in sorted(origins.items()))


def decode_origins(data: bytes) -> dict[str, Origin]:
    origins = {}
    for line in data.splitlines():
        if not line.startswith(_MARK):
            continue
        with suppress(ValueError):
            match json.loads(line.removeprefix(_MARK)):
                case [str(name), str(directory), str(relative), str(home), list(rewrites), *package]:
                    changes = tuple((str(file), str(what), str(old), str(new)) for file, what, old, new in rewrites)
                    origins[name] = Origin(directory, relative, home, changes, *map(str, package[:1]))
    return origins
