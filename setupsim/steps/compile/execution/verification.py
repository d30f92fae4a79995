"""SETUPSIM_VERIFY=1: comparing what a warm worker or the bytecode cache gave with what a fresh process compiles."""

from dataclasses import dataclass

from setupsim.core.diagnostics import Diagnostic, counted
from setupsim.fs.verification import difference

# Generated names and the order of tables depend on what a process did before. So a difference counts only if
# so many more fresh processes, each with other counters, all agree with the first.
_CONFIRMATIONS = 5


@dataclass
class _Comparison:
    shortcut: str
    short: str  # the digest of the bytecode
    long: str = ""
    attempts: int = 0


class Comparisons:
    """The modules that have been made by a shortcut and wait for the long way, and a count of those that are over."""

    def __init__(self) -> None:
        self._open: dict[str, _Comparison] = {}
        self._compared = 0
        self._unsteady = 0
        self.differences: dict[str, Diagnostic] = {}  # by source

    def __contains__(self, source: str) -> bool:
        return source in self._open

    def begin(self, source: str, shortcut: str, digest: str) -> None:
        self._open[source] = _Comparison(shortcut, digest)

    def pass_over(self, source: str) -> None:
        self._open.pop(source, None)
        self._unsteady += 1

    def disturbance(self, source: str) -> int:
        """Say how far the next process is to move its counters on before it compiles a module."""
        return self._open[source].attempts if source in self._open else 0

    def conclude(self, source: str, digest: str | None) -> None:
        """Take what a fresh process has compiled, or None if it has failed. The module may stay open."""
        comparison = self._open.pop(source)
        comparison.attempts += 1
        comparison.long = comparison.long or digest or ""
        if digest and digest != comparison.long:
            self._unsteady += 1
        elif digest and digest != comparison.short and comparison.attempts <= _CONFIRMATIONS:
            self._open[source] = comparison
        else:
            self._compared += 1
            if digest != comparison.short:
                self.differences[source] = difference(comparison.shortcut, source)

    def summary(self) -> str | None:
        if not (self._compared or self._unsteady):
            return None
        unsteady = f"{self._unsteady} could not be compared"
        reason = ", since their bytes or their inputs are not steady" if self._unsteady else ""
        return f"verify: {counted(self._compared, 'module')} compared with a fresh process; {unsteady}{reason}"
