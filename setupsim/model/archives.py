"""Packages that are given as archives, as `raco pkg create` makes them."""

import os
import re
import stat
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from setupsim.core.diagnostics import Place, SetupError, UsageError
from setupsim.core.paths import is_plain_name, resolve
from setupsim.fs.disk import Disk
from setupsim.model.releases import Feature, Release

if TYPE_CHECKING:
    import tempfile

_SUFFIX = re.compile(r"\.(zip|tgz|tar\.gz|tar)$", re.IGNORECASE)
_UNPACKED: dict[tuple[str, str, bool], "tempfile.TemporaryDirectory[str]"] = {}  # they go when the process ends


class MissingSource(UsageError):
    """There is nothing where `--from` says that a package is."""


class _Member(NamedTuple):
    name: str
    mode: int
    data: bytes  # for a link, its target


def is_source(path: str) -> bool:
    """Say whether there is a directory or an archive at `path`."""
    if path.endswith(".plt") and os.path.isfile(path):
        raise UsageError(
            f"{path} is a .plt archive, which is not supported: make one with raco pkg create --format zip"
        )
    return os.path.isdir(path) or (bool(_SUFFIX.search(path)) and os.path.isfile(path))


def is_archive(disk: Disk, path: str) -> bool:
    return bool(_SUFFIX.search(path)) and disk.is_file(path)


def package_name(path: str) -> str:
    """Name a package as `raco pkg install` does, after its folder or its archive."""
    return os.path.basename(path if os.path.isdir(path) else _SUFFIX.sub("", path))


def unpacked(disk: Disk, archive: str, release: Release) -> str:
    """Return a temporary directory with an archive's package, as that release's `raco pkg` would have it."""
    keeps_modes = release.has(Feature.ZIP_KEEPS_MODES) or not archive.lower().endswith(".zip")
    key = archive, disk.digest(archive), keeps_modes
    name = package_name(archive)
    if key not in _UNPACKED:
        import tempfile

        folder = tempfile.TemporaryDirectory(prefix="setupsim-")
        _unpack(archive, os.path.join(folder.name, name), keeps_modes)
        _UNPACKED[key] = folder
    return os.path.join(_UNPACKED[key].name, name)


def _unpack(archive: str, directory: str, keeps_modes: bool) -> None:
    members = _checked(archive)
    tops = {parts[0] for parts in members}
    # As for raco pkg, a folder that holds everything is the package itself.
    start = 1 if len(tops) == 1 and any(len(parts) > 1 for parts in members) else 0
    os.mkdir(directory)
    for parts, (name, mode, data) in members.items():
        path = resolve(directory, *parts[start:])
        try:
            os.makedirs(path if stat.S_ISDIR(mode) else os.path.dirname(path), exist_ok=True)
            if stat.S_ISLNK(mode):
                os.symlink(os.fsdecode(data), path)
            elif stat.S_ISREG(mode):
                with open(path, "xb") as stream:
                    stream.write(data)
                os.chmod(path, 0o755 if keeps_modes and mode & 0o100 else 0o644)
        except (OSError, ValueError) as error:
            raise _bad(archive, f"its entry {name} cannot be unpacked: {getattr(error, 'strerror', error)}") from None


def _checked(archive: str) -> dict[tuple[str, ...], _Member]:
    """Read the members, by the parts of their paths. None may lead out of the package."""
    members: dict[tuple[str, ...], _Member] = {}
    for member in _members(archive):
        parts = tuple(part for part in member.name.split("/") if part not in ("", "."))
        target = os.fsdecode(member.data) if stat.S_ISLNK(member.mode) else ""
        leads_out = os.path.isabs(target) or os.pardir in target.split("/")
        if member.name.startswith("/") or not all(map(is_plain_name, parts)) or leads_out:
            raise _bad(archive, f"its entry {member.name} is absolute, or goes through ..")
        if parts:
            members[parts] = member
    return members


def _members(archive: str) -> Iterator[_Member]:
    import tarfile
    import zipfile
    import zlib

    try:
        if archive.lower().endswith(".zip"):
            with zipfile.ZipFile(archive) as zipped:
                for entry in zipped.infolist():
                    mode = entry.external_attr >> 16
                    if entry.is_dir():
                        kind = stat.S_IFDIR
                    elif stat.S_ISLNK(mode):
                        kind = stat.S_IFLNK
                    else:
                        kind = stat.S_IFREG
                    yield _Member(_zip_name(entry.filename, entry.flag_bits), kind | mode & 0o777, zipped.read(entry))
            return
        with tarfile.open(archive) as tarred:
            for item in tarred:
                if item.issym():
                    yield _Member(item.name, stat.S_IFLNK, os.fsencode(item.linkname))
                elif item.isdir():
                    yield _Member(item.name, stat.S_IFDIR, b"")
                elif stream := tarred.extractfile(item):
                    yield _Member(item.name, stat.S_IFREG | item.mode & 0o777, stream.read())
    except (OSError, EOFError, KeyError, RuntimeError, zlib.error, tarfile.TarError, zipfile.BadZipFile) as error:
        raise _bad(archive, f"cannot be read as an archive: {str(error).splitlines()[0].rstrip(':')}") from None


def _zip_name(name: str, flags: int) -> str:
    """Racket writes a name's bytes without saying that they are UTF-8, and Python then takes them for DOS's."""
    return name if flags & 0x800 else os.fsdecode(name.encode("cp437"))


def _bad(archive: str, message: str) -> SetupError:
    return SetupError(Place(archive).error("bad-archive", message))
