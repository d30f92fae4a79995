"""The launcher fields of an info file."""

from collections.abc import Iterator
from typing import NamedTuple

from setupsim.core.diagnostics import counted
from setupsim.core.paths import resolve, without_suffix
from setupsim.model.collections import Collection
from setupsim.model.info import fields

INITIAL_FLAGS = {"mred": ("-I", "scheme/gui/init"), "mzscheme": ("-I", "scheme/init")}


class Launcher(NamedTuple):
    """A launcher, as an info file declares it."""

    family: str
    name: str
    flags: tuple[str, ...]
    library: str | None  # the file that it runs, unless its flags say what to run
    companions: str  # icons and the like are this path with another suffix

    @property
    def graphical(self) -> bool:
        return self.family in ("gracket", "mred")


def declared(collection: Collection, family: str) -> Iterator[Launcher]:
    info = collection.info
    names_field, libraries_field, flags_field = (
        f"{family}-launcher-{part}" for part in ("names", "libraries", "flags")
    )
    names = fields.relative_paths(info, names_field)
    libraries = fields.relative_paths(info, libraries_field) if info.is_set(libraries_field) else None
    flags = fields.many(info, flags_field, _as_flags, "lists of strings") if info.is_set(flags_field) else None
    if not names:
        return
    if libraries is None and flags is None:
        message = f"{names_field} has neither {libraries_field} nor {flags_field} beside it"
        raise info.field_error(names_field, message, "give one library for each name", "not-parallel")
    for field, values, noun, one in (
        (libraries_field, libraries, "file", "library"),
        (flags_field, flags, "list", "list of flags"),
    ):
        if values is not None and len(values) != len(names):
            message = f"{names_field} has {counted(len(names), 'name')} but {field} has {counted(len(values), noun)}"
            raise info.field_error(names_field, message, f"give one {one} for each name", "not-parallel")
    for index, name in enumerate(names):
        library = libraries[index] if libraries else name
        companions = without_suffix(without_suffix(resolve(collection.directory, library)))
        if flags:
            yield Launcher(family, name, tuple(flags[index]), None, companions)
        else:
            yield Launcher(family, name, ("-l-", f"{collection.name}/{library}"), library, companions)


def _as_flags(value: object) -> list[str] | None:
    return fields.as_list(value, lambda flag: flag if isinstance(flag, str) and "\0" not in flag else None)
