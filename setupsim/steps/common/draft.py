"""Building a step's result. Each step has its own `Draft`."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from setupsim.core.actions import Action, Kind, Status
from setupsim.core.diagnostics import Diagnostic, SetupError, diagnostic_of
from setupsim.core.effects import Copy, Effect, KnownContents, Member, Remove, Replaceable, Write, written_by
from setupsim.fs.deletion_rules import DeletionDecision, decide_per_file, entry_of_member
from setupsim.fs.observations import FILE
from setupsim.model.collections import Collection
from setupsim.steps.common.clashes import Clash, Finding
from setupsim.steps.common.confinement import confine
from setupsim.steps.common.setup import Setup

# Several steps tidy.
TIDY = Kind("tidy", "Tidy", chained=True)
# doit reads these in a task's name as an assignment and a wildcard.
_TASK_NAME = str.maketrans({"=": "%3D", "*": "%2A"})


def action_id(kind: Kind, name: str) -> str:
    return f"{kind.name}:{name}".translate(_TASK_NAME)


class Draft:
    """Collects a step's actions and diagnostics, gives each action its id, and confines it."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self._actions: dict[str, Action] = {}
        self._diagnostics: list[Finding] = []
        self._reported_before = 0  # how many of those there were when the last action was added

    def done(self) -> tuple[tuple[Action, ...], tuple[Finding, ...]]:
        """Return the actions and the diagnostics, which are the first two fields of any result."""
        return tuple(self._actions.values()), tuple(self._diagnostics)

    def report(self, *diagnostics: Finding) -> None:
        self._diagnostics += diagnostics

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Turn an exception into a diagnostic, so that the rest is still planned."""
        try:
            yield
        except (SetupError, OSError) as error:
            self.report(diagnostic_of(error))

    def add(
        self,
        kind: Kind,
        name: str,
        collection: Collection | None,
        status: Status,
        reason: str,
        effects: Sequence[Effect] = (),
        after: Iterable[str] = (),
        **more: Any,
    ) -> Action:
        """Add an action, with any `more` of its fields. `writes` need only list what the effects do not."""
        package = collection and self.setup.installation.package_of(collection.directory)
        identifier = plain = action_id(kind, name)
        if identifier in self._actions and collection:
            identifier = plain = action_id(kind, f"{name}@{package.name if package else collection.name}")
        number = 1
        while identifier in self._actions:
            number += 1
            identifier = f"{plain}#{number}"
        more |= {"after": tuple(dict.fromkeys(after)), "notes": tuple(more.get("notes", ())), "effects": tuple(effects)}
        more |= {"package": package.name if package else None, "traits": kind}
        if self.setup.options.lists_files and collection and collection.info.file:
            more["reads"] = collection.info.file, *more.get("reads", ())
        action = Action(identifier, kind.name, name, collection.name if collection else None, status, reason, **more)
        if action.pending:
            writes = *action.writes, *dict.fromkeys(path for effect in effects for path in written_by(effect))
            remade = set(writes)  # some things are deleted only to make Racket write them again
            removed = []
            for effect in effects:
                decision = self._foresee(effect)
                writes += tuple(decision.moved.values())
                removed += decision.deleted
            remade_folders = remade - {effect.path for effect in effects if isinstance(effect, Copy)}
            deletes = tuple(p for p in removed if p not in remade and os.path.dirname(p) not in remade_folders)
            action = action._replace(writes=writes, deletes=deletes)
            action = confine(action, self.setup.boundary, self.setup.disk, self.report)
        if action.is_stopped_by_error:
            action = action._replace(causes=tuple(self._latest_errors()))
        self._reported_before = len(self._diagnostics)
        self._actions[identifier] = action
        return action

    def _foresee(self, effect: Effect) -> DeletionDecision:
        """Find what the deletion gate is going to let an effect delete, and warn of what it is going to keep."""
        disk = self.setup.disk
        decision = DeletionDecision()
        with disk.as_it_is_now(), suppress(OSError):  # the run gets the same error, and reports it
            match effect:
                case Remove(path, KnownContents() as proof) if disk.exists(path):
                    decision = decide_per_file(disk, path, proof, {}, clears=effect.clears)
                case Remove(path):
                    return DeletionDecision(deleted=[path])
                case Write(path, replaces=KnownContents() as proof):
                    decision = decide_per_file(
                        disk, path, proof, {"": entry_of_member(disk, Member("", FILE, effect.data))}
                    )
                case Copy(path, members) if effect.replaces is not Replaceable.OUTPUT and disk.exists(path):
                    incoming = {member.relative: entry_of_member(disk, member) for member in members}
                    decision = decide_per_file(disk, path, effect.replaces, incoming)
                case _:
                    return decision
            self.report(*decision.warnings(path))
        return decision

    def _latest_errors(self) -> Iterator[Diagnostic]:
        for finding in self._diagnostics[self._reported_before :]:
            diagnostic = finding.diagnostic if isinstance(finding, Clash) else finding
            if diagnostic.severity == "error":
                yield diagnostic

    def defer(self, kind: Kind, name: str, collection: Collection | None) -> Action:
        reason = "deferred: it cannot be confined to --destdir, so run setup again once the files are in place"
        return self.add(kind, name, collection, "blocked", reason, deferred=True)

    def missing(self, collection: Collection, field: str, path: str, *, fatal: bool = True) -> tuple[Status, str]:
        """Report a file that a field names but that is not there, and give the status and reason that follow."""
        name = os.path.relpath(path, collection.directory)
        place = collection.info.place(field)
        message = f"{field} names {name}, which does not exist"
        if field == "pre-install-collection" or not self.setup.awaits_pre_installer(collection):
            diagnose = place.error if fatal else place.warning
            self.report(diagnose("missing-file", message, "add the file, or correct the name"))
            return "blocked", f"{name} does not exist"
        if not (self.setup.racket and self.setup.target.runs_unconfined_work):
            self.report(place.warning("awaited-file", message, "a pre-installer may make it, but none is run here"))
        return "maybe", f"{name} does not exist yet, but a pre-installer may make it"
