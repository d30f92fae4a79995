"""The environment in which any Racket sees a sandbox, however it is started."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from setupsim.core.paths import reroot, resolve

HOME = ".home"
_REDIRECTING = "PLTCOLLECTS", "PLTCOMPILEDROOTS"  # which would show another installation's modules


def sandbox_variables(prefix: str) -> dict[str, str]:
    """Return the equivalents of Racket's `-G` and `-A` as variables, which children inherit, and the sandbox's home."""
    return {"PLTCONFIGDIR": resolve(prefix, "etc"), "PLTADDONDIR": prefix, "PLTUSERHOME": resolve(prefix, HOME)}


def sandbox_environment(prefix: str, racket: str | None) -> dict[str, str]:
    """Return this process's environment, changed for the sandbox at `prefix`, which is a layer over `racket`.

    On its PATH are the sandbox's launchers, and a `racket` that is the one below it.
    """
    folders = [resolve(prefix, scope, "." if os.name == "nt" else "bin") for scope in ("user", "main")]
    kept = {name: value for name, value in os.environ.items() if name not in _REDIRECTING}
    return kept | sandbox_variables(prefix) | {"PATH": os.pathsep.join([*folders, path_with(racket)])}


@contextmanager
def scratch_bytecode_root(prefix: str) -> Iterator[str]:
    """Make a temporary compiled-file root, which takes all bytecode but that of the sandbox's own modules."""
    parent = "/tmp" if os.pathsep in tempfile.gettempdir() else None  # PLTCOMPILEDROOTS is a list
    with tempfile.TemporaryDirectory(prefix="setupsim-", dir=parent, ignore_cleanup_errors=True) as root:
        with suppress(OSError):  # Windows may allow no links
            os.makedirs(os.path.dirname(reroot(prefix, root)))
            os.symlink(prefix, reroot(prefix, root), target_is_directory=True)
        yield root


def path_with(racket: str | None) -> str:
    """Return a PATH on which the command `racket` is the given executable."""
    usual = shutil.which("racket")
    is_usual = not racket or (usual and os.path.realpath(usual) == os.path.realpath(racket))
    path = os.environ.get("PATH") or os.defpath
    return path if is_usual or not racket else os.path.dirname(racket) + os.pathsep + path
