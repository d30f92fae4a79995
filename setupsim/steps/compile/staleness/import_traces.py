"""The trace of a module together with its imports, put together from their records."""

import os
from collections.abc import Iterable

from setupsim.core.graphs import reachable
from setupsim.core.paths import is_within
from setupsim.fs.traces import UNKNOWN, Trace, content_of, state_like
from setupsim.steps.compile.staleness.checker import StalenessChecker


def trace_with_imports(
    checker: StalenessChecker, source: str, began: int, used: Iterable[str] = (), *, is_deep: bool = True
) -> Trace:
    """Return the inputs of a module and of those that it `used`, for work that started at the time `began`.

    It stops at the first modules that are not the user's own, since their records cover all their imports.
    """
    installation = checker.installation
    disk = installation.disk
    home = installation.home_of(source)
    trace = Trace()

    def is_own(path: str) -> bool:
        if installation.is_in_main_scope(path):
            return installation.is_in_main_scope(home) and is_within(path, home)
        return disk.is_file(path)

    def imports_of(path: str) -> tuple[str, ...]:
        return checker.recorded_imports(path) if is_deep and is_own(path) else ()

    def add(path: str, recorded: str = UNKNOWN) -> None:
        trace[path] = content_of(disk, path) if disk.changed(path) < began else recorded

    for path in reachable([source, *used], imports_of):
        module = checker.recorded(path)
        add(path, module.record.source_hash if module else UNKNOWN)
        if not disk.is_file(path) or path.endswith(".ss"):  # a file of the other suffix would take its place
            add(os.path.splitext(path)[0] + (".rkt" if path.endswith(".ss") else ".ss"))
        if module and not is_own(path):
            trace[module.stem + ".dep"] = content_of(disk, module.stem + ".dep")
        elif module:
            for included in module.included:
                add(included)
            for read, state in module.record.inputs.items():
                trace[read] = state if disk.changed(read) >= began else state_like(disk, read, state)
    return trace
