"""Finding out whether two names are one file. macOS and Windows ignore case, and macOS also Unicode form."""

import os
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from setupsim.core.paths import child, folded, long_form


def listed_name(path: str) -> str | None:
    """Give the name under which its directory lists `path`, or None if no other spelling leads to it."""
    directory, name = os.path.split(path)
    others = {_in_other_case(name), unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name)} - {name}
    if not any(_is_one_entry(path, child(directory, other)) for other in others):
        return None
    with suppress(OSError):
        names = os.listdir(long_form(directory))
        return name if name in names else next((each for each in names if folded(each) == folded(name)), name)
    return name


def ignores_case(directory: str) -> bool:
    """Test whether a directory ignores case, by respelling one of its names. If it has none, test its parent."""
    with suppress(OSError, ValueError):
        names = set(os.listdir(long_form(directory)))
        for name in names:
            if _in_other_case(name) not in names:
                return _is_one_entry(child(directory, name), child(directory, _in_other_case(name)))
    above = os.path.dirname(directory)
    return above != directory and ignores_case(above)


def real_paths() -> Callable[[str], str]:
    """Make a function that resolves a path's links as they are at each call, and spells it as the disk does."""

    @cache
    def respelled(path: str) -> str:
        directory, name = os.path.split(path)
        return child(respelled(directory), listed_name(path) or name) if name else path

    # On Windows, the system itself gives the listed names.
    return windows_real_path if os.name == "nt" else lambda path: respelled(os.path.realpath(path))


def windows_real_path(path: str) -> str:
    """Resolve a path, as far as the system can. Only it knows short names and substituted drives."""
    try:
        return os.path.realpath(path)
    except OSError:  # it is too long
        directory, name = os.path.split(path)
        return child(windows_real_path(directory), name) if name else path


def _in_other_case(name: str) -> str:
    return "".join(char.swapcase() if char.isascii() else char for char in name)


def _is_one_entry(first: str, second: str) -> bool:
    try:
        return os.path.samestat(os.lstat(long_form(second)), os.lstat(long_form(first)))
    except (OSError, ValueError):
        return False
