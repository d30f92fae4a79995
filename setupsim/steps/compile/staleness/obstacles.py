"""Why a run may be unable to compile a module, and the diagnostics for a module that stays stale."""

import os
import stat
from contextlib import suppress

from setupsim.core.boundary import CompileLimits
from setupsim.core.diagnostics import Diagnostic, Place, SetupError, counted
from setupsim.core.paths import is_within, resolve, upwards
from setupsim.core.quoting import quoted
from setupsim.model.bytecode.locations import Locations
from setupsim.model.info import fields
from setupsim.model.installation import Installation
from setupsim.steps.compile.staleness.verdicts import Verdict

_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


class Obstacles:
    """The limits of one run, applied to single modules."""

    def __init__(self, installation: Installation, limits: CompileLimits, locations: Locations) -> None:
        self._installation = installation
        self._disk = installation.disk
        self._limits = limits
        self._locations = locations

    def why_cannot_compile(self, source: str) -> str | None:
        """Return what keeps this run from compiling a module, if anything does."""
        directory = os.path.dirname(source)
        compiled = os.path.dirname(self._locations.usual_target(source))
        for boundary, place in (self._limits.sources, directory), (self._limits.outputs, compiled):
            if not boundary.allows_real(self._disk.real(place), anywhere=self._limits.anywhere):
                return "it is outside the directories being set up"
        return "its directory is not writable" if self.is_read_only(source) else None

    def is_read_only(self, source: str) -> bool:
        """Return whether a module's bytecode cannot be written, or is not meant to be, even by root."""
        disk = self._disk
        prefix = self._installation.prefix
        # A sandbox's copy has the modes of its original, and a sandbox that cannot be written is an error of its own.
        if prefix and is_within(source, prefix):
            return False
        stem = self._locations.usual_target(source)
        if not disk.is_writable(os.path.dirname(stem)):
            return True
        files = source, stem + ".zo"
        return all(disk.is_file(file) and not disk.mode(file) & _WRITE_BITS for file in files)

    def stale_diagnostic(self, source: str, verdict: Verdict, others: int = 0) -> Diagnostic:
        """Describe a held module. `others` is the number of further held modules in its collection."""
        obstacle = self.why_cannot_compile(source) or "it has no source"
        message = f"this module is stale ({verdict.explain(str)}), but {obstacle}"
        if others:
            message += f"; the same goes for {counted(others, 'other')} of its collection"
        advice = self._advice(source)
        if verdict.misleads:
            return Place(source).error("stale-module", message + "\nRacket loads old bytecode for it", advice)
        return Place(source).warning("stale-module", message + "\nits importers are compiled on every run", advice)

    def left_behind(self, source: str, stem: str) -> Diagnostic | None:
        """Warn of an import whose source was deleted but whose bytecode remains.

        Bytecode-only packages have no record.
        """
        disk = self._disk
        if disk.is_file(source) or not disk.is_file(stem + ".dep") or self.why_cannot_compile(source):
            return None
        for folder in upwards(os.path.dirname(source)):
            with suppress(SetupError):
                info = self._installation.info(folder)
                virtual = (resolve(folder, name) for name in fields.relative_paths(info, "virtual-sources"))
                if info.is_set("assume-virtual-sources") or source in virtual:
                    return None
        message = "this module's source is gone, but it is still imported, and Racket loads its old bytecode"
        advice = f"delete {stem}.zo; or, if it is meant to have no source, delete {stem}.dep"
        return Place(source).warning("stale-module", message, advice)

    def _advice(self, source: str) -> str:
        if not self._disk.is_file(source):
            return "install its package again"
        advice = f"as a user who may write there, run: setupsim make {quoted(source)}"
        package = self._installation.package_of(os.path.dirname(source)) if self._installation.prefix else None
        if package:
            return (
                f"compile it in the sandbox, with --from {quoted(f'{package.name}={package.directory}')}; or {advice}"
            )
        return advice
