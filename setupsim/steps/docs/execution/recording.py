"""Recording a manual's inputs, since Racket's builder records only its bytecode and its links."""

import os
import re
import time
from collections.abc import Iterable
from contextlib import suppress

from setupsim.core.actions import Action
from setupsim.core.effects import Render
from setupsim.core.paths import MODULE_SUFFIXES, child
from setupsim.fs.observations import signature
from setupsim.fs.traces import Trace
from setupsim.fs.writing import Files
from setupsim.model.bytecode.locations import Locations
from setupsim.steps.common.execution.attempts import Attempt
from setupsim.steps.common.execution.context import Context
from setupsim.steps.common.ignore_policy import IgnorePolicy
from setupsim.steps.compile.staleness.checker import StalenessChecker
from setupsim.steps.compile.staleness.import_traces import trace_with_imports
from setupsim.steps.docs.execution.builder_log import BuilderLog, ManualActivity
from setupsim.steps.docs.execution.manual_marks import write_note
from setupsim.steps.docs.records.marks import FIRST_PAGE, STAMP, ManualNote
from setupsim.steps.docs.staleness.inputs import saved_since_compiling, undeclared_inputs
from setupsim.steps.docs.staleness.pages import Pages

_INFO_FILE = re.compile(r"info(\.rkt|\.ss|_(rkt|ss)\.(zo|dep))")


class ManualRecorder:
    """Records the inputs of a batch of manuals. Create it before the builder starts."""

    def __init__(self, context: Context, jobs: list[Render], causes: list[Trace]) -> None:
        """`causes` are the inputs of the edited manuals that this run has already rendered."""
        self._installation = context.installation
        self._files = Files(context.plan.boundary)
        self._jobs = jobs
        self._causes = causes
        self._started = time.time_ns()
        self._before = {job.source: signature(_sign_of_rendering(job)) for job in jobs}
        self._attempts = context.resources.attempts
        self._limits = context.call.limits
        self.observed: dict[str, ManualActivity] = {}  # by source

    def follow(self, log: BuilderLog) -> None:
        """Expose the current manual's inputs to a watch. With parallel rendering, use those of all manuals."""

        def under_way() -> list[Trace]:
            sources = [log.current] if log.current in log.observed else [job.source for job in self._jobs]
            read = [self._read_by(source, log.observed) for source in sources if source]
            return [*read, *self._causes]

        if self._attempts:
            self._attempts.under_way = under_way

    def sources_of(self, source: str, loaded: Iterable[str] = ()) -> Trace:
        """Return a manual's sources as they were when the builder started. Only a watch needs this."""
        if not self._attempts:
            return Trace()
        return trace_with_imports(StalenessChecker(self._installation(), self._limits), source, self._started, loaded)

    def _read_by(self, source: str, observed: dict[str, ManualActivity]) -> Trace:
        installation = self._installation()
        recording = observed.get(source, ManualActivity()).recording
        destination = next((job.destination for job in self._jobs if job.source == source), source)
        bytecode = Locations(installation, None)
        inputs = undeclared_inputs(installation, bytecode, source, destination, recording, self._started)
        inputs = inputs.without(recording.changed_paths)
        loaded = (path for path in inputs.contents() if path.endswith(MODULE_SUFFIXES))
        return self.sources_of(source, loaded).merged(inputs)

    def note_failure(self, action: Action, job: Render) -> None:
        if self._attempts:
            saved = job.source, self._installation().disk.changed(job.source)
            trace = self._read_by(job.source, self.observed)
            self._attempts.latest[action.id] = Attempt(trace, is_always_checked=True, saved=saved)

    def watched(self) -> list[tuple[str, bool]]:
        return IgnorePolicy(self._installation()).recorded_directories([job.directory for job in self._jobs])

    def was_rendered(self, job: Render) -> bool:
        return job.source in self.observed or signature(_sign_of_rendering(job)) != self._before[job.source]

    def record(self, action: Action, job: Render) -> ManualNote | None:
        """Make the note of a manual, if it has been rendered."""
        if not self.was_rendered(job):
            return None
        installation = self._installation()
        bytecode = Locations(installation, None)
        observed = self.observed.get(job.source, ManualActivity())
        pages = Pages(installation, bytecode, job.source, job.directory, job.destination, is_root=job.is_root)
        with suppress(OSError):  # it is inspected instead
            recording = observed.recording
            inputs = undeclared_inputs(installation, bytecode, job.source, job.destination, recording, self._started)
            if recording.unseen:
                inputs = IgnorePolicy(installation).with_package(inputs, job.source)
            if job.source not in self.observed and pages.note:  # its stamp has stayed, so it is the same program
                inputs = pages.note.inputs.merged(inputs)
            if job.listed:  # of info files, it follows only the fields that it shows
                inputs = inputs.without(path for path in inputs if _INFO_FILE.fullmatch(os.path.basename(path)))
            inputs.update(saved_since_compiling(installation, bytecode, job.source, self._started))
            note = pages.make_note(self._started, inputs, list(dict.fromkeys(observed.warnings)), job.listed)
            write_note(self._files, job.destination, note)
            if self._attempts:
                read = note.inputs.without(recording.changed_paths)
                inputs = self.sources_of(job.source).merged(pages.originals_in(note), read)
                self._attempts.latest[action.id] = Attempt(inputs, has_succeeded=True)
            return note
        return None


def _sign_of_rendering(job: Render) -> str:
    return child(job.destination, STAMP if job.is_pre_rendered else FIRST_PAGE)
