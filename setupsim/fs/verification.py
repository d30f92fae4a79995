"""SETUPSIM_VERIFY=1: every cached result is also recomputed, and a difference is an error."""

import os
from collections.abc import Iterator

from setupsim.core.diagnostics import Diagnostic, Place


def difference(shortcut: str, file: str | None) -> Diagnostic:
    message = f"{shortcut} differs from the result of doing the work again, which is used in its place"
    return Place(file).error("verify-failed", message)


class Verifier:
    """Collects the differences that one run finds between cached and recomputed results."""

    def __init__(self) -> None:
        self.is_on = os.environ.get("SETUPSIM_VERIFY", "") not in ("", "0")
        self.checked_values: set[tuple[object, str]] = set()
        self.differences: list[Diagnostic] = []

    def report(self, shortcut: str, short: object, long: object, read: list[str]) -> None:
        """Record a difference. Blame the newest of the files that only one value names, or else of those `read`."""
        files = list(filter(os.path.isfile, _paths_apart(short, long))) or filter(os.path.isfile, read)
        self.differences.append(difference(shortcut, max(files, key=os.path.getctime, default=None)))


def _parts(value: object) -> list[object]:
    if isinstance(value, tuple | list | set | frozenset | dict):
        return list(value.items() if isinstance(value, dict) else value)
    return list(vars(value).values()) if hasattr(value, "__dataclass_fields__") else []


def _paths_apart(short: object, long: object) -> Iterator[str]:
    """Yield the paths in those parts of two values that the other lacks, the innermost first."""
    ours, theirs = _parts(short), _parts(long)
    only_short = [part for part in ours if part not in theirs]
    only_long = [part for part in theirs if part not in ours]
    for pair in zip(only_short, only_long, strict=False):
        yield from _paths_apart(*pair)
    for part in (*only_long, *only_short) if ours or theirs else (long, short):
        if isinstance(part, str) and os.path.isabs(part):
            yield part
        elif _parts(part):
            yield from _paths_apart(None, part)
