"""Stale bytecode that a checkout's build does not cover, and that a program or a test could load all the same.

That is what the overlay holds, and what lies outside the collections of the clone, as in `examples` or `.github`.
"""

import os
from collections.abc import Iterator
from contextlib import suppress

from setupsim.core.diagnostics import Diagnostic, Place, SetupError, counted
from setupsim.core.paths import MODULE_SUFFIXES, STAGED_PACKAGE_RECORD, child, is_within_any, nearby
from setupsim.fs.observations import FOLDER
from setupsim.model.bytecode.depfile import read_dep
from setupsim.model.bytecode.stems import source_of_stem
from setupsim.model.installation import Checkout
from setupsim.model.sources import is_sandbox
from setupsim.racket.overlay.environment import bytecode_in_overlay
from setupsim.steps.common.execution.context import Context
from setupsim.steps.compile.execution.stale_bytecode import delete_stems
from setupsim.steps.compile.staleness.checker import StalenessChecker
from setupsim.steps.compile.staleness.verdicts import State

_MARKS_OF_OTHER_TREES = ".git", ".hg", STAGED_PACKAGE_RECORD
_NAMED = 5  # packages in a warning


class OtherBytecode:
    """Deletes it, so that Racket loads the source. An installed module has other bytecode, so it is compiled."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._checker = self._new_checker()
        self._checkout = self._checker.installation.checkout
        self._packages = [package.directory for package in self._checkout.packages]
        self.has_changed = False

    def refresh(self, *, keeps_going: bool = False) -> list[Diagnostic]:
        """Return the errors of the installed modules that do not compile. With `keeps_going`, plain bytecode serves."""
        sources = [source for top in self._checkout.tops for source in self._compiled_in_clone(top)]
        if self._checkout.overlay:
            sources += (source for _, source in bytecode_in_overlay(self._checkout.overlay) if os.path.isfile(source))
        self._delete([source for source in sources if not os.path.exists(source)], "its source is gone")
        for source in sources:
            self._checker.check(source)
        verdicts = self._checker.verdicts
        if held := [source for source in sources if verdicts[source].state == State.HELD and verdicts[source].misleads]:
            raise SetupError(self._checker.obstacles.stale_diagnostic(held[0], verdicts[held[0]]))
        stale = [source for source, verdict in verdicts.items() if verdict.stem and verdict.is_out_of_date]
        self._delete([source for source in stale if not self._is_installed(source)], "it is out of date")
        installed = [source for source in stale if self._is_installed(source) and source in sources]
        return self._compile(installed, keeps_going=keeps_going) if installed else []

    def _new_checker(self) -> StalenessChecker:
        return StalenessChecker(self._context.installation(), self._context.call.limits)

    def _is_installed(self, path: str) -> bool:
        return bool(self._checkout.installed.ruling(path)) and not is_within_any(path, self._packages)

    def _delete(self, sources: list[str], reason: str) -> None:
        if not sources:
            return
        delete_stems(self._context, [stem for each in sources for stem in self._checker.locations.all_existing(each)])
        others = f", and of {counted(len(sources) - 1, 'other module')}" if len(sources) > 1 else ""
        self._context.progress.say(f"Deleted the bytecode of {nearby(sources[0])}{others}: {reason}")
        self._checker = self._new_checker()
        self.has_changed = True

    def _compile(self, sources: list[str], *, keeps_going: bool) -> list[Diagnostic]:
        from setupsim.steps.compile.execution.rebuilding import rebuild  # the compiler's code takes a while to load

        self.has_changed = True
        errors = rebuild(self._context, sources)
        if keeps_going:
            locations = self._checker.locations
            unbuilt = filter(self._context.results.failures.cause_of, sources)
            in_overlay = (each for each in unbuilt if locations.target(each) != locations.usual_target(each))
            delete_stems(self._context, map(locations.target, in_overlay))
        return errors

    def _compiled_in_clone(self, folder: str, *, is_built: bool = False) -> Iterator[str]:
        """Find the sources, present or not, that have bytecode. Within a package, only hidden folders are not built."""
        disk = self._checker.installation.disk
        is_built = is_built or folder in self._packages
        with suppress(OSError):
            entries = disk.entries(folder)
            if not is_built and "compiled" in entries:
                yield from self._compiled_in(folder)
            for name, kind in entries.items():
                path = child(folder, name)
                if kind == FOLDER and name not in ("compiled", *_MARKS_OF_OTHER_TREES) and self._is_part_of_clone(path):
                    yield from self._compiled_in_clone(path, is_built=is_built and not name.startswith("."))

    def _is_part_of_clone(self, folder: str) -> bool:
        disk = self._checker.installation.disk
        is_other_tree = is_sandbox(disk, folder) or any(disk.exists(child(folder, n)) for n in _MARKS_OF_OTHER_TREES)
        return not (is_other_tree or disk.link_target(folder) or self._is_installed(folder))

    def _compiled_in(self, folder: str) -> Iterator[str]:
        """Leave what this Racket's manager did not write, and a folder that has only bytecode, as a stage's has."""
        installation = self._checker.installation
        disk = installation.disk
        compiled = child(folder, "compiled")
        has_sources = any(name.endswith(MODULE_SUFFIXES) for name in disk.entries(folder))
        for name in disk.entries(compiled):
            stem, suffix = os.path.splitext(child(compiled, name))
            record = read_dep(disk, stem + ".dep") if suffix == ".zo" else None
            source = source_of_stem(stem)
            if record and record.version == installation.release.version and (has_sources or disk.is_file(source)):
                yield source


def stale_dependents(checkout: Checkout) -> Iterator[Diagnostic]:
    """Warn of the installed packages that were compiled against a hidden copy. There may be too many to compile."""
    if names := ", ".join(checkout.dependents[:_NAMED]):
        if others := checkout.dependents[_NAMED:]:
            names += f" and {counted(len(others), 'other package')}"
        message = f"the modules of {names} hold code of the installed copy, unless they were compiled for this checkout"
        yield Place().warning("stale-module", message, "to compile one, name its file after: setupsim make .")
