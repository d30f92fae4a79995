"""A run's current plan. It is made again whenever finished actions may have changed the remaining work."""

import os
from collections.abc import Iterable
from contextlib import suppress

from setupsim.core.actions import Action, Phase
from setupsim.core.diagnostics import Diagnostic
from setupsim.core.options import Options
from setupsim.core.paths import is_compiler_temporary, upwards
from setupsim.fs.disk import Disk
from setupsim.plan.cached_plan import installation_directory, plan_from
from setupsim.plan.plan import Plan
from setupsim.steps.common.execution.resources import RunResources
from setupsim.steps.common.execution.run_locks import RunLocks
from setupsim.steps.common.execution.run_results import RunResults

_SOURCES = ".rkt", ".scrbl"


class RunPlanner:
    """Each plan is made, or made again, while the run holds the locks of all that it writes to."""

    def __init__(self, options: Options, resources: RunResources, results: RunResults, locks: RunLocks) -> None:
        self._options = options
        self._resources = resources
        self._results = results
        self._locks = locks
        self.phase = Phase.PREPARE
        self.actions: dict[str, Action] = {}  # of the current plan
        self._installation: str | None = None  # the directory that is locked for the installation
        self._first: Plan | None = None
        self._plan: Plan | None = None
        self._earlier_diagnostics: list[Diagnostic] = []  # of plans that have been replaced

    @property
    def plan(self) -> Plan:
        return self._plan or self.replan()

    @property
    def first_plan(self) -> Plan:
        return self._first or self.plan

    def diagnostics(self) -> list[Diagnostic]:
        return [*self._earlier_diagnostics, *self.plan.diagnostics]

    def begin(self, *, may_lock_installation: bool) -> None:
        """Plan, and wait for any other run that is writing to the same places."""
        for path in self._options.modules[:1]:
            self._warm_up_if_edited(path)
        if may_lock_installation:
            self._installation = installation_directory(self._options, self._disk())
        # If the installation is free, the plan is made under its lock, and so need not be checked after.
        is_locked = self._installation and self._locks.try_to_lock(self._installation)
        self._refresh()
        if self._installation and not _changes_the_installation(self.plan):
            self._locks.unlock(self._installation)
        elif self._installation and not is_locked:
            self._locks.lock(folders=[self._installation])
            self._refresh()
        self._lock_planned_writes()

    def enter(self, phase: Phase) -> None:
        """Advance to a phase, and plan again if earlier actions may have changed its work."""
        while self.phase < phase:
            actions = self.plan.actions
            self.phase = Phase(self.phase + 1)
            if self._needs_replanning(actions):
                self.replan()
            for diagnostic in self.plan.diagnostics:  # now that no pre-installer can fix them
                self._results.show_if_error(diagnostic)

    def replan(self) -> Plan:
        """Plan again, after the actions so far."""
        self._resources.cached.refresh(self._paths_that_show_own_changes())
        self._plan_again()
        self._lock_planned_writes()
        return self.plan

    def _paths_that_show_own_changes(self) -> Iterable[str] | None:
        """Give the paths to check after the actions so far, or None if any file may have changed."""
        resources = self._resources
        actions = self._results.attempted.values()
        if resources.cache.verifier.is_on or not actions or not all(each.traits.renames_only for each in actions):
            return None
        if resources.checks_only_folders and {action.kind for action in actions} == {"compile"}:
            return {path for file in self._locks.bytecode for path in upwards(file)}
        return resources.cached.directories

    def preview(self) -> Plan:
        """Plan for the current state of the disk, without replacing the run's own plan."""
        self._resources.cached.refresh()
        return self._new_plan()

    def _lock_planned_writes(self) -> None:
        """Lock what the plan writes. After waiting for a lock, plan again: the other run may have done the work."""
        while self._locks.is_open:
            pending = (action for action in self.plan.actions if action.pending and not action.simulated)
            paths = (path for action in pending for path in (*action.writes, *action.deletes))
            shared = [self._installation] if self._installation and _changes_the_installation(self.plan) else []
            has_waited = self._locks.lock(filter(_is_compilers_file, paths), shared)
            if not has_waited:
                return
            self._adopt(self.preview())

    def _refresh(self) -> None:
        """Plan again if the disk has changed."""
        cached = self._resources.cached
        only = cached.directories if self._resources.checks_only_folders else None
        changed = cached.refresh(only, self._warm_up_if_edited)
        if changed or not self._plan:
            self._plan_again()

    def _warm_up_if_edited(self, path: str) -> None:
        """Start Racket at the first sign of an edited module, since it takes longer to start than a plan takes."""
        if self._options.zo and not self._resources.has_pool and _looks_edited(path):
            self._resources.warm_up()

    def _plan_again(self) -> None:
        if self._plan:
            # Until compiling is over, every step is planned again, and an error that does not recur has been fixed.
            found = self._plan.diagnostics
            self._earlier_diagnostics += [d for d in found if d.severity == "warning" or self.phase > Phase.BUILD]
        self._adopt(self._new_plan())

    def _adopt(self, plan: Plan) -> None:
        self._plan = plan
        if not self._first or (self.phase == Phase.PREPARE and not self._results.attempted):
            self._first = plan
        self.actions = {action.id: action for action in plan.actions}

    def _new_plan(self) -> Plan:
        return plan_from(self._options, self._disk(), self.phase, frozenset(self._results.failures.unbuilt))

    def _disk(self) -> Disk:
        return Disk(self._resources.cache, self._resources.cached)

    def _needs_replanning(self, actions: tuple[Action, ...]) -> bool:
        if self.phase == Phase.BUILD:  # a pre-installer can change anything, even which collections there are
            return any(action.calls_racket and action.traits.phase == Phase.PREPARE for action in actions)
        if self.phase == Phase.VERIFY and any(action.traits.may_warn for action in self._results.attempted.values()):
            return True
        return any(action.provisional and action.traits.phase == self.phase for action in actions)


def _changes_the_installation(plan: Plan) -> bool:
    """Return whether a plan does more than compile.

    An error counts: it may be caused by another run's unfinished work.
    """
    return not plan.ok or any(action.pending and action.kind != "compile" for action in plan.actions)


def _is_compilers_file(path: str) -> bool:
    folder, name = os.path.split(path)
    return name.endswith((".zo", ".dep")) or is_compiler_temporary(name) or os.path.basename(folder) == "compiled"


def _looks_edited(path: str) -> bool:
    """Return whether a source is newer than any bytecode beside it. If not, another tool has compiled it since."""
    if not path.endswith(_SOURCES):
        return False
    directory, name = os.path.split(path)
    base, suffix = os.path.splitext(name)
    with suppress(OSError):
        return os.path.getmtime(path) > os.path.getmtime(os.path.join(directory, "compiled", f"{base}_{suffix[1:]}.zo"))
    return True
