"""A note that `setupsim pkg` has changed packages and has yet to set them up. Giving the command again does that."""

import json
import os
from contextlib import suppress
from typing import NamedTuple

from setupsim.engine.cache import Cache
from setupsim.execution.files import Files
from setupsim.values.effects import Grounds
from setupsim.values.options import Options

_NAME = "unfinished-pkg.json"
_FORMAT = 1

PackageState = dict[str, str]  # see planner/package_changes.py


class Unfinished(NamedTuple):
    before: PackageState  # when everything was last set up
    command: list[str]  # the directory that it was given in, and its arguments
    after: PackageState | None  # what raco pkg left, if it succeeded


def read_unfinished(options: Options) -> Unfinished | None:
    with suppress(OSError, ValueError), open(Cache.of(options).path(_NAME) or "", "rb") as stream:
        match json.load(stream):
            case [int(version), dict(before), list(command), dict() | None as after] if version == _FORMAT:
                return Unfinished(before, command, after)
    return None


def note_unfinished(options: Options, unfinished: Unfinished | None) -> None:
    """Write the note, or with None drop it. Without a cache folder to write in, there is none."""
    path = Cache.of(options).path(_NAME)
    if not path:
        return
    files = Files.within(os.path.dirname(path))
    with suppress(OSError):
        if unfinished:
            files.write(path, json.dumps([_FORMAT, *unfinished]).encode())
        else:
            files.delete(path, Grounds.CACHE)
