"""In a stage, a module may fail only because a deferred pre-installer has not made a file yet."""

import os
import re

from setupsim.core.diagnostics import Diagnostic
from setupsim.core.paths import nearby


def downgrade_if_awaited(error: Diagnostic, awaited: tuple[str, ...]) -> Diagnostic:
    """Turn the error into a warning if it names a missing file of one of the `awaited` packages' directories."""
    for directory in {*awaited, *map(os.path.realpath, awaited)}:
        for found in re.finditer(re.escape(directory + os.sep) + r'[^\n"]*', error.message):
            # A message does not mark where a path ends, so it is missing only if every possible ending is.
            ends = [*(end.start() for end in re.finditer("[: ]", found[0]) if end.start() > len(directory)), None]
            if not any(os.path.lexists(found[0][:end]) for end in ends):
                name = nearby(os.path.normpath(found[0].partition(": ")[0]))
                message = f"the stage lacks this module's bytecode: it needs {name}, which does not exist"
                advice = "a pre-installer may make it, but none is run here"
                return error._replace(
                    severity="warning", code="awaited-file", message=message, advice=advice, details=()
                )
    return error
