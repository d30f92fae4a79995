"""Finding the files of a package's folder that git ignores, which its author may never have meant to publish."""

import os
import re
import subprocess
from contextlib import suppress

from pathspec import GitIgnoreSpec

from setupsim.core.paths import upwards

_SOURCE_SUFFIXES = ".rkt", ".scrbl", ".ss", ".c", ".h", ".cc", ".cpp", ".hpp", ".S", ".s"


def ignored_among(top: str, files: list[str]) -> list[str]:
    """`files` are relative to `top`. git knows best, but an unpacked release has only its .gitignore files."""
    found = _by_git(top, files)
    # A package may be unpacked in a folder that another repository ignores whole.
    if found is not None and found != files:
        return found
    # A project often tracks sources that its own patterns match, and only git could tell.
    return [file for file in _by_patterns(top, files) if not file.endswith(_SOURCE_SUFFIXES)]


def _by_git(top: str, files: list[str]) -> list[str] | None:
    listing = "ls-files", "-z", "--others", "--ignored", "--exclude-standard", "--directory"
    # The checkout may be another user's, as in a container. Only fsmonitor would run a program of that user's choice.
    command = "git", "-c", "safe.directory=*", "-c", "core.fsmonitor=false", *listing
    try:
        printed = subprocess.run(command, cwd=top, stdin=subprocess.DEVNULL, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    ignored = {os.path.normpath(os.fsdecode(path)) for path in printed.split(b"\0") if path}
    return [file for file in files if os.curdir in ignored or not ignored.isdisjoint(upwards(file))]


def _by_patterns(top: str, files: list[str]) -> list[str]:
    folders = {folder for file in files for folder in upwards(os.path.dirname(file))}
    patterns = {folder: _patterns_in(os.path.join(top, folder, ".gitignore")) for folder in folders}

    def is_ignored(file: str) -> bool:
        nearest_first = upwards(os.path.dirname(file))
        verdicts = (
            patterns[each].check_file(os.path.relpath(file, each or os.curdir)).include for each in nearest_first
        )
        return next((verdict for verdict in verdicts if verdict is not None), False)

    return list(filter(is_ignored, files))


def _patterns_in(file: str) -> GitIgnoreSpec:
    valid = []
    with suppress(OSError), open(file, encoding="utf-8-sig", errors="surrogateescape") as stream:
        for line in stream.read().splitlines():
            with suppress(ValueError, re.error):  # git skips such a line too
                GitIgnoreSpec.from_lines([line])
                valid.append(line)
    return GitIgnoreSpec.from_lines(valid)
