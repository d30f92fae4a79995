"""The environment in which any Racket sees a sandbox, however it is started."""

import os
import shutil

from setupsim.values.paths import resolve

HOME = ".home"
_REDIRECTING = "PLTCOLLECTS", "PLTCOMPILEDROOTS"  # which would show another installation's modules


def sandbox_variables(prefix: str) -> dict[str, str]:
    """Return what Racket's `-G` and `-A` say, as variables, which its children inherit; and the sandbox's home."""
    return {"PLTCONFIGDIR": resolve(prefix, "etc"), "PLTADDONDIR": prefix, "PLTUSERHOME": resolve(prefix, HOME)}


def sandbox_environment(prefix: str, racket: str | None) -> dict[str, str]:
    """Return this process's environment, changed for the sandbox at `prefix`, which is a layer over `racket`.

    On its PATH are the sandbox's launchers, and a `racket` that is the one below it.
    """
    folders = [resolve(prefix, scope, "." if os.name == "nt" else "bin") for scope in ("user", "main")]
    usual = shutil.which("racket")
    if racket and not (usual and os.path.realpath(usual) == os.path.realpath(racket)):
        folders.append(os.path.dirname(racket))
    path = os.pathsep.join([*folders, os.environ.get("PATH") or os.defpath])
    kept = {name: value for name, value in os.environ.items() if name not in _REDIRECTING}
    return kept | sandbox_variables(prefix) | {"PATH": path}
