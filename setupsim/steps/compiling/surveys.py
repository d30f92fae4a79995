"""Narrowing down what must be judged. Each collection's survey is kept, so an edit costs one of them."""

import os
from collections.abc import Iterable, Iterator
from functools import partial

from setupsim.freshness.judging import FreshnessJudge, Survey
from setupsim.shared.setup import Setup
from setupsim.steps.compiling.sources import Group, SourceRules
from setupsim.values.diagnostics import Diagnostic, Place
from setupsim.world.disk.cache import fingerprint
from setupsim.world.installation.collections import Collection


class Surveyor:
    def __init__(self, setup: Setup, rules: SourceRules) -> None:
        self._setup, self._disk, self._rules = setup, setup.disk, rules
        # A manifest or a stage lists the files of every module, so each must be judged in any case.
        is_of_use = setup.racket and not (setup.options.manifest or setup.options.destdir)
        self._staleness = FreshnessJudge(setup.installation, setup.limits) if is_of_use else None
        terms = setup.installation.search_version, setup.limits, rules.terms
        self._terms = setup.disk.kept.version_of("terms of surveys", terms).stamp
        self._surveys: list[Survey] = []

    def group(self, name: str, collections: list[Collection]) -> Group:
        setup = self._setup
        roots = tuple(dict.fromkeys(setup.installation.root_version(collection.root) for collection in collections))
        awaits = bool(setup.awaited) and any(map(setup.awaits_pre_installer, collections))
        inputs = self._terms, roots, fingerprint("\0".join(collection.directory for collection in collections))
        group, survey = self._disk.keep(("group", name, awaits), inputs, partial(self._group, name, collections)).value
        self._surveys.append(survey)
        return group

    def _group(self, name: str, collections: list[Collection]) -> tuple[Group, Survey]:
        group = self._rules.group(name, collections)
        return group, self._survey(group.sources)

    def _survey(self, sources: Iterable[str]) -> Survey:
        return self._staleness.survey(sources) if self._staleness else Survey((), {}, ())

    def cleared(self, orphans: set[str]) -> set[str]:
        """The modules that are fresh: no suspect is among all that they import. `orphans` are about to go."""
        known, imported = self._survey_the_rest()
        found = {source for survey in self._surveys for source in survey.suspects}
        found.update(source for source, file in self._sourceless() if file in orphans)
        users: dict[str, list[str]] = {}
        for survey in self._surveys if not found.isdisjoint(imported) else ():
            for source, imports in survey.imports.items():
                for used in imports:
                    users.setdefault(used, []).append(source)
        pending = list(found)
        while pending:
            new = [source for source in users.get(pending.pop(), ()) if source not in found]
            found.update(new)
            pending += new
        return known - found

    def left_behind(self, orphans: set[str]) -> Iterator[Diagnostic]:
        """Of the imports that `cleared` has surveyed, those whose source was deleted and whose bytecode stays."""
        for source, file in self._sourceless():
            record = file.removesuffix(".zo") + ".dep"
            if file in orphans or not self._disk.is_file(record) or self._rules.may_be_absent(source):
                continue
            if self._staleness and not self._staleness.obstacle(source):
                message = "this module's source is gone, but it is still imported, and Racket loads its old bytecode"
                advice = f"delete {file}; or, if it is meant to have no source, delete {record}"
                yield Place(source).warning("stale-module", message, advice)

    def _sourceless(self) -> Iterator[tuple[str, str]]:
        return (pair for survey in self._surveys for pair in survey.sourceless)

    def _survey_the_rest(self) -> tuple[set[str], set[str]]:
        """What the selected modules import, directory by directory. Returns all modules, and the imported."""
        known, imported, done = set[str](), set[str](), 0
        while done < len(self._surveys):
            for survey in self._surveys[done:]:
                known.update(survey.imports)
                imported.update(*survey.imports.values())
            done, folders = len(self._surveys), dict[str, list[str]]()
            for source in sorted(imported - known):
                folders.setdefault(os.path.dirname(source), []).append(source)
            for sources in folders.values():
                kept = self._disk.keep(("imports", sources[0]), (self._terms, sources), partial(self._survey, sources))
                self._surveys.append(kept.value)
        return known, imported
