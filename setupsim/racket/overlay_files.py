"""The files of a checkout's overlay. Planning works them out, and `overlay.py` writes them."""

import os
from contextlib import suppress
from typing import NamedTuple

from setupsim.core.paths import resolve
from setupsim.fs.observations import RawSignature, signature

CHECKOUT_NAME = "checkout"  # names one of its packages; the overlay is deleted once that is gone
CONFIG = "etc"  # Racket's configuration folder
BYTECODE_CONFIG = "with-bytecode"  # another, which also puts the overlay's bytecode first
CONFIG_FILE = "config.rktd"
BYTECODE_MARK = "has-bytecode"  # a file that is there once an installed module has been compiled against the checkout
HIDDEN_FILES = "hidden-files"  # the paths of what the hidden copies have installed, each ended by a NUL
PROGRAMS = "bin"  # `racket` and `raco`, in place of those that have a configuration built in

# Of the stand-in for the user's folder; see `stand_ins.py`.
STAND_IN = "user"
LINKS = "links.rktd"
PACKAGES = "pkgs/pkgs.rktd"

# Beside that stand-in and each configuration folder are these, named by a suffix.
REAL_SUFFIX = "-folder"  # a file that names the real folder
AS_WRITTEN_SUFFIX = "-as-written"  # copies of its tables, which show what a program has changed


def configuration_behind(folder: str) -> str | None:
    """Name the real configuration folder, if `folder` is an overlay's."""
    if os.path.basename(folder) in (CONFIG, BYTECODE_CONFIG) and os.path.isfile(resolve(folder, "..", CHECKOUT_NAME)):
        with suppress(OSError), open(folder + REAL_SUFFIX, "rb") as stream:
            return os.fsdecode(stream.read())
    return None


class Overlay(NamedTuple):
    """The files of one overlay, by relative path."""

    folder: str
    files: dict[str, bytes]

    @property
    def racket(self) -> str | None:
        """Name the program that starts Racket with this overlay, if a variable is not enough."""
        return resolve(self.folder, PROGRAMS, "racket") if f"{PROGRAMS}/racket" in self.files else None

    def signatures(self) -> list[RawSignature | None]:
        return [signature(resolve(self.folder, name)) for name in self.files]
