"""Shared files."""

from setupsim.receipts.copies import Copies
from setupsim.values.actions import Kind


class SharedFiles(Copies):
    """Copies into `share`."""

    kind = Kind("shared-file", "Shared files", chained=True)
    noun = "shared-files"
    role = "share"
