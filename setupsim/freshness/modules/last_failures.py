"""The error that a module last failed with. A plan shows it until the module is edited or built."""

from setupsim.engine.disk import Disk
from setupsim.values.diagnostics import Diagnostic

_TOPIC = "failure"


def note_failure(disk: Disk, source: str, error: Diagnostic | None) -> None:
    """Note a module's error, or with None that it has been built."""
    disk.note(_TOPIC, source, error and error.to_json())


def last_failure(disk: Disk, source: str) -> Diagnostic | None:
    noted = disk.noted(_TOPIC, source)
    if not noted:
        return None
    error = Diagnostic(**noted)
    return error._replace(not_built=tuple(error.not_built), details=tuple(error.details))
