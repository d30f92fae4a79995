"""A note that `setupsim pkg` has changed packages and has yet to set them up. Giving the command again does that."""

import json
import os
from contextlib import suppress
from typing import NamedTuple

from setupsim.core.effects import Replaceable
from setupsim.core.options import Options
from setupsim.fs.cache import Cache, fingerprint
from setupsim.fs.writing import Files
from setupsim.model.installation import installation_of

_NAME = "unfinished-pkg.json"
_FORMAT = 1

PackageState = dict[str, str]  # see tools/pkg/changes.py


class Unfinished(NamedTuple):
    before: PackageState  # when everything was last set up
    command: list[str]  # the directory that it was given in, and its arguments
    after: PackageState | None  # what raco pkg left, if it succeeded


def read_unfinished(options: Options) -> Unfinished | None:
    for path in _paths(options):
        with suppress(OSError, ValueError), open(path, "rb") as stream:
            match json.load(stream):
                case [int(version), dict(before), list(command), dict() | None as after] if version == _FORMAT:
                    return Unfinished(before, command, after)
    return None


def note_unfinished(options: Options, unfinished: Unfinished | None) -> None:
    """Write the note, or with None drop it. Without a user scope to write in, there is none."""
    for index, path in enumerate(_paths(options)):
        files = Files.within(os.path.dirname(path))
        with suppress(OSError):
            if unfinished and index == 0:
                files.write(path, json.dumps([_FORMAT, *unfinished]).encode())
            else:
                files.delete(path, Replaceable.RECORD)


def _paths(options: Options) -> list[str]:
    """Name the note, which is beside the user's table of packages, and then that of earlier releases."""
    assert options.racket
    earlier = Cache.of(options).path(os.path.join(fingerprint(options.racket)[:16], _NAME))
    return [os.path.join(installation_of(options).user.pkgs, ".setupsim-" + _NAME), *filter(None, [earlier])]
