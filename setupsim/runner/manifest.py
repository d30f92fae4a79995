"""Finishing an install for a packager: its manifest, and reproducible times."""

import os
from collections.abc import Iterable, Iterator

from setupsim.core.diagnostics import Diagnostic, cannot_write
from setupsim.core.paths import is_within, unstaged, upwards
from setupsim.fs.writing import Files
from setupsim.runner.session import Session


def finish(session: Session) -> list[Diagnostic]:
    options = session.options
    stage = session.target.stage
    epoch = options.source_date_epoch
    try:
        files = _installed_files(session, stage)
        if options.manifest:
            write_manifest(options.manifest, files, stage)
        if stage and epoch is not None:
            _set_times(files, stage, epoch)
    except OSError as error:
        return [cannot_write(error.filename, error)]
    return []


def _installed_files(session: Session, stage: str | None) -> list[str]:
    """List the installed files according to a new plan, and anything else that the run wrote to the stage."""
    paths = [path for action in session.planner.preview().actions for path in action.installs]
    if stage:
        paths += (path for action in session.results.attempted.values() for path in action.writes)
    return sorted({file for path in paths if not stage or is_within(path, stage) for file in files_below(path)})


def files_below(path: str) -> Iterator[str]:
    """Yield the files and links of a tree, which may be one file or none."""
    if os.path.isdir(path) and not os.path.islink(path):
        for name in os.listdir(path):
            yield from files_below(os.path.join(path, name))
    elif os.path.lexists(path):
        yield path


def write_manifest(manifest: str, files: list[str], stage: str | None) -> None:
    data = b"".join(os.fsencode(unstaged(path, stage)) + b"\n" for path in files)
    if os.path.exists(manifest) and not os.path.isfile(manifest):  # such as /dev/stdout
        with open(manifest, "wb") as stream:
            stream.write(data)
    else:
        manifest = os.path.realpath(manifest)
        Files.within(os.path.dirname(manifest)).write(manifest, data)


def _set_times(files: list[str], stage: str, epoch: int) -> None:
    bytecode = [path for path in files if path.endswith((".zo", ".dep"))]
    folders = folders_around(files, stage)
    folders.update(entry.path for folder in list(folders) for entry in os.scandir(folder) if _is_empty_folder(entry))
    set_times(dict.fromkeys([*files, *folders], epoch * 10**9))
    # Racket ignores bytecode that is older than its source, and we may not touch a source that is not staged.
    for path in bytecode:
        folder, name = os.path.split(os.path.splitext(path)[0])
        source = os.path.join(os.path.dirname(folder), ".".join(name.rsplit("_", 1)))
        if not os.path.exists(source) and os.path.exists(live := unstaged(source, stage)):
            set_times({path: max(epoch * 10**9, os.stat(live).st_mtime_ns)})


def folders_around(files: Iterable[str], stage: str) -> set[str]:
    holders = set(map(os.path.dirname, files))
    return {folder for holder in holders for folder in upwards(holder) if is_within(folder, stage)}


def set_times(times: dict[str, int]) -> None:
    for path, moment in times.items():
        os.utime(path, ns=(moment, moment), follow_symlinks=os.utime not in os.supports_follow_symlinks)


def _is_empty_folder(entry: "os.DirEntry[str]") -> bool:
    return entry.is_dir(follow_symlinks=False) and not os.listdir(entry.path)
