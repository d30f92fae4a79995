"""Turns the verdicts on one collection's modules into an action."""

import os
from collections.abc import Container

from setupsim.freshness.judging import FreshnessJudge, State, Verdict
from setupsim.shared import simulation
from setupsim.shared.drafts import Draft
from setupsim.shared.setup import Setup
from setupsim.steps.compiling.sources import Group
from setupsim.values.actions import Action, Kind, Status
from setupsim.values.diagnostics import counted
from setupsim.values.effects import Compile, Copy, Effect, Member, Remove, Touch
from setupsim.values.paths import is_within_any
from setupsim.world.disk.observations import FILE
from setupsim.world.installation.collections import Collection

COMPILE = Kind("compile", "Compile", batched=True, cleanable=True, renames_only=True, opaque=True)


def real_action(
    draft: Draft, staleness: FreshnessJudge, group: Group, modules: list[str], cached: Container[str], after: list[str]
) -> Action:
    """`modules` also has those of other collections that this one is the first to use."""
    setup, work, held = draft.setup, _Work(draft.setup, group), 0
    for source in modules:
        if staleness.verdicts[source].state == State.HELD:
            held += source in work.own
        else:
            verdict = staleness.verdicts[source]
            if source in cached:
                verdict = verdict._replace(reason=verdict.reason + ", and in the bytecode cache")
            work.add(source, verdict, staleness.touches(source))
    effects, installs = work.effects(staleness), tuple(work.installs)
    if not effects:
        reason = f"{counted(len(work.own) - held, 'module')} up to date" + f", and {held} left stale" * bool(held)
        return draft.add(COMPILE, group.name, _top(setup, group), "fresh", reason, after=after, installs=installs)
    only_suspected = not work.before and all(state == State.MAYBE for state, _ in work.notes)
    status: Status = "maybe" if only_suspected else "run"
    gravest_first = [note for _, note in sorted(work.notes, key=lambda pair: -pair[0])]
    reason, notes = _summary(gravest_first + _orphan_notes(group.orphans))
    if restored := sum(source in cached for source in modules):
        reason += f"; {counted(restored, 'module')} to be restored"
    return draft.add(
        COMPILE,
        group.name,
        _top(setup, group),
        status,
        reason,
        effects,
        after,
        notes=notes,
        installs=installs,
        restores=restored,
        anywhere=setup.limits.anywhere,
    )


def simulated_action(draft: Draft, group: Group, after: list[str]) -> Action:
    setup, name, sources, top = draft.setup, group.name, group.sources, _top(draft.setup, group)
    inputs = {_short(setup, source): setup.disk.digest(source) for source in sources}
    first = f"{counted(len(sources), 'module')} not compiled yet"
    changes, remember = simulation.changes(setup, ("compile", name), inputs, first=first) if sources else ([], [])
    if not changes and not group.orphans:
        return draft.add(COMPILE, name, top, "fresh", "no source changed", remember, after, simulated=True)
    changed = [
        setup.bytecode.target(source)
        for source in sources
        if changes == [first] or any(note.startswith(_short(setup, source) + ":") for note in changes)
    ]
    writes = tuple(stem + suffix for stem in changed for suffix in (".zo", ".dep"))
    reason, notes = _summary(changes + _orphan_notes(group.orphans))
    effects: list[Effect] = [*map(Remove, group.orphans), *remember]
    return draft.add(COMPILE, name, top, "run", reason, effects, after, writes=writes, notes=notes, simulated=True)


def _top(setup: Setup, group: Group) -> Collection:
    found = setup.installation.by_directory[group.directory]
    return found if found.name == group.name else found._replace(name=group.name)  # a directory may be linked twice


class _Work:
    def __init__(self, setup: Setup, group: Group) -> None:
        self._setup, self._disk = setup, setup.disk
        self.own = set(group.sources)
        self.before: list[Effect] = list(map(Remove, group.orphans))  # what is done without the compiler
        self.notes: list[tuple[State, str]] = []
        self.installs: list[str] = []
        self._due: list[str] = []
        self._outputs: list[str] = []
        self._staging = bool(setup.options.destdir)
        self._lists_files = self._staging or bool(setup.options.manifest)
        selected = setup.selection.collections if self._staging else ()
        self._staged_tops = [collection.directory for collection in selected if collection.name == group.name]

    def add(self, source: str, verdict: Verdict, touches: dict[str, int]) -> None:
        if self._lists_files and verdict.stem:
            verdict = self._for_packager(source, verdict.stem, verdict)
        if verdict.state == State.FRESH:
            return
        self._note(verdict.state, source, verdict.reason.replace("{}", _short(self._setup, verdict.culprit)))
        if source in touches:
            self.before.append(Touch(source, touches[source]))
        if verdict.state == State.TOUCH:
            self.before.append(Touch(f"{verdict.stem}.zo", verdict.modified))
            return
        target = self._setup.bytecode.target(source)
        outputs = target + ".zo", target + ".dep"
        self._due.append(source)
        self._outputs += outputs

    def effects(self, staleness: FreshnessJudge) -> list[Effect]:
        if not self._due:
            return self.before
        own = tuple(source for source in self._due if source in self.own)
        return [*self.before, Compile(own, tuple(self._outputs), staleness.stale_compiler_libraries())]

    def _note(self, state: State, source: str, reason: str) -> None:
        self.notes.append((state, f"{_short(self._setup, source)}: {reason}"))

    def _for_packager(self, source: str, stem: str, verdict: Verdict) -> Verdict:
        """List the module's bytecode, and stage it if it is live. Any compiling or touching is then of the copy."""
        modified = self._disk.modified
        if self._staging and verdict.state == State.TOUCH and modified(source) <= modified(stem + ".zo"):
            verdict = verdict._replace(state=State.FRESH)  # staged bytecode has the times that make it reproducible
        if verdict.state == State.FRESH and source not in self.own and not is_within_any(source, self._staged_tops):
            return verdict
        if self._staging and stem != self._setup.out(stem) and not verdict.unsound:
            live, stem = stem, self._setup.bytecode.target(source)
            self.before += [
                Copy(stem + suffix, (Member("", FILE, live + suffix, modified=modified(live + suffix)),), durable=False)
                for suffix in (".dep", ".zo")
                if self._disk.is_file(live + suffix)
            ]
            if verdict.state == State.FRESH:
                self._note(State.TOUCH, source, "not in the stage yet")
        self.installs += [stem + ".zo", stem + ".dep"]
        return verdict._replace(stem=stem)


def _short(setup: Setup, source: str) -> str:
    """A module as its author would name it."""
    directory, name = os.path.split(source)
    collection = setup.installation.by_directory.get(directory)
    return f"{collection.name}/{name}" if collection else source


def _orphan_notes(orphans: tuple[str, ...]) -> list[str]:
    one_per_module = [path for path in orphans if path.endswith(".zo")] or orphans
    return [f"{os.path.basename(path)}: its source is gone" for path in one_per_module]


def _summary(notes: list[str]) -> tuple[str, tuple[str, ...]]:
    return (notes[0], ()) if len(notes) == 1 else (f"{notes[0]} (and {len(notes) - 1} more)", tuple(notes))
