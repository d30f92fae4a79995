"""Shared files."""

from setupsim.core.actions import Kind
from setupsim.steps.files.copies import Copies


class SharedFiles(Copies):
    """Copies into `share`."""

    kind = Kind("shared-file", "Shared files", chained=True)
    noun = "shared-files"
    role = "share"
