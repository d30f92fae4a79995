"""Distinguishing the user's files from the installation's, so that an error shows the frames that matter."""

import os
from collections.abc import Callable

from setupsim.core.paths import PACKAGE_FOLDER, is_within
from setupsim.model.installation import Installation


def own_files(installation: Installation, source: str) -> Callable[[str], bool]:
    """Make a test for the files of `source`'s package, and all others outside the installation scope."""
    home = installation.home_of(source)
    cache = installation.disk.cache.directory

    def is_own(path: str) -> bool:
        is_driver = is_within(path, PACKAGE_FOLDER) or bool(cache and is_within(path, cache))
        if is_driver or not os.path.isfile(path):
            return False
        if installation.is_in_main_scope(path):
            return installation.is_in_main_scope(home) and is_within(path, home)
        return True

    return is_own
