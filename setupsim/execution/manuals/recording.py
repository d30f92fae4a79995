"""Noting what a manual was rendered from, since Racket's builder records only its bytecode and its links."""

import os
import re
import time
from contextlib import suppress

from setupsim.engine.disk import Disk
from setupsim.engine.observations import signature
from setupsim.execution.files import Files
from setupsim.execution.manuals.builder_log import Observed
from setupsim.execution.manuals.noting import write_note
from setupsim.execution.session import Session
from setupsim.freshness.manuals.inputs import undeclared_inputs, watched_directories
from setupsim.freshness.manuals.pages import Pages
from setupsim.racket.call import RacketCall
from setupsim.values.effects import Render
from setupsim.values.paths import child
from setupsim.world.bytecode.locations import Locations
from setupsim.world.installation.model import Installation
from setupsim.world.manuals.notes import ManualNote

_INFO_FILE = re.compile(r"info(\.rkt|\.ss|_(rkt|ss)\.(zo|dep))")


class ManualRecorder:
    """One is made before the builder starts."""

    def __init__(self, session: Session, call: RacketCall, jobs: list[Render]) -> None:
        self._cache = session.cache
        self._findings = call.findings
        self._files = Files(session.plan.boundary)
        self._jobs = jobs
        self._started = time.time_ns()
        self._pages_before = {job.source: signature(_first_page(job)) for job in jobs}
        self.observed: dict[str, Observed] = {}  # by source

    def watched(self) -> list[tuple[str, bool]]:
        return watched_directories(self._installation(), [job.directory for job in self._jobs])

    def was_rendered(self, job: Render) -> bool:
        return job.source in self.observed or signature(_first_page(job)) != self._pages_before[job.source]

    def record(self, job: Render) -> ManualNote | None:
        """Make the note of a manual, if it has been rendered."""
        if not self.was_rendered(job):
            return None
        installation = self._installation()
        bytecode = Locations(installation, None)
        observed = self.observed.get(job.source, Observed())
        pages = Pages(installation, bytecode, job.source, job.directory, job.destination, is_root=job.is_root)
        with suppress(OSError):  # it is inspected instead
            inputs = undeclared_inputs(installation, bytecode, job.source, job.destination, observed.inputs)
            if job.listed:  # of info files, it follows only the fields that it shows
                inputs = {path: inputs[path] for path in inputs if not _INFO_FILE.fullmatch(os.path.basename(path))}
            note = pages.make_note(self._started, inputs, list(dict.fromkeys(observed.warnings)), job.listed)
            write_note(self._files, job.destination, note)
            return note
        return None

    def _installation(self) -> Installation:
        return Installation.again(Disk(self._cache), self._findings)


def _first_page(job: Render) -> str:
    return child(job.destination, "index.html")
