"""Deleting bytecode that a program in a checkout has written beside an installed source.

Racket's compilation manager puts such bytecode in the overlay. `raco make --no-deps` and `compile-zos` do not use it,
and so would leave the checkout's code for plain Racket to run.
"""

import os
from contextlib import suppress

from setupsim.core.effects import Replaceable
from setupsim.fs.trees import scan
from setupsim.fs.writing import Files
from setupsim.model.installation import Installation


def delete_bytecode_written_in_place(installation: Installation, since: int) -> list[str]:
    """Return the names of the packages that now lack some. The manager, unlike those, also writes a `.dep` file."""
    damaged = []
    for name in installation.checkout.dependents:
        folder = installation.packages[name].directory
        changed = {path for path, status in scan([folder], _holds_no_bytecode) if status.st_ctime_ns >= since}
        for path in changed:
            stem, suffix = os.path.splitext(path)
            if suffix == ".zo" and stem + ".dep" not in changed and os.path.isfile(_source_of(stem)):
                with suppress(OSError):
                    Files.within(folder).delete(path, Replaceable.BYTECODE)
                    damaged.append(name)
    return list(dict.fromkeys(damaged))


def _holds_no_bytecode(path: str) -> bool:
    return path.endswith((".rkt", ".scrbl", ".html", ".png", os.sep + ".git"))


def _source_of(stem: str) -> str:
    compiled, name = os.path.split(stem)
    return os.path.join(os.path.dirname(compiled), ".".join(name.rsplit("_", 1)))
