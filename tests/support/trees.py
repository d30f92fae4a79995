"""Making directory trees, and seeing how they differ."""

import hashlib
import os
import re
import subprocess
import tempfile
from collections.abc import Iterable, Mapping
from itertools import pairwise
from pathlib import Path

from setupsim.core.notation.reader import read
from setupsim.core.notation.values import HashTable
from setupsim.core.notation.writer import write

_DATA_FILES = "launchers.rktd", "libs.rktd", "shares.rktd", "mans.rktd", "info-cache.rktd", "cache.rktd"


def make(root: Path, files: Mapping[str, str | bytes]) -> Path:
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return root


def package(directory: Path, fields: str = "", files: Mapping[str, str | bytes] | None = None) -> Path:
    return make(directory, {"info.rkt": f"#lang info\n{fields}\n", **(files or {})})


def files_in(root: Path) -> Iterable[Path]:
    """setupsim's cache is left out."""
    for folder, folders, names in os.walk(root):
        folders[:] = [name for name in folders if name != ".cache"]
        yield from (Path(folder, name) for name in names)
        yield from filter(Path.is_symlink, (Path(folder, name) for name in folders))


def stamps(root: Path) -> dict[Path, tuple[int, ...]]:
    """Changes whenever a file is written, even with the same content."""
    return {path: ((s := path.lstat()).st_ino, s.st_size, s.st_mtime_ns, s.st_mode) for path in files_in(root)}


def changed(before: Mapping[Path, object], after: Mapping[Path, object]) -> set[Path]:
    return {path for path in before.keys() | after.keys() if before.get(path) != after.get(path)}


def contents(root: Path) -> dict[str, object]:
    def content(path: Path) -> object:
        return os.readlink(path) if path.is_symlink() else (path.read_bytes(), path.stat().st_mode)

    return {path.relative_to(root).as_posix(): content(path) for path in files_in(root)}


def meanings(root: Path, since: Mapping[Path, tuple[int, ...]] | None = None) -> dict[str, object]:
    """What two installations must share: receipts and caches as data, launchers by what they run, all else as it is.

    Files that have not changed `since` are known to be alike, and are not read.
    """
    found: dict[str, object] = {}
    for path, stamp in stamps(root).items():
        name = str(path.relative_to(root))
        if path.name in _DATA_FILES:
            value = read(path.read_bytes().replace(bytes(root), b"ROOT"))
            assert isinstance(value, HashTable | tuple)
            found[name] = sorted(map(write, value.items() if isinstance(value, HashTable) else value))
        elif since and since.get(path) == stamp:
            found[name] = "as it was"
        elif path.is_symlink():
            found[name] = os.readlink(path)
        elif (data := path.read_bytes()).startswith(b"#!") and b"\n# {{{ bindir\n" in data:
            tries = (), ("a b", ""), ("-reverse", "-title", "t t", "-background", "red", "x", "-rv")
            found[name] = [repr(launched(path, *arguments)).replace(str(root), "ROOT") for arguments in tries], stamp[3]
        else:
            found[name] = hashlib.sha1(data.replace(bytes(root), b"ROOT")).hexdigest(), stamp[3]
    return found


def launched(script: Path, *arguments: str) -> list[str]:
    """The command that a launcher would execute."""
    text = re.sub(rb'(?m)^( *)exec "\$\{bindir\}', rb'\1show "${bindir}', script.read_bytes())
    with tempfile.NamedTemporaryFile() as copy:
        copy.write(b"show() { printf '%s\\0' \"$@\"; exit; }\n" + text)
        copy.flush()
        output = subprocess.check_output(["/bin/sh", "-c", f". {copy.name}", script, *arguments], env={})
    executable, *rest = map(os.fsdecode, output.split(b"\0")[:-1])
    # Whether Racket spells a directory with a final slash depends on its variant.
    rest = [word.rstrip("/") if flag in ("-G", "-A") else word for flag, word in pairwise(["", *rest])]
    return [os.path.normpath(executable), *rest]
