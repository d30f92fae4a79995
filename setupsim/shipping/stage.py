"""Writing built packages into a stage, with its manifest."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from setupsim.engine.observations import FOLDER, LINK
from setupsim.execution.files import Files
from setupsim.execution.locking import Locks
from setupsim.execution.staging import files_below, folders_around, set_times, write_manifest
from setupsim.shipping.building import Built
from setupsim.shipping.contents import StagedFile
from setupsim.shipping.record import RECORD_NAME, read_record
from setupsim.values.diagnostics import Place, SetupError, cannot_write
from setupsim.values.effects import Grounds
from setupsim.values.options import Options
from setupsim.values.paths import TEMPORARY_PREFIX, reroot


def write_stage(options: Options, built: Built, say: Callable[[str], None]) -> int:
    """Return the number of files that the stage has."""
    stage = options.destdir
    assert stage
    locks = Locks(say)
    umask = os.umask(0o022)
    try:
        os.makedirs(stage, exist_ok=True)
        locks.take([stage])
        files = Files.within(stage)
        _refuse_clashes(stage, built)
        _clear(stage, built, files)
        for item in built.items:
            _put(item, reroot(item.path, stage), files)
        times = {reroot(item.path, stage): item.modified for item in built.items}
        if options.source_date_epoch is not None:  # Racket compares times, so they are either kept or all alike
            times = dict.fromkeys([*times, *folders_around(times, stage)], options.source_date_epoch * 10**9)
        set_times(times)
        manifest = options.manifest and os.path.realpath(options.manifest)
        listed = [path for path in sorted(files_below(stage)) if not manifest or os.path.realpath(path) != manifest]
        if options.manifest:
            write_manifest(options.manifest, listed, stage)
        return len(listed)
    except OSError as error:
        raise SetupError(cannot_write(error.filename, error)) from None
    finally:
        locks.release()
        os.umask(umask)


def _refuse_clashes(stage: str, built: Built) -> None:
    """Keep the files of the other packages that the stage has."""
    own = {reroot(file, stage) for file in built.records.values()}
    paths = {item.path for item in built.items}
    for file in files_below(stage):
        other = read_record(file) if os.path.basename(file) == RECORD_NAME and file not in own else None
        if other and (shared := paths.intersection(other.files)):
            message = f"the package {os.path.basename(os.path.dirname(file))}, in this stage, has this file too"
            raise SetupError(Place(reroot(min(shared), stage)).error("name-clash", message))


def _clear(stage: str, built: Built, files: Files) -> None:
    """Delete what an earlier build of the same packages has staged, or was staging."""
    for path in files_below(stage):
        if os.path.basename(path).startswith(TEMPORARY_PREFIX):
            files.delete(path, Grounds.TEMPORARY)
    for file in built.records.values():
        earlier = read_record(reroot(file, stage))
        for path in (reroot(path, stage) for path in (earlier.files if earlier else ())):
            if os.path.islink(path) or os.path.isfile(path):
                files.delete(path, Grounds.ASKED)
            with suppress(OSError):  # which ends it at the first folder that is not empty
                while (path := os.path.dirname(path)) != stage:
                    os.rmdir(path)


def _put(item: StagedFile, path: str, files: Files) -> None:
    if item.kind == FOLDER:
        files.require_inside(path)
        os.makedirs(path, item.mode, exist_ok=True)
    elif item.kind == LINK:
        files.put(path, partial(os.symlink, os.fsdecode(item.data)))
    else:
        files.write(path, item.data, item.mode, durable=False)
