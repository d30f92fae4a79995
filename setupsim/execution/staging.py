"""Finishing an install for a packager: its manifest, and reproducible times."""

import os

from setupsim.execution.files import Files
from setupsim.execution.session import Session
from setupsim.planner.plan import Plan
from setupsim.values.diagnostics import Diagnostic, Place
from setupsim.values.paths import is_within, unstaged


def finish(session: Session) -> list[Diagnostic]:
    options = session.options
    stage = options.destdir
    epoch = options.source_date_epoch
    files = _installed_files(session.survey(), stage)
    try:
        if options.manifest:
            _write_manifest(options.manifest, files, stage)
        if stage and epoch is not None:
            _set_times(files, stage, epoch)
    except OSError as error:
        return [Place(error.filename).error("write-failed", f"cannot be written: {error.strerror}")]
    return []


def _installed_files(plan: Plan, stage: str | None) -> list[str]:
    """List the files that are installed, by a plan that was made after the run."""
    found: set[str] = set()
    for path in (path for action in plan.actions for path in action.installs):
        if stage and not is_within(path, stage):
            continue
        if os.path.isdir(path) and not os.path.islink(path):
            for folder, folders, files in os.walk(path):
                found.update(os.path.join(folder, name) for name in files)
                found.update(filter(os.path.islink, (os.path.join(folder, name) for name in folders)))
        elif os.path.lexists(path):
            found.add(path)
    return sorted(found)


def _write_manifest(manifest: str, files: list[str], stage: str | None) -> None:
    data = b"".join(os.fsencode(unstaged(path, stage)) + b"\n" for path in files)
    if os.path.exists(manifest) and not os.path.isfile(manifest):  # such as /dev/stdout
        with open(manifest, "wb") as stream:
            stream.write(data)
    else:
        manifest = os.path.realpath(manifest)
        Files.within(os.path.dirname(manifest)).write(manifest, data)


def _set_times(files: list[str], stage: str, epoch: int) -> None:
    bytecode = [path for path in files if path.endswith((".zo", ".dep"))]
    folders = {os.path.dirname(path) for path in files}
    for folder in list(folders):
        while folder != stage and is_within(folder := os.path.dirname(folder), stage):
            folders.add(folder)
    folders.update(entry.path for folder in list(folders) for entry in os.scandir(folder) if _is_empty_folder(entry))
    for path in *files, *folders:
        os.utime(path, (epoch, epoch), follow_symlinks=os.utime not in os.supports_follow_symlinks)
    # Racket ignores bytecode that is older than its source, and we may not touch a source that is not staged.
    for path in bytecode:
        folder, name = os.path.split(os.path.splitext(path)[0])
        source = os.path.join(os.path.dirname(folder), ".".join(name.rsplit("_", 1)))
        if not os.path.exists(source) and os.path.exists(live := unstaged(source, stage)):
            moment = max(epoch * 10**9, os.stat(live).st_mtime_ns)
            os.utime(path, ns=(moment, moment))


def _is_empty_folder(entry: "os.DirEntry[str]") -> bool:
    return entry.is_dir(follow_symlinks=False) and not os.listdir(entry.path)
