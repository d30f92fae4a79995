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

# The stand-ins for the add-on folder, and for the user's folder within that; see `stand_ins.py`.
ADDON = "addon"
USER = "user"  # this names only its records, since it has the name of the real one
LINKS = "links.rktd"
PACKAGES = "pkgs/pkgs.rktd"

# Each stand-in, and each configuration folder, has these records. They are named by a suffix.
REAL_SUFFIX = "-folder"  # a file that names the real folder
AS_WRITTEN_SUFFIX = "-as-written"  # copies of its tables, which show what a program has changed


def real_folder_behind(folder: str) -> str | None:
    """Name the real configuration or add-on folder, if `folder` is an overlay's."""
    is_named_so = os.path.basename(folder) in (CONFIG, BYTECODE_CONFIG, ADDON)
    if is_named_so and os.path.isfile(resolve(folder, "..", CHECKOUT_NAME)):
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
