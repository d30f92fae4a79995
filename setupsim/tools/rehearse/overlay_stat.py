"""Checking that a path is unchanged, without going through the overlay.

The first `stat` of each file in a new overlay is several times slower. But whatever is not in the layers is the same as
on the real disk, so the real disk is checked instead.
"""

import os
from stat import S_ISDIR

from setupsim.fs.observations import DIRECTORY, RawSignature, UnchangedCheck, full_signature
from setupsim.tools.rehearse.protocol import REAL


def unchanged_check_for(written: list[str]) -> UnchangedCheck | None:
    """`written` has the real paths of all that may differ in the view. A link among them could change any path."""
    if any(os.path.islink(path) or os.path.islink(REAL + path) for path in written):
        return None
    # Other paths may lead to the same files, so these go by their inodes, and new ones by their last names.
    inodes = {real[-1] for path in written if (real := full_signature(REAL + path))}
    names = set(map(os.path.basename, written))

    def is_unchanged(path: str, known: RawSignature | None) -> bool:
        real = full_signature(REAL + path)
        if real is None:
            return known is None and os.path.basename(path) not in names and not os.path.islink(REAL + path)
        is_same = real == known or (known == DIRECTORY and S_ISDIR(real[0]))
        return is_same and real[-1] not in inodes

    return is_unchanged
