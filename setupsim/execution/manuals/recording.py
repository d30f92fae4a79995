"""Noting what a manual was rendered from, since Racket's builder records only its bytecode and its links."""

import os
import re
import time
from contextlib import suppress

from setupsim.engine.inputs import Inputs, is_content
from setupsim.engine.observations import signature
from setupsim.execution.attempts import Attempt
from setupsim.execution.files import Files
from setupsim.execution.groundwork import Groundwork
from setupsim.execution.manuals.builder_log import BuilderLog, Conduct
from setupsim.execution.manuals.noting import write_note
from setupsim.execution.session import Session
from setupsim.freshness.manuals.inputs import saved_since_compiling, undeclared_inputs, watched_directories
from setupsim.freshness.manuals.pages import Pages
from setupsim.values.actions import Action
from setupsim.values.effects import Render
from setupsim.values.paths import child
from setupsim.world.bytecode.locations import Locations
from setupsim.world.bytecode.mentions import MODULE_SUFFIXES
from setupsim.world.manuals.notes import FIRST_PAGE, STAMP, ManualNote

_INFO_FILE = re.compile(r"info(\.rkt|\.ss|_(rkt|ss)\.(zo|dep))")


class ManualRecorder:
    """One is made before the builder starts."""

    def __init__(self, session: Session, jobs: list[Render], causes: list[Inputs]) -> None:
        """`causes` are what the edited manuals rest on that this run has rendered already."""
        self._installation = session.installation
        self._files = Files(session.plan.boundary)
        self._jobs = jobs
        self._causes = causes
        self._started = time.time_ns()
        self._before = {job.source: signature(_sign_of_rendering(job)) for job in jobs}
        self._attempts = session.resources.attempts
        self._groundwork = Groundwork(session)
        self.observed: dict[str, Conduct] = {}  # by source

    def follow(self, log: BuilderLog) -> None:
        """Let a watch see what the builder's present work rests on. Its own workers do not say which manual that is."""

        def under_way() -> list[Inputs]:
            sources = [log.current] if log.current in log.observed else [job.source for job in self._jobs]
            read = [self._read_by(source, log.observed) for source in sources if source]
            return [*read, *self._causes]

        if self._attempts:
            self._attempts.under_way = under_way

    def groundwork_of(self, source: str) -> Inputs:
        """Give what a manual is made of, as it was when the builder started. Only a watch has a use for that."""
        return self._groundwork.below(source) if self._attempts else {}

    def _read_by(self, source: str, observed: dict[str, Conduct]) -> Inputs:
        installation = self._installation()
        read = observed.get(source, Conduct()).readings.inputs(installation.disk)
        destination = next((job.destination for job in self._jobs if job.source == source), source)
        bytecode = Locations(installation, None)
        inputs = undeclared_inputs(installation, bytecode, source, destination, read, self._started)
        loaded = (path for path, state in inputs.items() if path.endswith(MODULE_SUFFIXES) and is_content(state))
        return self._groundwork.below(source, loaded) | inputs

    def note_failure(self, action: Action, job: Render) -> None:
        if self._attempts:
            saved = job.source, self._installation().disk.changed(job.source)
            self._attempts.latest[action.id] = Attempt(self._read_by(job.source, self.observed), True, saved=saved)

    def watched(self) -> list[tuple[str, bool]]:
        return watched_directories(self._installation(), [job.directory for job in self._jobs])

    def was_rendered(self, job: Render) -> bool:
        return job.source in self.observed or signature(_sign_of_rendering(job)) != self._before[job.source]

    def record(self, action: Action, job: Render) -> ManualNote | None:
        """Make the note of a manual, if it has been rendered."""
        if not self.was_rendered(job):
            return None
        installation = self._installation()
        bytecode = Locations(installation, None)
        observed = self.observed.get(job.source, Conduct())
        pages = Pages(installation, bytecode, job.source, job.directory, job.destination, is_root=job.is_root)
        with suppress(OSError):  # it is inspected instead
            read = observed.readings.inputs(installation.disk)
            inputs = undeclared_inputs(installation, bytecode, job.source, job.destination, read, self._started)
            if job.source not in self.observed and pages.note:  # its stamp has stayed, so it is the same program
                inputs = pages.note.inputs | inputs
            if job.listed:  # of info files, it follows only the fields that it shows
                inputs = {path: inputs[path] for path in inputs if not _INFO_FILE.fullmatch(os.path.basename(path))}
            inputs |= saved_since_compiling(installation, bytecode, job.source, self._started)
            note = pages.make_note(self._started, inputs, list(dict.fromkeys(observed.warnings)), job.listed)
            write_note(self._files, job.destination, note)
            if self._attempts:
                inputs = self._groundwork.below(job.source) | pages.originals_in(note) | note.inputs
                self._attempts.latest[action.id] = Attempt(inputs, has_succeeded=True)
            return note
        return None


def _sign_of_rendering(job: Render) -> str:
    return child(job.destination, STAMP if job.is_brought else FIRST_PAGE)
