"""Narrowing down which modules need a full check. Surveys of small batches are cached, so an edit repeats only one."""

import os
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from setupsim.core.diagnostics import Diagnostic
from setupsim.core.graphs import reachable
from setupsim.fs.cache import text_digest
from setupsim.model.collections import Collection
from setupsim.steps.common.setup import Setup
from setupsim.steps.compile.sources import Group, SourceRules
from setupsim.steps.compile.staleness.checker import StalenessChecker, Survey

_TopLevel = tuple[str, list[Collection]]
_SURVEY_SIZE = 64
_NAMED_FILES = "modules"  # the group of the files that `make` was given


class _Merged(NamedTuple):
    """Several surveys as one."""

    suspects: list[str]
    imports: dict[str, tuple[str, ...]]
    sourceless: list[tuple[str, str]]
    imported: set[str]  # by any of the modules
    likely: set[str]
    readers: list[tuple[str, str]]


def _merged(surveys: list[Survey]) -> _Merged:
    merged = _Merged([], {}, [], set(), set(), [])
    for survey in surveys:
        merged.suspects.extend(survey.suspects)
        merged.imports.update(survey.imports)
        merged.sourceless.extend(survey.sourceless)
        merged.imported.update(*survey.imports.values())
        merged.likely.update(survey.likely)
        merged.readers.extend(survey.readers)
    return merged


class Surveyor:
    """Caches the surveys, and combines them to find the modules that need no further check."""

    def __init__(self, setup: Setup, rules: SourceRules) -> None:
        self._setup = setup
        self._disk = setup.disk
        self._rules = rules
        # A manifest or a stage lists the files of every module, so each needs a full check anyway.
        is_of_use = setup.racket and not setup.lists_installed_files
        self._checker = StalenessChecker(setup.installation, setup.limits) if is_of_use else None
        terms = setup.installation.search_version, setup.limits, rules.terms
        self._terms = setup.disk.cached.version_of("terms of surveys", terms).stamp
        self._surveys: list[_Merged] = []

    def groups(self) -> list[Group]:
        """List and survey the selected modules."""
        setup = self._setup
        groups: list[Group] = []
        top_levels = setup.gather("top levels", lambda: list(setup.selection.by_top_level().items()))
        for some, survey in setup.gather_in_parts("groups", top_levels, self._list_and_survey, self._terms):
            groups += some
            self._surveys.append(survey)
        listed = {source for group in groups for source in group.sources} if setup.selection.files else set()
        if files := tuple(file for file in setup.selection.files if file not in listed):
            is_taken = any(group.name == _NAMED_FILES for group in groups)
            groups.append(Group(f"other {_NAMED_FILES}" if is_taken else _NAMED_FILES, "", files))
            self._surveys.append(_merged(self._survey("own", files)))
        return groups

    def _list_and_survey(self, top_levels: Sequence[_TopLevel]) -> tuple[list[Group], _Merged]:
        groups = [self._group(name, collections) for name, collections in top_levels]
        surveys = []
        for group in groups:
            self._disk.cache.derived.wait_for(group.name)
            surveys += self._survey("own", group.sources)
        return groups, _merged(surveys)

    def _group(self, name: str, collections: list[Collection]) -> Group:
        setup = self._setup
        if setup.options.modules:
            walks: object = setup.version.stamp
        else:
            walks = tuple(dict.fromkeys(setup.installation.root_version(each.root) for each in collections))
        awaits = bool(setup.awaited) and any(map(setup.awaits_pre_installer, collections))
        inputs = self._terms, walks, text_digest(collection.directory for collection in collections)
        return self._disk.memo.get_or_compute(
            ("group", name, awaits), inputs, partial(self._rules.group, name, collections)
        ).value

    def _survey(self, role: str, sources: Sequence[str]) -> list[Survey]:
        if not self._checker:
            return []
        surveys = []
        for start in range(0, len(sources), _SURVEY_SIZE):
            some = sources[start : start + _SURVEY_SIZE]
            inputs = self._terms, text_digest(some)
            surveys.append(
                self._disk.memo.get_or_compute((role, some[0]), inputs, partial(self._checker.survey, some)).value
            )
        return surveys

    def cleared(self, orphans: set[str], files_to_install: frozenset[str]) -> set[str]:
        """Find the modules that are fresh: no suspect is among all that they import.

        `orphans` are about to go, and `files_to_install` are about to be installed.
        """
        known, imported = self._survey_the_rest()
        found = {source for survey in self._surveys for source in survey.suspects}
        found.update(source for source, file in self._sourceless() if file in orphans)
        found.update(source for survey in self._surveys for source, path in survey.readers if path in files_to_install)
        users: dict[str, list[str]] = {}
        if not found.isdisjoint(imported):
            for survey in self._surveys:
                for source, imports in survey.imports.items():
                    for used in imports:
                        users.setdefault(used, []).append(source)
        return known.difference(reachable(found, lambda source: users.get(source, ())))

    def left_behind(self, orphans: set[str]) -> Iterator[Diagnostic]:
        """Warn of the surveyed imports whose source was deleted and whose bytecode stays."""
        for source, file in self._sourceless():
            if self._checker and file not in orphans and any(source in survey.imported for survey in self._surveys):
                yield from filter(None, [self._checker.obstacles.left_behind(source, file.removesuffix(".zo"))])

    def _sourceless(self) -> Iterator[tuple[str, str]]:
        return (pair for survey in self._surveys for pair in survey.sourceless)

    def _survey_the_rest(self) -> tuple[set[str], set[str]]:
        """Survey what the selected modules import, by directory. Return all modules, and those that are imported."""
        known: set[str] = set()
        imported: set[str] = set()
        likely: set[str] = set()
        done = 0
        while done < len(self._surveys):
            for survey in self._surveys[done:]:
                known.update(survey.imports)
                imported |= survey.imported
                likely |= survey.likely
            done = len(self._surveys)
            folders: dict[str, list[str]] = {}
            for source in sorted((imported | likely) - known):
                folders.setdefault(os.path.dirname(source), []).append(source)
            for sources in folders.values():
                self._surveys.append(_merged(self._survey("imported", sources)))
        return known, imported
