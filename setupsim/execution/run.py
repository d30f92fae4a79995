"""One run: it holds the turn, the current plan and the Racket processes, and performs actions when doit says to."""

from contextlib import ExitStack
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from setupsim.execution.progress import Progress
from setupsim.execution.turns import turn
from setupsim.planner.memo import Planned, current_plan
from setupsim.values.diagnostics import Diagnostic, Place, SetupError, has_errors
from setupsim.values.effects import CallInstaller, Compile, Export, MakeLauncher, RacketEffect, Render
from setupsim.values.options import Options
from setupsim.values.plan import RANKS, Action, Plan
from setupsim.world.disk.cache import Cache

if TYPE_CHECKING:
    from setupsim.execution.racket_effects import RacketWork

# Kinds of Racket's work, each with the first kind of action that may depend on its outcome.
_STAGES = {"pre-install": "receipt", "compile": "doc", "doc": "pkg-deps"}
# If one of these fails, those of them that were to follow it are held back. All else goes on, as in raco setup.
_FILE_KINDS = {"receipt", "foreign-lib", "shared-file", "launcher", "man-page", "tidy"}


class Result(NamedTuple):
    """What a run did. `plan` is the one that it started from."""

    plan: Plan
    performed: tuple[Action, ...]
    diagnostics: tuple[Diagnostic, ...]

    @property
    def ok(self) -> bool:
        """Whether no error was reported."""
        return not has_errors(self.diagnostics)


class Run:
    """With `whole`, every action is going to be asked for, so all compiling can be done at the first request."""

    def __init__(self, options: Options, progress: Progress, *, whole: bool) -> None:
        self.options, self._progress, self._whole = options, progress, whole
        self._cache = Cache.of(options)
        self._resources = ExitStack()
        self._has_turn = False
        self._first: Plan | None = None  # the one that doit has tasks for
        self._earlier: list[Diagnostic] = []  # of plans that have been replaced
        self._planned: Planned | None = None
        self._actions: dict[str, Action] = {}
        self._done: frozenset[str] = frozenset()  # stages after which the plan may have to be made again
        self._real_work: set[str] = set()  # the kinds of action that any plan has had pending
        self._attempted: set[str] = set()
        self._performed: list[Action] = []
        self._problems: dict[str, list[Diagnostic]] = {}
        self._failed: set[str] = set()

    @property
    def plan(self) -> Plan:
        return (self._planned or self._replan()).plan

    def _replan(self) -> Planned:
        if self._planned:
            # Until compiling is over, every step is planned again, and an error that does not recur has been mended.
            found = self._planned.plan.diagnostics
            self._earlier += [d for d in found if d.severity == "warning" or "compile" in self._done]
        self._planned = planned = current_plan(self.options, self._cache, self._done)
        self._first = self._first or planned.plan
        self._actions = {action.id: action for action in planned.plan.actions}
        self._real_work.update(
            action.kind for action in planned.plan.actions if action.pending and not action.simulated
        )
        return planned

    def refresh(self) -> None:
        """Plan again if the disk has changed."""
        if not self._planned or not self._planned.observations.still_hold():
            self._replan()

    def begin(self) -> None:
        if not self._has_turn:
            try:
                self._resources.enter_context(turn(self.options, self._progress.say))
            except OSError as error:
                message = f"cannot be created: {error.strerror}"
                raise SetupError(Place(error.filename).error("not-writable", message)) from None
            self._has_turn = True
            self.refresh()

    def close(self) -> None:
        self._resources.close()
        self._has_turn = False
        self.__dict__.pop("_racket", None)

    @cached_property
    def _racket(self) -> "RacketWork":
        from setupsim.execution.racket_effects import RacketWork

        work = RacketWork(self.options, self._cache, self._progress, self._report)
        self._resources.callback(work.close)
        return work

    def current(self, action: Action) -> Action | None:
        """What has become of `action`, now that all that it comes after has run."""
        self._reach(action.kind)
        return self._actions.get(action.id)

    def _reach(self, kind: str) -> None:
        """Racket's work has effects that no plan can know, so the steps that depend on them are planned again."""
        reached = {stage for stage, first in _STAGES.items() if RANKS[kind] >= RANKS[first]} - self._done
        if not reached:
            return
        real = self._real_work
        matters = {
            "pre-install": "pre-install" in real,
            "compile": "compile" in real and any(action.kind == "doc" for action in self.plan.actions),
            "doc": "pkg-deps" in real and bool(real & {"compile", "doc"}),
        }
        self._done |= reached
        if any(matters[stage] for stage in reached):
            self._replan()

    def is_due(self, action: Action) -> bool:
        now = self.current(action)
        return bool(
            now and (now.pending or now.id in self._attempted or (now.status == "blocked" and not now.deferred))
        )

    def perform(self, action: Action) -> list[Diagnostic]:
        """Returns the errors. A fresh action is done over, which is what `doit -a` asks for."""
        now = self.current(action)
        self._catch_up(RANKS[action.kind])
        if now and now.status == "blocked" and not now.deferred:
            return [Place().error("blocked", f"{now.id}: {now.reason}")]
        if now and (now.pending or action.status == "fresh"):
            self._attempt(now)
        return [problem for problem in self._problems.get(action.id, ()) if problem.severity == "error"]

    def _catch_up(self, rank: int) -> None:
        """Perform what a pre-installer has given rise to, which doit has no task for."""
        if self._first and self._first is not self.plan:
            known = {action.id for action in self._first.actions}
            for action in self.plan.actions:
                if action.pending and action.id not in known and RANKS[action.kind] <= rank:
                    self._attempt(action)

    def _attempt(self, action: Action) -> None:
        if action.id in self._attempted or self._has_stopped():
            return
        if action.kind in _FILE_KINDS and any(
            name.partition(":")[0] in _FILE_KINDS for name in self._failed.intersection(action.after)
        ):
            self._failed.add(action.id)
        elif action.simulated or not (action.kind == "doc" or (action.kind == "compile" and self._whole)):
            self._carry_out([action])
        else:
            while batch := self._waiting(action.kind, ready=True):
                self._carry_out(batch)
                if self._waiting(action.kind, ready=False):
                    self._replan()  # for those that could only be decided once this batch was done
        self._attempted.add(action.id)

    def _has_stopped(self) -> bool:
        if self.options.fail_fast:
            return bool(self._failed) or not self.plan.ok
        return any(name.startswith("stage:") for name in self._failed)

    def _waiting(self, kind: str, *, ready: bool) -> list[Action]:
        pending = (action for action in self.plan.actions if action.kind == kind and action.pending)
        return [action for action in pending if action.id not in self._attempted and bool(action.effects) == ready]

    def _carry_out(self, batch: list[Action]) -> None:
        self._attempted.update(action.id for action in batch)
        working = [action for action in batch if action.effects or (action.simulated and action.status == "run")]
        for action in working:
            self._progress.action(action)
            self._apply(action, before_racket=True)
        self._call_racket([action for action in working if action.id not in self._failed])
        for action in working:
            if action.id not in self._failed:
                self._apply(action, before_racket=False)
        self._performed += [action for action in working if action.id not in self._failed]

    def _apply(self, action: Action, *, before_racket: bool) -> None:
        from setupsim.execution.file_effects import apply
        from setupsim.execution.files import Files

        files = Files(self.plan.boundary, lambda warning: self._report(action, warning), anywhere=action.anywhere)
        split = next(
            (i for i, effect in enumerate(action.effects) if isinstance(effect, RacketEffect)), len(action.effects)
        )
        for effect in action.effects[:split] if before_racket else action.effects[split:]:
            try:
                if not isinstance(effect, RacketEffect):
                    apply(effect, files)
            except OSError as error:
                path = getattr(effect, "path", error.filename)
                where = f" ({error.filename})" if error.filename not in (None, path) else ""
                message = f"{action.id} failed: {error.strerror}{where}"
                self._report(action, Place(path).error("write-failed", message, "nothing is lost; run again to finish"))
                return

    def _call_racket(self, actions: list[Action]) -> None:
        jobs = [(action, effect) for action in actions for effect in action.effects if isinstance(effect, RacketEffect)]
        call = self.plan.racket
        if not jobs or not call:
            return
        try:
            match jobs[0]:
                case _, Compile():
                    self._racket.compile(call, [(action, job) for action, job in jobs if isinstance(job, Compile)])
                case _, Render():
                    self._racket.render(call, [(action, job) for action, job in jobs if isinstance(job, Render)])
                case action, Export() as export:
                    self._racket.export(call, action, export, self.plan.boundary)
                case action, CallInstaller() as installer:
                    self._racket.call_installer(call, action, installer)
                case _, MakeLauncher() as launcher:
                    self._racket.make_launcher(call, launcher)
        except (SetupError, OSError) as error:
            problem = (
                error.diagnostic
                if isinstance(error, SetupError)
                else Place(error.filename).error("write-failed", str(error.strerror))
            )
            for action, _ in jobs:
                self._report(action, problem)

    def _report(self, action: Action, problem: Diagnostic) -> None:
        self._problems.setdefault(action.id, []).append(problem.at_source(self.plan.origins))
        if problem.severity == "error":
            self._failed.add(action.id)

    def finish(self) -> Result:
        self._reach("pkg-deps")
        self._catch_up(len(RANKS))
        problems = [problem for found in self._problems.values() for problem in found]
        diagnostics = [*self._earlier, *self.plan.diagnostics, *problems]
        assert self._planned
        if self.plan.places and (self._cache.changed or self._planned.keep_as):
            from setupsim.execution.remembering import save

            save(self._cache, self._planned)
        if self.plan.places and (
            self.options.manifest or (self.options.destdir and self.options.source_date_epoch is not None)
        ):
            diagnostics += self._finish_for_packager()
        return Result(self._first or self.plan, tuple(self._performed), tuple(dict.fromkeys(diagnostics)))

    def _finish_for_packager(self) -> list[Diagnostic]:
        from setupsim.execution import staging

        options = self.options
        files = staging.installed_files(current_plan(options, self._cache, self._done).plan, options.destdir)
        try:
            if options.manifest:
                staging.write_manifest(options.manifest, files, options.destdir)
            if options.destdir and options.source_date_epoch is not None:
                staging.set_times(files, options.destdir, options.source_date_epoch)
        except OSError as error:
            return [Place(error.filename).error("write-failed", f"cannot be written: {error.strerror}")]
        return []


def run_all(options: Options, progress: Progress) -> Result:
    run = Run(options, progress, whole=True)
    try:
        run.begin()
        if any(action.pending for action in run.plan.actions):
            from setupsim.execution.tasks import execute

            execute(run)
        return run.finish()
    except SetupError as error:
        return Result(Plan(), (), (error.diagnostic,))
    finally:
        run.close()
