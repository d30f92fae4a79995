"""Deleting the stale bytecode that a build leaves, so that `exec --keep-going` and tests never run old code."""

import os
from collections.abc import Iterable, Iterator

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.effects import Replaceable
from setupsim.core.paths import child
from setupsim.fs.observations import FILE, FOLDER
from setupsim.fs.writing import Files
from setupsim.steps.common.execution.context import Context
from setupsim.steps.compile.staleness.checker import StalenessChecker
from setupsim.steps.compile.staleness.verdicts import State

_ADVICE = "fix the errors above, and run it again"


def delete_stale_bytecode(context: Context, more_sources: Iterable[str] = ()) -> None:
    """Racket then loads those modules from their sources. Raises SetupError if some stale bytecode has to stay."""
    checker = StalenessChecker(context.installation(), context.call.limits)
    folders = [package.directory for package in checker.installation.checkout.packages]
    if not folders and context.options.modules[0] != os.path.expanduser("~"):  # which is no project to search
        folders = list(context.options.modules)
    for source in (
        *context.results.failures.unbuilt,
        *more_sources,
        *(each for folder in folders for each in _compiled_below(checker, folder)),
    ):
        checker.check(source)
    up_to_date = State.FRESH, State.TOUCH
    stale = [source for source, verdict in checker.verdicts.items() if verdict.stem and verdict.state not in up_to_date]
    stems: list[str] = []
    for source in stale:
        verdict = checker.verdicts[source]
        if verdict.state == State.HELD and not verdict.misleads:
            continue
        stems += checker.locations.all_existing(source)
        has_plain_bytecode = checker.locations.usual_target(source) + ".zo" in (stem + ".zo" for stem in stems)
        if verdict.state == State.HELD or (has_plain_bytecode and checker.belongs_in_overlay(source)):
            message = "the command is not run, since it would load this module's old bytecode, which has to stay"
            raise SetupError(Place(source).error("stale-module", message, _ADVICE))
    delete_stems(context, stems)


def delete_stems(context: Context, stems: Iterable[str]) -> None:
    limits = context.call.limits
    files = Files(limits.outputs, anywhere=limits.anywhere)
    try:
        for stem in stems:
            files.delete(stem + ".zo", Replaceable.BYTECODE)
            files.delete(stem + ".dep", Replaceable.BYTECODE)
    except OSError as error:
        message = f"the command is not run, since this old bytecode cannot be deleted: {error.strerror}"
        raise SetupError(Place(error.filename).error("stale-module", message, _ADVICE)) from None


def has_bytecode_of_another_path(checker: StalenessChecker) -> bool:
    """Say whether a stale module shares its bytecode, through a link, with a module that has other imports."""
    real = checker.installation.disk.real
    stale = {real(each.stem) for each in checker.verdicts.values() if each.stem and each.state == State.STALE}
    others = (each.stem for each in checker.verdicts.values() if each.stem and each.state != State.STALE)
    return bool(stale) and not stale.isdisjoint(map(real, others))


def _compiled_below(checker: StalenessChecker, folder: str) -> Iterator[str]:
    """Find the sources that have bytecode. An error in an info file may have hidden them from the build."""
    disk = checker.installation.disk
    for name, kind in disk.entries(folder).items():
        path = child(folder, name)
        if kind == FILE and checker.locations.existing(path):
            yield path
        elif kind == FOLDER and name != "compiled" and not name.startswith(".") and not disk.link_target(path):
            yield from _compiled_below(checker, path)
