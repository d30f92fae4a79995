"""Recording for a watch what each module depended on, and reusing a failure whose inputs are unchanged."""

import time
from collections.abc import Callable, Iterable

from setupsim.fs.traces import Trace
from setupsim.steps.common.execution.attempts import Attempt, ModuleFailure
from setupsim.steps.common.execution.context import Context
from setupsim.steps.common.ignore_policy import IgnorePolicy
from setupsim.steps.compile.execution.recording import CompileRecording, ImportAnswer
from setupsim.steps.compile.staleness.checker import StalenessChecker
from setupsim.steps.compile.staleness.import_traces import trace_with_imports

# Lists each source that is being compiled, with what it has read.
RunningJobs = Callable[[], Iterable[tuple[str, CompileRecording]]]


class BuildObserver:
    """The hooks through which a build records and looks up attempts. Outside a watch, they do nothing."""

    def follow(self, running: RunningJobs) -> None:
        pass

    def note_failure(self, source: str, recording: CompileRecording, failure: ModuleFailure) -> None:
        pass

    def note_success(self, source: str, recording: CompileRecording) -> None:
        pass

    def note_skipped(self, sources: Iterable[str]) -> None:
        pass

    def earlier_imports(self, source: str) -> list[str]:
        return []

    def unchanged_failure(self, source: str) -> ModuleFailure | None:
        """Return the error that a module failed with in the last round, if nothing that it depends on has changed."""
        return None


def observer_for(
    context: Context, checker: StalenessChecker, answer_for: Callable[[str], ImportAnswer]
) -> BuildObserver:
    return WatchObserver(context, checker, answer_for) if context.resources.attempts else BuildObserver()


class WatchObserver(BuildObserver):
    """Keeps one build's part of a watch's `Attempts`."""

    def __init__(self, context: Context, checker: StalenessChecker, answer_for: Callable[[str], ImportAnswer]) -> None:
        assert context.resources.attempts
        self.attempts = context.resources.attempts
        self._disk = checker.installation.disk
        self._context = context
        self._began = time.time_ns()
        self._locations = checker.locations
        self._answer_for = answer_for

    def follow(self, running: RunningJobs) -> None:
        self.attempts.under_way = lambda: (self.inputs_of(source, recording) for source, recording in running())

    def inputs_of(self, source: str, recording: CompileRecording, *, is_deep: bool = True) -> Trace:
        """List everything that compiling a module has depended on so far."""
        used = map(self._locations.actual_source, recording.used) if is_deep else ()
        installation = self._context.installation()
        checker = StalenessChecker(installation, self._context.call.limits)
        sources = trace_with_imports(checker, source, self._began, used, is_deep=is_deep)
        read = recording.trace_as_read(installation.disk)
        undeclared = IgnorePolicy(installation).for_module(read, set())
        return sources.merged(undeclared).without(recording.changed_paths)

    def note_failure(self, source: str, recording: CompileRecording, failure: ModuleFailure) -> None:
        imports = tuple(
            (used, self._answer_for(used).hash) for used in map(self._locations.actual_source, recording.used)
        )
        saved = source, self._disk.changed(source)
        trace = self.inputs_of(source, recording)
        self._note(source, Attempt(trace, is_always_checked=True, failure=failure, imports=imports, saved=saved))

    def note_success(self, source: str, recording: CompileRecording) -> None:
        """Record a success. The module may still be out of date, as when one of its imports cannot be compiled."""
        self._note(source, Attempt(self.inputs_of(source, recording, is_deep=False), has_succeeded=True))

    def note_skipped(self, sources: Iterable[str]) -> None:
        """Record the modules that were skipped, as when an import failed."""
        for source in sources:
            if self._locations.target(source) + ".zo" not in self.attempts.latest:
                self._note(source, Attempt(self.inputs_of(source, CompileRecording(), is_deep=False)))

    def _note(self, source: str, attempt: Attempt) -> None:
        self.attempts.latest.update((stem + ".zo", attempt) for stem in self._locations.targets(source))

    def _earlier(self, source: str) -> Attempt:
        return self.attempts.earlier.get(self._locations.target(source) + ".zo") or Attempt(Trace())

    def earlier_imports(self, source: str) -> list[str]:
        return [used for used, _ in self._earlier(source).imports]

    def unchanged_failure(self, source: str) -> ModuleFailure | None:
        earlier = self._earlier(source)
        if not earlier.failure or not earlier.is_unchanged(self._disk):
            return None
        if any(self._answer_for(used).hash != known for used, known in earlier.imports):
            return None
        self._note(source, earlier)
        return earlier.failure
