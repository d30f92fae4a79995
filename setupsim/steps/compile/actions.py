"""Turning the verdicts on one collection's modules into an action."""

import os
from collections.abc import Container, Iterator

from setupsim.core.actions import Action, Kind, Status
from setupsim.core.diagnostics import counted
from setupsim.core.effects import Compile, Copy, Effect, KnownContents, Member, Remove, Replaceable, Touch
from setupsim.core.paths import is_within_any
from setupsim.fs.deletion_rules import digests_below
from setupsim.fs.observations import FILE
from setupsim.model.bytecode.zofile import is_compilers_output
from setupsim.model.collections import Collection
from setupsim.steps.common import simulation
from setupsim.steps.common.draft import Draft
from setupsim.steps.common.setup import Setup
from setupsim.steps.compile.foreign_bytecode import Foreign
from setupsim.steps.compile.sources import Group
from setupsim.steps.compile.staleness.checker import StalenessChecker
from setupsim.steps.compile.staleness.verdicts import State, Verdict

COMPILE = Kind("compile", "Compile", batched=True, cleanable=True, renames_only=True, opaque=True)
_SUFFIXES = ".zo", ".dep"


class CompileActions:
    """Adds one action for each top-level collection."""

    def __init__(self, draft: Draft, checker: StalenessChecker, after: list[str]) -> None:
        self._draft = draft
        self._checker = checker
        self._after = after
        self.cached: Container[str] = ()  # the modules that will be restored
        self.stale_foreign: Container[Foreign] = ()
        self.bootstrap: tuple[str, ...] = ()

    def add(self, group: Group, modules: list[str]) -> Action:
        """Add a group's action. `modules` includes modules of other collections that this one imports first."""
        draft = self._draft
        checker = self._checker
        if not (modules or group.orphans or group.foreign):  # the usual case after an edit
            return self._add_fresh(group, len(group.sources))
        work = _Work(draft.setup, checker, group)
        held = 0
        for source in modules:
            if checker.verdicts[source].state != State.HELD:
                work.add(source, is_cached=source in self.cached)
            elif source in work.own:
                held += 1
        for foreign in group.foreign:
            if foreign in self.stale_foreign:
                work.drop(foreign)
        installs = tuple(work.installs)
        effects = work.effects(self.bootstrap)
        if not effects:
            return self._add_fresh(group, len(work.own) - held, held, installs)
        is_only_suspected = not work.before and all(state == State.MAYBE for state, _ in work.notes)
        status: Status = "maybe" if is_only_suspected else "run"
        worst_first = [note for state in reversed(State) for noted, note in work.notes if noted == state]
        reason, notes = _summary(worst_first + _orphan_notes(group.orphans))
        if restored := sum(source in self.cached for source in modules):
            reason += f"; {counted(restored, 'module')} to be restored"
        return draft.add(
            COMPILE,
            group.name,
            _top(draft.setup, group),
            status,
            reason,
            effects,
            self._after,
            notes=notes,
            installs=installs,
            restores=restored,
            anywhere=draft.setup.limits.anywhere,
            **self._files(group),
        )

    def _files(self, group: Group) -> dict[str, tuple[str, ...]]:
        """Return the action's `reads` and `targets`, if they are asked for."""
        setup = self._draft.setup
        if not setup.options.lists_files:
            return {}
        stems = []
        for source in group.sources:
            verdict = self._checker.verdicts.get(source)
            existing = None if verdict and verdict.is_out_of_date else setup.bytecode.existing(source)
            stems.append(existing or setup.bytecode.target(source))
        return {"reads": group.sources, "targets": tuple(stem + suffix for stem in stems for suffix in _SUFFIXES)}

    def _add_fresh(self, group: Group, fresh: int, held: int = 0, installs: tuple[str, ...] = ()) -> Action:
        reason = f"{counted(fresh, 'module')} up to date"
        if held:
            reason += f", and {held} left stale"
        top = _top(self._draft.setup, group)
        files = self._files(group)
        return self._draft.add(COMPILE, group.name, top, "fresh", reason, (), self._after, installs=installs, **files)


def simulated_action(draft: Draft, group: Group, after: list[str]) -> Action:
    setup = draft.setup
    name = group.name
    sources = group.sources
    top = _top(setup, group)
    inputs = {_short(setup, source): setup.disk.digest(source) for source in sources}
    changes = simulation.changes(setup, ("compile", name), inputs) if sources else simulation.NO_CHANGES
    remember = changes.remember
    if changes.is_new:
        changed = list(sources)
        reasons = [f"{counted(len(sources), 'module')} not compiled yet"]
    else:
        changed = [source for source in sources if _short(setup, source) in changes.reasons]
        reasons = list(changes.reasons.values())
    if not reasons and not group.orphans:
        return draft.add(COMPILE, name, top, "fresh", "no source changed", remember, after, simulated=True)
    writes = tuple(setup.bytecode.target(source) + suffix for source in changed for suffix in _SUFFIXES)
    reason, notes = _summary(reasons + _orphan_notes(group.orphans))
    effects: list[Effect] = [*_without_orphans(setup, group), *remember]
    return draft.add(COMPILE, name, top, "run", reason, effects, after, writes=writes, notes=notes, simulated=True)


def _top(setup: Setup, group: Group) -> Collection | None:
    found = setup.collection_at(group.directory)
    if found and found.name != group.name:  # a directory may be linked twice
        return found._replace(name=group.name)
    return found


class _Work:
    """What one action has to do."""

    def __init__(self, setup: Setup, checker: StalenessChecker, group: Group) -> None:
        self._setup = setup
        self._checker = checker
        self.own = set(group.sources)
        self.before: list[Effect] = [*_without_orphans(setup, group)]  # effects that need no compiler
        self.notes: list[tuple[State, str]] = []
        self.installs: list[str] = []
        self._out_of_date: list[str] = []
        self._is_staging = not setup.target.is_in_final_place
        selected = setup.selection.collections if self._is_staging else ()
        self._staged_tops = [collection.directory for collection in selected if collection.name == group.name]

    def add(self, source: str, *, is_cached: bool) -> None:
        verdict = self._checker.verdicts[source]
        if self._setup.lists_installed_files and verdict.stem:
            verdict = self._for_packager(source, verdict.stem, verdict)
        if verdict.state == State.FRESH:
            return
        reason = verdict.explain(lambda culprit: _short(self._setup, culprit))
        self._note(verdict.state, source, f"{reason}, and in the bytecode cache" if is_cached else reason)
        if moment := self._checker.touches(source).get(source):
            self.before.append(Touch(source, moment))
        if verdict.state == State.TOUCH:
            self.before.append(Touch(f"{verdict.stem}.zo", verdict.modified))
        else:
            self._out_of_date.append(source)

    def drop(self, foreign: Foreign) -> None:
        self.before += [Remove(foreign.stem + suffix, Replaceable.BYTECODE) for suffix in _SUFFIXES]
        self._note(State.TOUCH, foreign.source, "bytecode that another tool made of it is stale, so that is deleted")

    def effects(self, bootstrap: tuple[str, ...]) -> list[Effect]:
        if not self._out_of_date:
            return self.before
        stems = (stem for source in self._out_of_date for stem in self._setup.bytecode.targets(source))
        outputs = tuple(stem + suffix for stem in stems for suffix in _SUFFIXES)
        own = tuple(source for source in self._out_of_date if source in self.own)
        return [*self.before, Compile(own, outputs, bootstrap, self._checker.cleared)]

    def _note(self, state: State, source: str, reason: str) -> None:
        self.notes.append((state, f"{_short(self._setup, source)}: {reason}"))

    def _for_packager(self, source: str, stem: str, verdict: Verdict) -> Verdict:
        """List the module's bytecode, and stage it if it is live. Any compiling or touching is then of the copy."""
        disk = self._setup.disk
        if self._is_staging and verdict.state == State.TOUCH and disk.modified(source) <= disk.modified(stem + ".zo"):
            verdict = verdict._replace(state=State.FRESH)  # staged bytecode has the times that make it reproducible
        # Another package's module is in the stage if it had to be compiled for this one.
        is_wanted = source in self.own or is_within_any(source, self._staged_tops)
        is_staged = self._is_staging and stem == self._setup.target.write_path(stem)
        if verdict.state == State.FRESH and not is_wanted and not is_staged:
            return verdict
        if self._is_staging and not is_staged and not verdict.unsound:
            live = stem
            stem = self._setup.bytecode.target(source)
            for suffix in ".dep", ".zo":
                if disk.is_file(live + suffix):
                    member = Member("", FILE, live + suffix, modified=disk.modified(live + suffix))
                    self.before.append(Copy(stem + suffix, (member,), durable=False, replaces=Replaceable.OUTPUT))
            if verdict.state == State.FRESH:
                self._note(State.TOUCH, source, "not in the stage yet")
        stems = dict.fromkeys([stem, *self._setup.bytecode.targets(source)[1:]])
        self.installs += [each + suffix for each in stems for suffix in _SUFFIXES]
        return verdict._replace(stem=stem)


def _short(setup: Setup, source: str) -> str:
    """Name a module by its collection, if it has one."""
    directory, name = os.path.split(source)
    collection = setup.collection_at(directory)
    return f"{collection.name}/{name}" if collection else source


def _without_orphans(setup: Setup, group: Group) -> Iterator[Remove]:
    """Delete bytecode whose source is gone, so that importing it fails. A file that only has such a name is moved."""
    for path in group.orphans:
        proof = KnownContents(digests_below(setup.disk, [path] if is_compilers_output(setup.disk, path) else []))
        notice = "its source is gone" if path.endswith(".zo") and proof.digests else ""
        yield Remove(path, proof, clears=True, notice=notice)


def _orphan_notes(orphans: tuple[str, ...]) -> list[str]:
    one_per_module = [path for path in orphans if path.endswith(".zo")] or orphans
    return [f"{os.path.basename(path)}: its source is gone" for path in one_per_module]


def _summary(notes: list[str]) -> tuple[str, tuple[str, ...]]:
    """Return an action's reason and notes."""
    if len(notes) == 1:
        return notes[0], ()
    return f"{notes[0]} (and {len(notes) - 1} more)", tuple(notes)
