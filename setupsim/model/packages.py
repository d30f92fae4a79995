"""Installed packages."""

from typing import NamedTuple

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.notation.values import Prefab, Symbol, uncons
from setupsim.core.notation.writer import brief
from setupsim.core.paths import child
from setupsim.fs.disk import Disk
from setupsim.model.rktd import decode_path, read_table


class Package(NamedTuple):
    name: str
    directory: str
    collection: str | None  # None if each of its directories is a collection


def read_packages(disk: Disk, directory: str) -> list[Package]:
    file = child(directory, "pkgs.rktd")
    packages = []
    for name, record in read_table(disk, file).items():
        if not isinstance(name, str) or not isinstance(record, Prefab) or len(record.fields) < 3:
            raise SetupError(Place(file, 1, 0).error("damaged-file", f"the entry for {brief(name)} is not a package"))
        kind = brief((uncons(record.key) or (record.key,))[0])
        extra = [field for field in record.fields[3:] if isinstance(field, str)]
        place: object = extra[-1] if kind.endswith("/alt") and extra else name
        match record.fields[0]:
            case (Symbol(name="link" | "static-link" | "clone"), path, *_):
                place = path
        collection = extra[0] if kind.startswith("sc-") and extra else None
        packages.append(Package(name, decode_path(place, directory) or child(directory, name), collection))
    return packages


def package_record(package: Package, *, linked: bool) -> Prefab:
    """Make the entry of `pkgs.rktd` for a package that was copied from a directory, or is linked to one."""
    common = (Symbol("static-link"), package.directory) if linked else (Symbol("dir"), package.name), False, False
    if package.collection:
        return Prefab((Symbol("sc-pkg-info"), Symbol("pkg-info"), 3), (*common, package.collection))
    return Prefab(Symbol("pkg-info"), common)
