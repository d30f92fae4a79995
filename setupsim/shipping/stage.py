"""Writing built packages into a stage, with its manifest."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from setupsim.engine.observations import FOLDER, LINK
from setupsim.execution.files import Files
from setupsim.execution.locking import Locks
from setupsim.execution.staging import files_below, folders_around, set_times, write_manifest
from setupsim.shipping.building import Built
from setupsim.shipping.contents import StagedFile
from setupsim.shipping.record import RECORD_NAME, PackageRecord, digest_at, read_record
from setupsim.values.diagnostics import Diagnostic, Place, SetupError, cannot_write
from setupsim.values.effects import UNKNOWN, Grounds, Known
from setupsim.values.options import Options
from setupsim.values.paths import TEMPORARY_PREFIX, is_within_any, reroot


class Staged(NamedTuple):
    files: int
    warnings: list[Diagnostic]


def write_stage(options: Options, built: Built, say: Callable[[str], None]) -> Staged:
    """The manifest lists the built packages' files, and not what else the stage has."""
    stage = options.destdir
    assert stage
    locks = Locks(say)
    umask = os.umask(0o022)
    try:
        os.makedirs(stage, exist_ok=True)
        locks.take([stage])
        warnings: list[Diagnostic] = []
        files = Files.within(stage, warnings.append)
        _refuse_clashes(stage, built)
        _clear(stage, built, files, overwrites=options.overwrite)
        for item in built.items:
            _put(item, reroot(item.path, stage), files, Grounds.ASKED if options.overwrite else UNKNOWN)
        times = {reroot(item.path, stage): item.modified for item in built.items}
        if options.source_date_epoch is not None:  # Racket compares times, so they are either kept or all alike
            times = dict.fromkeys([*times, *folders_around(times, stage)], options.source_date_epoch * 10**9)
        set_times(times)
        listed = sorted({reroot(item.path, stage) for item in built.items if item.kind != FOLDER})
        if options.manifest:
            write_manifest(options.manifest, listed, stage)
        return Staged(len(listed), warnings)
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


def _clear(stage: str, built: Built, files: Files, *, overwrites: bool) -> None:
    """Delete what an earlier build of the same packages has staged, or was staging, unless it has been edited."""
    for path in files_below(stage):
        if os.path.basename(path).startswith(TEMPORARY_PREFIX):
            files.delete(path, Grounds.TEMPORARY)
    incoming = {item.path: item.digest for item in built.items}
    for earlier in filter(None, (read_record(reroot(file, stage)) for file in built.records.values())):
        for final in earlier.files:
            path = reroot(final, stage)
            is_file = os.path.islink(path) or os.path.isfile(path)
            if is_file and not (overwrites and final in incoming):
                digests = _staged_digest(earlier, final, path), incoming.get(final)
                files.delete(path, Known(frozenset(filter(None, digests))), clears=final in incoming)
            with suppress(OSError):  # which ends it at the first folder that is not empty
                while (path := os.path.dirname(path)) != stage:
                    os.rmdir(path)


def _staged_digest(record: PackageRecord, final: str, path: str) -> str | None:
    """An early release noted no digests. Of its files, only bytecode and rendered manuals are known to be output."""
    if record.digests:
        return record.digests.get(final)
    is_output = final.endswith((".zo", ".dep")) or is_within_any(final, (each.directory for each in record.manuals))
    return digest_at(path) if is_output else None


def _put(item: StagedFile, path: str, files: Files, replaces: Known | Grounds) -> None:
    if item.kind == FOLDER:
        files.require_inside(path)
        os.makedirs(path, item.mode, exist_ok=True)
    elif item.kind == LINK:
        files.put(path, partial(os.symlink, os.fsdecode(item.data)), replaces=replaces)
    else:
        is_record = os.path.basename(path) == RECORD_NAME
        files.write(path, item.data, item.mode, replaces=Grounds.OUTPUT if is_record else replaces, durable=False)
