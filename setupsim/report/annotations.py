"""Diagnostics as the workflow commands of GitHub Actions, which become annotations on a pull request."""

import os

from setupsim.core.diagnostics import Diagnostic, printable
from setupsim.core.paths import is_within

_MESSAGE = str.maketrans({"%": "%25", "\n": "%0A"})
_PROPERTY = _MESSAGE | str.maketrans({":": "%3A", ",": "%2C"})


def annotation(diagnostic: Diagnostic, workspace: str) -> str:
    """Write one command. A file is named from the repository's root, and its columns count from 1."""
    file, line, column = diagnostic.place
    if file and is_within(file, workspace):
        file = os.path.relpath(file, workspace).replace(os.sep, "/")
    properties = {"file": file, "line": line, "col": None if column is None else column + 1, "title": diagnostic.code}
    head = ",".join(
        f"{name}={printable(str(value)).translate(_PROPERTY)}" for name, value in properties.items() if value
    )
    text = "\n".join(map(printable, f"{diagnostic.message}\n{diagnostic.advice}".strip().split("\n")))
    return f"::{diagnostic.severity} {head}::{text.translate(_MESSAGE)}"
