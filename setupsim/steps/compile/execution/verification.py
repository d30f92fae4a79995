"""SETUPSIM_VERIFY=1: comparing what a warm worker or the bytecode cache gave with what a fresh process compiles."""

import time
from dataclasses import dataclass

from setupsim.core.diagnostics import Diagnostic, counted
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.fs.verification import difference
from setupsim.model.bytecode.locations import Locations
from setupsim.model.info_caches import OVERLAYS
from setupsim.steps.compile.execution.recording import CompileRecording
from setupsim.steps.compile.staleness.embedded_paths import code_digest

# Generated names and the order of hash tables depend on what a process did before. So a difference counts only if this
# many more fresh processes, each with different counters, all agree with the first.
_CONFIRMATIONS = 5


@dataclass
class _Comparison:
    shortcut: str
    short: str  # the digest of the bytecode
    long: str = ""
    attempts: int = 0


class Verification:
    """The hooks through which a build verifies its shortcuts. This default accepts them all."""

    def __init__(self) -> None:
        self.differences: dict[str, Diagnostic] = {}  # by source

    def wants_compiled(self, source: str, cached: bytes) -> bool:
        """Return whether a module is to be compiled in a fresh process, although the bytecode cache has it."""
        return False

    def wants_again(self, source: str, recording: CompileRecording, *, was_warm: bool, leaves_files: bool) -> bool:
        """Return whether a module that has just been compiled is to be compiled again, in a fresh process."""
        return False

    def note_failure(self, source: str, recording: CompileRecording) -> None:
        pass

    def disturbance(self, source: str) -> int:
        """Return how far the next process must advance its counters before it compiles a module."""
        return 0

    def summary(self) -> str | None:
        return None


def verification_for(locations: Locations, cache: Cache) -> Verification:
    return Comparisons(locations, cache) if cache.verifier.is_on else Verification()


class Comparisons(Verification):
    """Tracks the modules built by a shortcut that still await comparison, and counts the finished comparisons."""

    def __init__(self, locations: Locations, cache: Cache) -> None:
        super().__init__()
        self._locations = locations
        self._cache = cache
        self._began = time.time_ns()
        self._open: dict[str, _Comparison] = {}
        self._compared = 0
        self._nondeterministic = 0

    def wants_compiled(self, source: str, cached: bytes) -> bool:
        self._open[source] = _Comparison("the bytecode cache's entry", code_digest(cached))
        return True

    def wants_again(self, source: str, recording: CompileRecording, *, was_warm: bool, leaves_files: bool) -> bool:
        if source not in self._open and not was_warm:
            return False
        if leaves_files or self._has_changing_inputs(recording):
            self._skip(source)
            return False
        digest = code_digest(Disk(self._cache).read(self._locations.target(source) + ".zo"))
        if source in self._open:
            self._conclude(source, digest)
        else:
            self._open[source] = _Comparison("the bytecode from a warm worker", digest)
        return source in self._open

    def note_failure(self, source: str, recording: CompileRecording) -> None:
        if source not in self._open:
            return
        if self._has_changing_inputs(recording):
            self._skip(source)
        else:
            self._conclude(source, None)

    def _has_changing_inputs(self, recording: CompileRecording) -> bool:
        """Return whether two compilations of a module may have read different inputs, as after a save."""
        disk = Disk(self._cache)
        looked_at = recording.trace_as_read(disk).keys() | recording.digests_read().keys()
        read = (path for path in looked_at if OVERLAYS not in path)  # those are written as Racket starts
        return any(path in recording.written or disk.changed(path) >= self._began for path in read)

    def _skip(self, source: str) -> None:
        self._open.pop(source, None)
        self._nondeterministic += 1

    def disturbance(self, source: str) -> int:
        return self._open[source].attempts if source in self._open else 0

    def _conclude(self, source: str, digest: str | None) -> None:
        """Record the digest from a fresh process, or None if it failed. More comparisons may be needed."""
        comparison = self._open.pop(source)
        comparison.attempts += 1
        comparison.long = comparison.long or digest or ""
        if digest and digest != comparison.long:
            self._nondeterministic += 1
        elif digest and digest != comparison.short and comparison.attempts <= _CONFIRMATIONS:
            self._open[source] = comparison
        else:
            self._compared += 1
            if digest != comparison.short:
                self.differences[source] = difference(comparison.shortcut, source)

    def summary(self) -> str | None:
        if not (self._compared or self._nondeterministic):
            return None
        nondeterministic = f"{self._nondeterministic} could not be compared"
        reason = ", since their bytes or their inputs are not steady" if self._nondeterministic else ""
        return f"verify: {counted(self._compared, 'module')} compared with a fresh process; {nondeterministic}{reason}"
