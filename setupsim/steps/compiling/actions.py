"""Turns the verdicts on one collection's modules into an action."""

import os
from typing import Any, NamedTuple

from setupsim.shared import simulation
from setupsim.shared.context import Context
from setupsim.values.diagnostics import counted
from setupsim.values.effects import Compile, Copy, Effect, Member, Remove, Touch
from setupsim.values.paths import is_within_any
from setupsim.values.plan import Action, Status
from setupsim.world.bytecode.staleness import Staleness, State, Verdict
from setupsim.world.disk.observations import FILE


class Group(NamedTuple):
    """A top-level collection, with all below it."""

    name: str
    sources: list[str]
    orphans: list[str]


def real_action(context: Context, staleness: Staleness, group: Group, modules: list[str], after: list[str]) -> Action:
    """`modules` also has those of other collections that this one is the first to use."""
    work = _Work(context, group)
    for source in modules:
        if staleness.verdicts[source].state != State.HELD:
            work.add(source, staleness.verdicts[source], staleness.touches(source))
    effects = work.effects()
    details: dict[str, Any] = {
        "owner": group.name,
        "installs": tuple(work.installs),
        "anywhere": context.limits.anywhere,
    }
    held = sum(staleness.verdicts[source].state == State.HELD for source in work.own.intersection(modules))
    if not effects:
        reason = f"{counted(len(work.own) - held, 'module')} up to date" + f", and {held} left stale" * bool(held)
        return context.action("compile", group.name, None, "fresh", reason, after=after, **details)
    only_suspected = not work.before and all(state == State.MAYBE for state, _ in work.notes)
    status: Status = "maybe" if only_suspected else "run"
    gravest_first = [note for _, note in sorted(work.notes, key=lambda pair: -pair[0])]
    reason, details["notes"] = _summary(gravest_first + _orphan_notes(group.orphans))
    return context.action("compile", group.name, None, status, reason, effects, after, **details)


def simulated_action(context: Context, group: Group, after: list[str]) -> Action:
    name, sources, orphans = group
    inputs = {_short(context, source): context.disk.digest(source) for source in sources}
    first = f"{counted(len(sources), 'module')} not compiled yet"
    notes, remember = simulation.changes(context, ("compile", name), inputs, first=first) if sources else ([], [])
    details: dict[str, Any] = {"owner": name, "simulated": True}
    if not notes and not orphans:
        return context.action("compile", name, None, "fresh", "no source changed", remember, after, **details)
    changed = [
        context.bytecode.target(source)
        for source in sources
        if notes == [first] or any(note.startswith(_short(context, source) + ":") for note in notes)
    ]
    details["writes"] = tuple(stem + suffix for stem in changed for suffix in (".zo", ".dep"))
    reason, details["notes"] = _summary(notes + _orphan_notes(orphans))
    effects: list[Effect] = [*map(Remove, orphans), *remember]
    return context.action("compile", name, None, "run", reason, effects, after, **details)


class _Work:
    def __init__(self, context: Context, group: Group) -> None:
        self._context, self._disk = context, context.disk
        self.own = set(group.sources)
        self.before: list[Effect] = list(map(Remove, group.orphans))  # what is done without the compiler
        self.notes: list[tuple[State, str]] = []
        self.installs: list[str] = []
        self._due: list[str] = []
        self._outputs: list[str] = []
        self._staging = bool(context.options.destdir)
        self._lists_files = self._staging or bool(context.options.manifest)
        selected = context.selection.collections if self._staging else ()
        self._staged_tops = [collection.directory for collection in selected if collection.name == group.name]

    def add(self, source: str, verdict: Verdict, touches: dict[str, int]) -> None:
        if self._lists_files and verdict.stem:
            verdict = self._for_packager(source, verdict.stem, verdict)
        if verdict.state == State.FRESH:
            return
        self._note(verdict.state, source, verdict.reason.replace("{}", _short(self._context, verdict.culprit)))
        if source in touches:
            self.before.append(Touch(source, touches[source]))
        if verdict.state == State.TOUCH:
            self.before.append(Touch(f"{verdict.stem}.zo", verdict.modified))
            return
        target = self._context.bytecode.target(source)
        outputs = target + ".zo", target + ".dep"
        self._due.append(source)
        self._outputs += outputs

    def effects(self) -> list[Effect]:
        if not self._due:
            return self.before
        own = tuple(source for source in self._due if source in self.own)
        return [*self.before, Compile(own, tuple(self._outputs))]

    def _note(self, state: State, source: str, reason: str) -> None:
        self.notes.append((state, f"{_short(self._context, source)}: {reason}"))

    def _for_packager(self, source: str, stem: str, verdict: Verdict) -> Verdict:
        """List the module's bytecode, and stage it if it is live. Any compiling or touching is then of the copy."""
        modified = self._disk.modified
        if self._staging and verdict.state == State.TOUCH and modified(source) <= modified(stem + ".zo"):
            verdict = verdict._replace(state=State.FRESH)  # staged bytecode has the times that make it reproducible
        if verdict.state == State.FRESH and source not in self.own and not is_within_any(source, self._staged_tops):
            return verdict
        if self._staging and stem != self._context.out(stem) and not verdict.unsound:
            live, stem = stem, self._context.bytecode.target(source)
            self.before += [
                Copy(stem + suffix, (Member("", FILE, live + suffix, modified=modified(live + suffix)),), durable=False)
                for suffix in (".dep", ".zo")
                if self._disk.is_file(live + suffix)
            ]
            if verdict.state == State.FRESH:
                self._note(State.TOUCH, source, "not in the stage yet")
        self.installs += [stem + ".zo", stem + ".dep"]
        return verdict._replace(stem=stem)


def _short(context: Context, source: str) -> str:
    """A module as its author would name it."""
    directory, name = os.path.split(source)
    collection = context.installation.by_directory.get(directory)
    return f"{collection.name}/{name}" if collection else source


def _orphan_notes(orphans: list[str]) -> list[str]:
    one_per_module = [path for path in orphans if path.endswith(".zo")] or orphans
    return [f"{os.path.basename(path)}: its source is gone" for path in one_per_module]


def _summary(notes: list[str]) -> tuple[str, tuple[str, ...]]:
    return (notes[0], ()) if len(notes) == 1 else (f"{notes[0]} (and {len(notes) - 1} more)", tuple(notes))
