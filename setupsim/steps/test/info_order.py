"""Which info files `raco test` must read before a file, to run it as it would on its way through the named folders.

It has one table for each `test-*` field. Any info file that it has read can name a test, and the last one counts.
"""

import os
from functools import cache

from setupsim.core.notation.writer import write
from setupsim.core.paths import is_within, is_within_any
from setupsim.model.installation import Installation

_FIELDS_OF_A_RUN = (
    "test-command-line-arguments",
    "test-timeouts",
    "test-lock-names",
    "test-ignore-stderrs",
    "test-include-paths",
)


class InfoOrder:
    def __init__(self, installation: Installation, named_paths: list[str]) -> None:
        self._installation = installation
        self._named_paths = named_paths
        self._tops = [top for tops in installation.search_path.value.tops.values() for top in tops]
        self._fields_of = cache(self._read_fields)

    def needed_before(self, file: str, already_read: tuple[str, ...]) -> tuple[str, ...]:
        """Pick from the folders whose info files were read before the listing came to `file`."""
        if self._named_paths == [file]:
            return ()
        folders = tuple(folder for folder in already_read if self._may_name(folder, file))
        return () if len(folders) == 1 and self._is_read_for(folders[0], file) else folders

    def _may_name(self, folder: str, file: str) -> bool:
        fields = self._fields_of(folder)
        leads_outside = os.pardir in fields or f'"{os.sep}' in fields
        return bool(fields) and (is_within(file, folder) or leads_outside)

    def _is_read_for(self, folder: str, file: str) -> bool:
        """Given only the file, raco test reads the info files of its folder and of its collection."""
        return folder == os.path.dirname(file) or (is_within(file, folder) and is_within_any(folder, self._tops))

    def _read_fields(self, folder: str) -> str:
        """Write the fields that affect a run. A package's info file may have been read only for its authors."""
        if not is_within_any(folder, [*self._named_paths, *self._tops]):
            return ""
        info = self._installation.info(folder)
        if info.problem:  # so it may say anything
            return os.pardir
        return " ".join(write(info.fields[name]) for name in _FIELDS_OF_A_RUN if name in info.fields)
