"""The error that a module last failed with. A plan shows it until the module is edited or built."""

from setupsim.core.diagnostics import Diagnostic
from setupsim.fs.disk import Disk

_TOPIC = "failure"


def note_failure(disk: Disk, source: str, error: Diagnostic | None) -> None:
    """Note a module's error, or with None that it has been built."""
    if error or last_failure(disk, source):
        disk.cache.derived.put(_TOPIC, source, ((disk.signature(source),), error))


def last_failure(disk: Disk, source: str) -> Diagnostic | None:
    signatures, error = disk.cache.derived.get(_TOPIC, source) or ((), None)
    return error if signatures == (disk.signature(source),) else None
