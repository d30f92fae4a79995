"""What lasts through one run: its lock, the plan as it stands, and what has come of the actions so far."""

import os
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from setupsim.core.actions import Action, Phase
from setupsim.core.diagnostics import Diagnostic, Place, SetupError, has_errors
from setupsim.core.options import Options
from setupsim.core.paths import current_directory, is_compiler_temporary, upwards
from setupsim.fs.cache import Cache
from setupsim.fs.cached_results import KeptResults
from setupsim.fs.disk import Disk
from setupsim.fs.locks import Locks
from setupsim.plan.cached_plan import CALL, START, installation_directory, open_kept_results, plan_from
from setupsim.plan.plan import Plan
from setupsim.report.progress import Progress
from setupsim.steps.common.execution.awaited_files import excused
from setupsim.steps.common.execution.failures import Failures

if TYPE_CHECKING:
    from setupsim.model.installation import Installation
    from setupsim.racket.call import RacketCall
    from setupsim.racket.pool import Pool
    from setupsim.steps.common.execution.attempts import Attempts

_SOURCES = ".rkt", ".scrbl"


class Result(NamedTuple):
    """What a run did. `plan` is the one that it started from."""

    plan: Plan
    performed: tuple[Action, ...]
    diagnostics: tuple[Diagnostic, ...]
    modules: tuple[str, ...] = ()  # that were compiled or restored

    @property
    def ok(self) -> bool:
        """Say whether no error was reported."""
        return not has_errors(self.diagnostics)


class RunResources:
    """What a run works with. The rounds of a watch share one, which notes their `attempts`."""

    def __init__(self, options: Options, attempts: "Attempts | None" = None) -> None:
        self.cache = Cache.of(options)
        self.attempts = attempts
        self.lasting = attempts is not None
        # If so, a run begins by looking only into folders that were written to, and a build judges all that it uses.
        self.looks_briefly = False
        self.directory = current_directory()  # which a watch may outlive
        self._options = options

    @cached_property
    def kept(self) -> KeptResults:
        return open_kept_results(self._options, self.cache)

    @cached_property
    def pool(self) -> "Pool":
        from setupsim.racket.pool import Pool

        attempts = self.attempts
        checkpoint = (lambda: attempts.cancel_if_obsolete(Disk(self.cache))) if attempts else None
        return Pool(lasting=self.lasting, checkpoint=checkpoint)

    @property
    def has_pool(self) -> bool:
        return "pool" in vars(self)

    @property
    def call(self) -> "RacketCall | None":
        """Say how the latest plan has Racket started. Before the first plan, that is an earlier run's."""
        known = self.kept.last(CALL)
        return known.value if known and known.value else None

    def warm_up(self) -> None:
        """Start a compiler ahead of need. If it cannot start, whatever needs it says so."""
        known = self.kept.last(START)
        if known and known.value:
            with suppress(SetupError):
                self.pool.compilers(known.value, 1)

    def warm_up_builder(self) -> None:
        """Load the documentation builder ahead of the next save."""
        if call := self.call:
            with suppress(SetupError):
                self.pool.load_builder(call.start, awaits_a_save=True)


class Session:
    """One run. It plans again whenever what it has done may have changed what is left to do."""

    def __init__(self, options: Options, progress: Progress, resources: RunResources | None = None) -> None:
        self.options = options
        self.progress = progress
        self.resources = resources or RunResources(options)
        self.cache = self.resources.cache
        self.phase = Phase.PREPARE
        self.actions: dict[str, Action] = {}  # of the plan as it stands
        self.attempted: dict[str, Action] = {}
        self.performed: list[Action] = []
        self.modules_built: list[str] = []
        self.left_alone: set[str] = set()  # the actions of manuals that the builder looked at and found current
        self.failures = Failures(self._tell, lambda error: excused(error, self.plan.awaited))
        self._locks = Locks(progress.say)
        self._bytecode: set[str] = set()  # at least one file of each folder that it compiles into
        self._has_begun = False
        self._installation: str | None = None  # the directory whose lock stands for it
        self._problems: dict[str, list[Diagnostic]] = {}  # by action
        self._stopped: dict[str, list[str]] = {}  # by action, the modules that it needs and that were not built
        self._first: Plan | None = None
        self._plan: Plan | None = None
        self._earlier_diagnostics: list[Diagnostic] = []  # of plans that have been replaced

    def begin(self) -> None:
        """Plan, and wait for any other run that is writing where this one is to. A second call does nothing."""
        if self._has_begun:
            return
        options = self.options
        if own_folder := options.destdir or options.prefix:
            try:
                os.makedirs(own_folder, exist_ok=True)
            except OSError as error:
                message = f"cannot be created: {error.strerror}"
                raise SetupError(Place(error.filename).error("not-writable", message)) from None
            self._locks.take([own_folder])
        elif not options.modules:
            self._installation = installation_directory(options, Disk(self.cache, self.kept))
        # If the installation is free, the plan is made under its lock, and so need not be checked after.
        is_free = self._installation and self._locks.try_to_take(self._installation)
        self._has_begun = True
        self.refresh()
        if self._installation and not _changes_the_installation(self.plan):
            self._locks.release(self._installation)
        elif self._installation and not is_free:
            self._locks.take([self._installation])
            self.refresh()
        self._wait_for_turn()

    def _wait_for_turn(self) -> None:
        """Hold every place that the plan writes to. A wait may have left less to do."""
        while self._has_begun:
            pending = (action for action in self.plan.actions if action.pending and not action.simulated)
            paths = (path for action in pending for path in (*action.writes, *action.deletes))
            shared = [self._installation] if self._installation and _changes_the_installation(self.plan) else []
            if not self.take_turn(filter(_is_compilers_file, paths), shared):
                return
            self.kept.refresh()
            self._adopt(self._new_plan())

    def take_turn(self, bytecode: Iterable[str], folders: Iterable[str] = ()) -> bool:
        """Hold the folders of some `bytecode` files until the run is over. Say whether that took a wait."""
        self._bytecode.update(bytecode := list(bytecode))
        if self.options.destdir or self.options.prefix or not self._has_begun:  # those are held whole
            return False
        own = set(map(os.path.dirname, bytecode))
        for folder in own:
            with suppress(OSError):  # which is reported when its files are written
                os.makedirs(folder, exist_ok=True)
        return self._locks.take([*own, *folders])

    def close(self) -> None:
        if self.resources.has_pool:
            self.pool.end_run()
        self._has_begun = False
        self._locks.release()

    @property
    def kept(self) -> KeptResults:
        return self.resources.kept

    @property
    def pool(self) -> "Pool":
        return self.resources.pool

    @property
    def call(self) -> "RacketCall":
        """Say how Racket is started. Only a plan that `has_racket` has work for it."""
        assert self.resources.call
        return self.resources.call

    def installation(self) -> "Installation":
        """See the installation as the disk now is."""
        return self.call.installation(self.cache)

    @property
    def plan(self) -> Plan:
        return self._plan or self.replan()

    def refresh(self) -> None:
        """Plan again if the disk has changed."""
        if self.kept.refresh(renames_only=self.resources.looks_briefly, notice=self._anticipate) or not self._plan:
            self._plan_again()

    def _anticipate(self, path: str) -> None:
        """Start Racket at the first sign of an edited module, since it takes longer to start than a plan takes."""
        if self._has_begun and self.options.zo and not self.resources.has_pool and _looks_edited(path):
            self.resources.warm_up()

    def replan(self) -> Plan:
        """Plan again, after the actions so far."""
        actions = self.attempted.values()
        renames_only = bool(actions) and all(action.traits.renames_only for action in actions)
        if self.cache.verifier.is_on:
            self.kept.refresh()
        elif self.resources.looks_briefly and {action.kind for action in actions} == {"compile"}:
            self.kept.refresh(only={path for file in self._bytecode for path in upwards(file)})
        else:
            self.kept.refresh(renames_only=renames_only)
        self._plan_again()
        self._wait_for_turn()
        return self.plan

    def _plan_again(self) -> None:
        if self._plan:
            # Until compiling is over, every step is planned again, and an error that does not recur has been mended.
            found = self._plan.diagnostics
            self._earlier_diagnostics += [d for d in found if d.severity == "warning" or self.phase > Phase.BUILD]
        self._adopt(self._new_plan())

    def _adopt(self, plan: Plan) -> None:
        self._plan = plan
        if not self._first or (self.phase == Phase.PREPARE and not self.attempted):
            self._first = plan
        self.actions = {action.id: action for action in plan.actions}

    def survey(self) -> Plan:
        """Plan for the disk as it now is, without taking the place of the run's own plan."""
        self.kept.refresh()
        return self._new_plan()

    def _new_plan(self) -> Plan:
        return plan_from(self.options, Disk(self.cache, self.kept), self.phase, frozenset(self.failures.unbuilt))

    def enter(self, phase: Phase) -> None:
        """Go on to a phase, and plan again wherever what came before may have changed what it is to do."""
        while self.phase < phase:
            actions = self.plan.actions
            self.phase = Phase(self.phase + 1)
            if self._has_unforeseen_results(actions):
                self.replan()
            for diagnostic in self.plan.diagnostics:  # now that no pre-installer can mend them
                self._tell(diagnostic)

    def _has_unforeseen_results(self, actions: tuple[Action, ...]) -> bool:
        if self.phase == Phase.BUILD:  # a pre-installer can change anything, even which collections there are
            return any(action.calls_racket and action.traits.phase == Phase.PREPARE for action in actions)
        if self.phase == Phase.VERIFY and any(action.traits.may_warn for action in self.attempted.values()):
            return True
        return any(action.provisional and action.traits.phase == self.phase for action in actions)

    def report(self, action: Action, problem: Diagnostic) -> None:
        self._problems.setdefault(action.id, []).append(problem)
        self._tell(problem)

    def stop_for(self, action: Action, unbuilt: str) -> None:
        """Note that an action has failed for want of a module. That module's error has been told."""
        self._stopped.setdefault(action.id, []).append(unbuilt)

    def _tell(self, problem: Diagnostic) -> None:
        if problem.severity == "error":
            self.progress.tell(problem.at_source(self.plan.origins))

    def errors(self, action_id: str) -> list[Diagnostic]:
        found = [*self._problems.get(action_id, ()), *map(self.failures.error_for, self._stopped.get(action_id, ()))]
        return [problem.at_source(self.plan.origins) for problem in dict.fromkeys(found) if problem.severity == "error"]

    def result(self, *more: Diagnostic) -> Result:
        problems = [*self.failures.errors(), *(each for found in self._problems.values() for each in found)]
        problems = [problem.at_source(self.plan.origins) for problem in problems]
        diagnostics = dict.fromkeys([*self._earlier_diagnostics, *self.plan.diagnostics, *problems, *more])
        return Result(self._first or self.plan, tuple(self.performed), tuple(diagnostics), tuple(self.modules_built))


def _changes_the_installation(plan: Plan) -> bool:
    """Say whether a plan has more to do than compile. An error may come of another run's unfinished work."""
    return not plan.ok or any(action.pending and action.kind != "compile" for action in plan.actions)


def _is_compilers_file(path: str) -> bool:
    folder, name = os.path.split(path)
    return name.endswith((".zo", ".dep")) or is_compiler_temporary(name) or os.path.basename(folder) == "compiled"


def _looks_edited(path: str) -> bool:
    """Say whether a source is newer than any bytecode beside it. If not, another tool has compiled it since."""
    if not path.endswith(_SOURCES):
        return False
    directory, name = os.path.split(path)
    base, suffix = os.path.splitext(name)
    with suppress(OSError):
        return os.path.getmtime(path) > os.path.getmtime(os.path.join(directory, "compiled", f"{base}_{suffix[1:]}.zo"))
    return True
