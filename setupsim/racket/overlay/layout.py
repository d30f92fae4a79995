"""The files of a checkout's overlay. Planning works them out, and `environment.py` writes them."""

import os
from contextlib import suppress
from typing import NamedTuple

from setupsim.core.paths import TEMPORARY_PREFIX, is_lock, resolve
from setupsim.fs.observations import RawSignature, signature
from setupsim.model.environment import OVERLAY_BYTECODE
from setupsim.racket.overlay.notices import NOTICE_MARK

CHECKOUT_NAME = "checkout"  # names one of its packages; the overlay is deleted once that is gone
CONFIG = "etc"  # Racket's configuration folder
BYTECODE_CONFIG = "with-bytecode"  # another, which also puts the overlay's bytecode first
CONFIG_FILE = "config.rktd"
BYTECODE_MARK = "has-bytecode"  # a file that is there once an installed module has been compiled against the checkout
HIDDEN_FILES = "hidden-files"  # the paths of what the hidden copies have installed, each ended by a NUL
PROGRAMS = "bin"  # `racket` and `raco`, in place of those that have a configuration built in
COMMANDS = "commands"  # a collection root, with what `raco setup` and `raco pkg` begin with
COLLECTS = "collects"  # another, which lists the checkout's info files
INFO_DOMAIN_ROOT = "info-domain-root"  # a copy of the folder that this setting names

# Lists of paths, each ended by a NUL; see `kept_files.py`.
KEPT_NOTES = "user-kept"
REFUSED_NOTES = "user-refused"
UNMOVED_NOTES = "user-unmoved"

# The stand-ins for the add-on folder, and for the user's folder within that; see `stand_ins.py`.
ADDON = "addon"
USER = "user"  # this names only its records, since it has the name of the real one
LINKS = "links.rktd"
PACKAGES = "pkgs/pkgs.rktd"

# Each stand-in, and each configuration folder, has these records. They are named by a suffix.
REAL_SUFFIX = "-folder"  # a file that names the real folder
AS_WRITTEN_SUFFIX = "-as-written"  # copies of its tables, which show what a program has changed
LINKED_SUFFIX = "-linked.json"  # the identity that each real file had when it was linked
SECOND_NAMES_SUFFIX = "-links"  # a hard link to each symbolic link, whose count shows whether that still exists

_SUFFIXES = "", REAL_SUFFIX, AS_WRITTEN_SUFFIX, LINKED_SUFFIX, SECOND_NAMES_SUFFIX
_PARTS = {
    *(CHECKOUT_NAME, OVERLAY_BYTECODE, BYTECODE_MARK, HIDDEN_FILES, PROGRAMS, COMMANDS, COLLECTS, INFO_DOMAIN_ROOT),
    *(LINKS, os.path.dirname(PACKAGES), NOTICE_MARK, KEPT_NOTES, REFUSED_NOTES, UNMOVED_NOTES),
    *(name + suffix for name in (CONFIG, BYTECODE_CONFIG, ADDON, USER) for suffix in _SUFFIXES),
}


def is_part_of_overlay(name: str) -> bool:
    """Say whether setupsim has made a file or folder at the top of an overlay."""
    return name in _PARTS or is_lock(name) or name.startswith(TEMPORARY_PREFIX)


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
