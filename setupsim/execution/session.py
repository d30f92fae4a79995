"""What lasts through one run: its turn, the plan as it stands, and what has come of the actions so far."""

from contextlib import ExitStack, suppress
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from setupsim.execution.locking import installation_lock
from setupsim.execution.progress import Progress
from setupsim.planner.kept_plan import CALL, open_kept_results, plan_from
from setupsim.values.actions import Action, Phase
from setupsim.values.diagnostics import Diagnostic, Place, SetupError, has_errors
from setupsim.values.options import Options
from setupsim.values.plan import Plan
from setupsim.world.disk.cache import Cache
from setupsim.world.disk.kept_results import KeptResults
from setupsim.world.disk.view import Disk

if TYPE_CHECKING:
    from setupsim.racket.call import RacketCall
    from setupsim.racket.worker import Pool

_SOURCES = ".rkt", ".scrbl"


class Result(NamedTuple):
    """What a run did. `plan` is the one that it started from."""

    plan: Plan
    performed: tuple[Action, ...]
    diagnostics: tuple[Diagnostic, ...]

    @property
    def ok(self) -> bool:
        """Whether no error was reported."""
        return not has_errors(self.diagnostics)


class Session:
    def __init__(self, options: Options, progress: Progress) -> None:
        self.options, self.progress, self.cache = options, progress, Cache.of(options)
        self._pool: Pool | None = None
        self.attempted: dict[str, Action] = {}
        self.resources: ExitStack | None = None  # for as long as it has its turn
        self.phase = Phase.PREPARE
        self.actions: dict[str, Action] = {}  # of the plan as it stands
        self.performed: list[Action] = []
        self.problems: dict[str, list[Diagnostic]] = {}  # by action
        self._first: Plan | None = None
        self._plan: Plan | None = None
        self._diagnostics: list[Diagnostic] = []  # of plans that have been replaced

    def begin(self) -> None:
        if not self.resources:
            resources = ExitStack()
            try:
                resources.enter_context(installation_lock(self.options, self.progress.say))
            except OSError as error:
                message = f"cannot be created: {error.strerror}"
                raise SetupError(Place(error.filename).error("not-writable", message)) from None
            self.resources = resources
            self.refresh()

    def close(self) -> None:
        if self._pool:
            self._pool.close()
        resources, self.resources = self.resources, None
        if resources:
            resources.close()

    @cached_property
    def kept(self) -> KeptResults:
        return open_kept_results(self.options, self.cache)

    @property
    def pool(self) -> "Pool":
        from setupsim.racket.worker import Pool

        self._pool = self._pool or Pool()
        return self._pool

    @property
    def call(self) -> "RacketCall | None":
        """That of the latest plan, which before the first is an earlier run's."""
        known = self.kept.last(CALL)
        return known.value[0] if known else None

    @property
    def plan(self) -> Plan:
        return self._plan or self.replan()

    def refresh(self) -> None:
        """Plan again if the disk has changed."""
        if self.kept.refresh(notice=self._anticipate) or not self._plan:
            self._plan_again()

    def _anticipate(self, path: str) -> None:
        """Racket takes longer to start than a plan takes, so it is started at the first sign of an edited module."""
        if self.resources and self.options.zo and not self._pool and path.endswith(_SOURCES) and (call := self.call):
            with suppress(SetupError):
                self.pool.take(call.start, 1, "compile")

    def replan(self) -> Plan:
        actions = self.attempted.values()
        self.kept.refresh(renames_only=bool(actions) and all(action.traits.renames_only for action in actions))
        return self._plan_again()

    def _plan_again(self) -> Plan:
        if self._plan:
            # Until compiling is over, every step is planned again, and an error that does not recur has been mended.
            found = self._plan.diagnostics
            self._diagnostics += [d for d in found if d.severity == "warning" or self.phase > Phase.BUILD]
        self._plan = plan_from(self.options, Disk(self.cache, self.kept), self.phase)
        self._first = self._first or self._plan
        self.actions = {action.id: action for action in self._plan.actions}
        return self._plan

    def survey(self) -> Plan:
        """Of the disk as it now is, without taking the place of the run's own plan."""
        self.kept.refresh()
        return plan_from(self.options, Disk(self.cache, self.kept), self.phase)

    def enter(self, phase: Phase) -> None:
        """Go on to a phase, and plan again wherever what came before may have changed what it is to do."""
        while self.phase < phase:
            actions, self.phase = self.plan.actions, Phase(self.phase + 1)
            # What Racket does while preparing can change anything, even which collections there are.
            prepared = self.phase == Phase.BUILD and any(
                a.calls_racket and a.traits.phase < self.phase for a in actions
            )
            if prepared or any(action.provisional and action.traits.phase == self.phase for action in actions):
                self.replan()

    def report(self, action: Action, problem: Diagnostic) -> None:
        self.problems.setdefault(action.id, []).append(problem.at_source(self.plan.origins))

    def errors(self, action_id: str) -> list[Diagnostic]:
        return [problem for problem in self.problems.get(action_id, ()) if problem.severity == "error"]

    def result(self, *more: Diagnostic) -> Result:
        problems = [problem for found in self.problems.values() for problem in found]
        diagnostics = dict.fromkeys([*self._diagnostics, *self.plan.diagnostics, *problems, *more])
        return Result(self._first or self.plan, tuple(self.performed), tuple(diagnostics))
