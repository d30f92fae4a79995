"""Writing built packages into a stage, with its manifest."""

import os
from collections.abc import Callable, Container
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from setupsim.core.diagnostics import Diagnostic, Place, SetupError, cannot_write
from setupsim.core.effects import UNKNOWN, KnownContents, Replaceable
from setupsim.core.options import Options
from setupsim.core.paths import STAGED_PACKAGE_RECORD, TEMPORARY_PREFIX, is_within_any, reroot, upwards
from setupsim.fs.locks import Locks
from setupsim.fs.observations import FOLDER, LINK
from setupsim.fs.writing import Files
from setupsim.runner.manifest import files_below, folders_around, set_times, write_manifest
from setupsim.tools.package.building import Built
from setupsim.tools.package.contents import StagedFile
from setupsim.tools.package.record import PackageRecord, read_record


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
        earlier = list(filter(None, (read_record(reroot(file, stage)) for file in built.records.values())))
        overwritable = _overwritable_files(built, earlier, overwrites=options.overwrite)
        _clear(stage, built, earlier, files, spared=overwritable)
        for item in built.items:
            _put(item, reroot(item.path, stage), files, overwritable.get(item.path, UNKNOWN))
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
        other = read_record(file) if os.path.basename(file) == STAGED_PACKAGE_RECORD and file not in own else None
        if other and (shared := paths.intersection(other.files)):
            message = f"the package {os.path.basename(os.path.dirname(file))}, in this stage, has this file too"
            raise SetupError(Place(reroot(min(shared), stage)).error("name-clash", message))


def _overwritable_files(built: Built, earlier: list[PackageRecord], *, overwrites: bool) -> dict[str, Replaceable]:
    """Return which of a build's files may replace whatever the stage has at their paths."""
    incoming = {item.path for item in built.items}
    if overwrites:
        return dict.fromkeys(incoming, Replaceable.ASKED)
    output = set(built.records.values())
    # An early release noted no digests. Of its files, only bytecode and rendered manuals are known to be output.
    for record in (each for each in earlier if not each.digests):
        manuals = [each.directory for each in record.manuals]
        output.update(path for path in record.files if _is_bytecode(path) or is_within_any(path, manuals))
    return dict.fromkeys(output & incoming, Replaceable.OUTPUT)


def _clear(stage: str, built: Built, earlier: list[PackageRecord], files: Files, *, spared: Container[str]) -> None:
    """Delete what an earlier build of the same packages has staged, or was staging, unless it has been edited."""
    for path in files_below(stage):
        if os.path.basename(path).startswith(TEMPORARY_PREFIX):
            files.delete(path, Replaceable.TEMPORARY)
    incoming = {item.path: item.digest for item in built.items}
    for record in earlier:
        for final in (each for each in record.files if each not in spared):
            path = reroot(final, stage)
            unchanged = KnownContents(frozenset(filter(None, (record.digests.get(final), incoming.get(final)))))
            proof = Replaceable.BYTECODE if _is_bytecode(final) and not record.digests else unchanged
            if os.path.islink(path) or os.path.isfile(path):
                files.delete(path, proof, clears=final in incoming)
            with suppress(OSError):  # which ends it at the first folder that is not empty
                while (path := os.path.dirname(path)) != stage:
                    os.rmdir(path)


def _is_bytecode(path: str) -> bool:
    return path.endswith((".zo", ".dep"))


def _put(item: StagedFile, path: str, files: Files, replaces: KnownContents | Replaceable) -> None:
    for folder in upwards(path if item.kind == FOLDER else os.path.dirname(path)):
        if os.path.isdir(folder):
            break
        files.make_way(folder, UNKNOWN)
    if item.kind == FOLDER:
        files.require_inside(path)
        os.makedirs(path, exist_ok=True)
        os.chmod(path, item.mode)
    elif item.kind == LINK:
        files.put(path, partial(os.symlink, os.fsdecode(item.data)), replaces=replaces)
    else:
        files.write(path, item.data, item.mode, replaces=replaces, durable=False)
