"""Making Racket and its child processes find a checkout's packages, without changing the installation.

No environment variable adds collection links. So Racket gets another configuration, in which the checkout is a layer in
front of the installation. Running programs need it, so it is stored with the user's state files, not in the cache.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.paths import child, resolve, unstaged
from setupsim.fs.trees import scan
from setupsim.model.bytecode.stems import source_of_stem
from setupsim.model.environment import OVERLAY_BYTECODE
from setupsim.racket.overlay.backups import check_backups_of_killed_commands, is_any_command_running
from setupsim.racket.overlay.layout import (
    ADDON,
    BYTECODE_CONFIG,
    BYTECODE_MARK,
    CHECKOUT_NAME,
    CONFIG,
    PROGRAMS,
    REAL_SUFFIX,
    Overlay,
)
from setupsim.racket.overlay.saved_files import return_saved_files
from setupsim.racket.overlay.stand_ins import link_real_files, names_in, write_if_changed


def environment_with(overlay: Overlay, path: str | None = None) -> dict[str, str]:
    """Write an overlay's files, and return this process's environment with the variables that select it.

    `path` replaces PATH.
    """
    folder = overlay.folder
    try:
        _remove_orphaned_overlays(os.path.dirname(folder))
        return_saved_files(folder)  # of a run that was killed
        check_backups_of_killed_commands(folder)
        if ADDON + REAL_SUFFIX in overlay.files:  # the real one may be private
            os.makedirs(child(folder, ADDON), mode=0o700, exist_ok=True)
        for name, data in overlay.files.items():
            write_if_changed(resolve(folder, name), data, is_program=name.startswith(PROGRAMS + "/"))
        link_real_files(folder)
        _delete_bytecode_without_source(folder)
    except OSError as error:
        message = f"Racket cannot be shown this checkout, since this cannot be written: {error.strerror}"
        raise SetupError(Place(error.filename).error("not-writable", message)) from None
    environment = os.environ | {"PLTCONFIGDIR": child(folder, CONFIG)} | ({"PATH": path} if path else {})
    if os.path.exists(child(folder, BYTECODE_MARK)):
        environment["PLTCONFIGDIR"] = child(folder, BYTECODE_CONFIG)
        environment.pop("PLTCOMPILEDROOTS", None)  # that configuration has its roots
    if ADDON + REAL_SUFFIX in overlay.files:
        environment["PLTADDONDIR"] = child(folder, ADDON)
    if overlay.racket:
        environment["PATH"] = child(folder, PROGRAMS) + os.pathsep + environment.get("PATH", os.defpath)
    return environment


def bytecode_in_overlay(overlay: str) -> Iterator[tuple[str, str]]:
    """Yield the stem of each module that was compiled into an overlay, with its source."""
    root = child(overlay, OVERLAY_BYTECODE)
    for path, _ in scan([root], skip=lambda path: False):
        if path.endswith(".zo"):
            stem = path.removesuffix(".zo")
            yield stem, source_of_stem(unstaged(stem, root))


def _delete_bytecode_without_source(overlay: str) -> None:
    """Or else a module that has been removed could still be imported."""
    for stem, source in list(bytecode_in_overlay(overlay)):
        if not os.path.exists(source):
            for suffix in ".zo", ".dep":
                with suppress(FileNotFoundError):
                    os.unlink(stem + suffix)


def _remove_orphaned_overlays(overlays: str) -> None:
    for name in names_in(overlays):
        folder = child(overlays, name)
        with suppress(OSError), open(child(folder, CHECKOUT_NAME), "rb") as stream:
            if not os.path.isdir(stream.read()):
                return_saved_files(folder)  # raises if a file cannot be moved
                if not is_any_command_running():  # it may have begun before its checkout was renamed
                    shutil.rmtree(folder)  # which does not follow links
