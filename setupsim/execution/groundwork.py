"""The files that some work rests on through its imports."""

import os
import time
from collections.abc import Iterable
from contextlib import suppress

from setupsim.engine.inputs import Inputs, content_of, state_like
from setupsim.execution.own_files import own_files
from setupsim.execution.session import Session
from setupsim.freshness.modules.judging import FreshnessJudge
from setupsim.values.graphs import reachable


class Groundwork:
    """Lists what modules are made of, as it was when some work began."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._began = time.time_ns()

    def below(self, source: str, used: Iterable[str] = (), *, is_deep: bool = True) -> Inputs:
        """Go from a module, and those that it `used`, down to the first that are not the user's own."""
        installation = self._session.installation()
        disk = installation.disk
        judge = FreshnessJudge(installation, self._session.call.limits)
        is_own = own_files(installation, source)
        found: Inputs = {}

        def add(path: str, if_changed_since: str = "") -> None:
            with suppress(OSError):
                found[path] = content_of(disk, path) if disk.changed(path) < self._began else if_changed_since

        for each in reachable([source, *used], lambda it: judge.recorded_imports(it) if is_deep and is_own(it) else ()):
            module = judge.recorded(each)
            add(each, module.record.source_hash if module else "")
            if not disk.is_file(each) or each.endswith(".ss"):  # a file of the other suffix would take its place
                add(os.path.splitext(each)[0] + (".rkt" if each.endswith(".ss") else ".ss"))
            if module and not is_own(each):
                found[module.stem + ".dep"] = content_of(disk, module.stem + ".dep")  # which covers its imports
            elif module:
                for path in module.included:
                    add(path)
                for path, state in module.record.inputs:
                    found[path] = state if disk.changed(path) >= self._began else state_like(disk, path, state)
        return found
