"""Having Racket's documentation builder render manuals."""

import os
import shutil
import tempfile
from functools import cached_property, partial

from setupsim.engine.disk import Disk
from setupsim.engine.inputs import Inputs
from setupsim.engine.verifying import difference
from setupsim.execution.files import Files
from setupsim.execution.manuals.builder_log import BuilderLog
from setupsim.execution.manuals.errors import manual_error
from setupsim.execution.manuals.index_writing import roll_back
from setupsim.execution.manuals.recording import ManualRecorder
from setupsim.execution.manuals.restoring import ManualCache
from setupsim.execution.manuals.single_pass import SinglePass
from setupsim.execution.session import Session
from setupsim.notation.values import Symbol
from setupsim.racket.call import RacketCall
from setupsim.racket.failures import Failure
from setupsim.racket.worker import RacketError, Worker
from setupsim.values.actions import Action
from setupsim.values.diagnostics import Place
from setupsim.values.effects import Export, Grounds, Render
from setupsim.values.paths import child
from setupsim.world.installation.model import Installation
from setupsim.world.layout import INDEX_NAME
from setupsim.world.manuals.notes import FIRST_PAGE, STAMP

Jobs = list[tuple[Action, Render]]
# Each of the builder's workers loads it anew and looks at every manual, which takes as long as this much rendering.
_WORTH_SHARING = 4


class Rendering:
    """Hands one run's manuals to the builder, and deals with what comes of each."""

    def __init__(self, session: Session, rewritten: set[str]) -> None:
        """`rewritten` grows as the run replaces modules' bytecode."""
        self._session = session
        self._options = session.options
        self._rewritten = rewritten
        self._failed: set[str] = set()  # manuals' sources
        # By source, what each rests on. Saving that again cancels the rendering of those that follow.
        self._edited: dict[str, Inputs] = {}

    @cached_property
    def _cache(self) -> ManualCache:
        return ManualCache(self._session)

    def load_meanwhile(self, call: RacketCall) -> None:
        """Have another process load the builder while modules compile."""
        if self._options.jobs > 1:
            self._session.pool.load_builder(call.start)

    def restore(self, jobs: Jobs) -> list[Action]:
        cacheable = [(action, job) for action, job in jobs if job.caching]
        return self._cache.restore(cacheable) if cacheable else []

    def render(self, call: RacketCall, jobs: Jobs) -> None:
        recorder = ManualRecorder(self._session, call, [job for _, job in jobs], list(self._edited.values()))
        # The builder's own workers can be neither watched nor kept from a module that has failed.
        must_watch = any(job.caching for _, job in jobs) or self._session.failures.errors() or self._failed
        is_shared = not must_watch and self._options.jobs > 1 and sum(job.weight for _, job in jobs) >= _WORTH_SHARING
        edited = [job for _, job in jobs if job.edited]
        self._edited |= {job.source: recorder.groundwork_of(job.source) for job in edited}
        # Manuals that are certainly due are better run together, so that each finds the others' definitions.
        is_alone = sum(action.status == "run" for action, _ in jobs) == 1
        is_single = bool(edited) and is_alone and not is_shared
        if is_single:
            log = self._build_edited(call, jobs, recorder, SinglePass(self._session, call, edited[0]))
        else:
            log = self._build(call, jobs, recorder, is_shared=is_shared)
        early = self._session.pool.builder
        if self._session.cache.verifier.is_on and (is_single or (early and early.awaits_a_save)):
            rendered = [(action, job) for action, job in jobs if job.source in recorder.observed]
            self._verify(call, rendered, recorder, "the quick rendering")
        if log.stray_warnings and (again := self._to_render_again(jobs, recorder)):
            log.stray_warnings.clear()
            self._build(call, again, recorder)
        self._report_warnings(log, jobs[0][0])
        self._finish_all(jobs, recorder)
        if checkpoint := self._session.pool.checkpoint:  # a save in the last moments has not been looked for
            checkpoint()

    def verify_restored(self, call: RacketCall, jobs: Jobs) -> None:
        recorder = ManualRecorder(self._session, call, [job for _, job in jobs], [])
        self._verify(call, jobs, recorder, "the bytecode cache's entry")
        self._finish_all(jobs, recorder)

    def export(self, call: RacketCall, action: Action, job: Export) -> None:
        options = self._options
        session = self._session
        worker = self._worker(call)
        with tempfile.TemporaryDirectory(prefix="setupsim-") as folder:
            what = Symbol(job.kind), os.fsencode(folder), job.as_list, tuple(map(os.fsencode, job.directories))
            how = options.jobs, options.places, options.user, options.avoid_main, options.make_verbose
            worker.request("render", "export", *what, *how, self._left_out())
            log = BuilderLog(session.progress, partial(self._fail, call, {}, action), keeps_tag_warnings=True)
            log.follow(worker)
            self._report_warnings(log, action)
            os.makedirs(job.path, exist_ok=True)
            for entry in os.scandir(folder):
                if _is_exported(entry.name, job.kind):
                    copy = shutil.copytree if entry.is_dir() else shutil.copyfile
                    Files(session.plan.boundary).put(child(job.path, entry.name), partial(copy, entry.path))

    def _worker(self, call: RacketCall) -> Worker:
        """Return the worker that has loaded the builder, unless some of that has changed since."""
        layout = call.findings.layout
        for folder in *layout.search("doc-search-dirs", layout.main.doc), layout.user.doc:
            roll_back(child(folder, INDEX_NAME))
        pool = self._session.pool
        if early := pool.builder and pool.builder.take(call.start, Disk(self._session.cache), self._rewritten):
            return early
        pool.drop_builder()
        return pool.helper(call.start)

    def _left_out(self) -> tuple[bytes, ...]:
        return tuple(map(os.fsencode, (*self._session.failures.unbuilt, *self._failed)))

    def _build_edited(self, call: RacketCall, jobs: Jobs, recorder: ManualRecorder, single: SinglePass) -> BuilderLog:
        """Try a single pass. It is not trusted where other manuals came between, whose definitions may be new."""
        log = self._build(call, jobs, recorder, single=single)
        job = single.job
        if job.source in self._failed or (log.observed.keys() == {job.source} and single.was_enough()):
            return log
        self._make_due(job)
        # It may now refer to any manual.
        return self._build(call, [(action, each._replace(needs=None)) for action, each in jobs], recorder)

    def _verify(self, call: RacketCall, jobs: Jobs, recorder: ManualRecorder, shortcut: str) -> None:
        """Render in two passes and another process. Examples may be random, so a difference must be there twice."""
        jobs = [(action, job) for action, job in jobs if job.source not in self._failed and not job.listed]

        def pages() -> dict[str, dict[str, str]]:
            disk = Disk(self._session.cache)
            return {job.source: _page_digests(disk, job.destination) for _, job in jobs}

        def the_long_way() -> dict[str, dict[str, str]]:
            self._worker(call).close()
            for _, job in jobs:
                self._make_due(job)
            self._build(call, jobs, recorder)
            return pages()

        short = pages()
        if jobs and (long := the_long_way()) != short:
            again = the_long_way()
            for action, job in jobs:
                if short[job.source] != long[job.source] == again[job.source]:
                    self._session.report(action, difference(f"{shortcut} of {action.name}", job.source))

    def _make_due(self, job: Render) -> None:
        Files(self._session.plan.boundary).delete(child(job.destination, STAMP), Grounds.MANUAL)

    def _build(
        self,
        call: RacketCall,
        jobs: Jobs,
        recorder: ManualRecorder,
        *,
        is_shared: bool = False,
        single: SinglePass | None = None,
    ) -> BuilderLog:
        """Run the builder. If a manual ends the process, the rest go to another."""
        owners = {job.source: action for action, job in jobs}
        fail = partial(self._fail, call, owners, jobs[0][0])
        while True:
            log = BuilderLog(self._session.progress, fail, is_shared=is_shared)
            recorder.follow(log)
            worker = self._worker(call)
            self._request(worker, call, jobs, recorder, self._options.jobs if is_shared else 1, single)
            single = None
            try:
                log.follow(worker)
            except RacketError as error:
                if not log.current or log.current in self._failed:
                    raise
                fail(log.current, error.failure, None)
            recorder.observed.update(log.observed)
            if worker.alive or owners.keys() <= self._failed:
                return log

    def _request(
        self,
        worker: Worker,
        call: RacketCall,
        jobs: Jobs,
        recorder: ManualRecorder,
        processes: int,
        single: SinglePass | None,
    ) -> None:
        options = self._options
        needs = [job.needs for _, job in jobs]
        needed = sorted({tuple(name.split("/")) for names in needs for name in names or ()})
        worker.request(
            "render",
            "render",
            tuple(dict.fromkeys(os.fsencode(job.directory) for _, job in jobs)),
            tuple(dict.fromkeys(action.collection for action, _ in jobs)),
            tuple(needed) if all(needs) else False,
            any(job.is_users for _, job in jobs),
            processes,
            options.places,
            options.user,
            call.avoid_main_docs,
            options.sync_docs_only,
            options.make_verbose,
            self._left_out(),
            tuple((os.fsencode(child(directory, "")), wanted) for directory, wanted in recorder.watched()),
            single.request() if single else False,
            tuple((name, *map(os.fsencode, tops)) for name, tops in call.findings.search_path.value.tops.items()),
        )

    def _to_render_again(self, jobs: Jobs, recorder: ManualRecorder) -> Jobs:
        """Prepare to learn whose a warning is, by rendering the user's manuals one after another."""
        again = [(action, job) for action, job in jobs if job.is_users and job.weight and recorder.was_rendered(job)]
        for _, job in again:
            self._make_due(job)
        return again

    def _finish_all(self, jobs: Jobs, recorder: ManualRecorder) -> None:
        for action, job in jobs:
            if job.source not in self._failed:
                self._finish(action, job, recorder)
            else:
                recorder.note_failure(action, job)
        if any(job.caching for _, job in jobs):
            self._cache.store.trim()

    def _finish(self, action: Action, job: Render, recorder: ManualRecorder) -> None:
        if not os.path.isfile(child(job.destination, "index.html")):
            if not self._options.sync_docs_only:
                message = f"the builder did not render {action.name} into {job.destination}"
                advice = (
                    "" if self._options.info_domain else "run without -d: it finds manuals in the info-domain caches"
                )
                self._session.report(action, Place(job.source).warning("render-warning", message, advice))
            return
        note = recorder.record(action, job)
        if recorder.was_rendered(job):
            self._session.left_alone.discard(action.id)
            if not job.listed:  # not the search page and the like
                self._session.progress.rendered(action.name, child(job.destination, FIRST_PAGE))
        elif action.status == "maybe" and job.source not in self._edited:
            self._session.left_alone.add(action.id)
        if note and job.caching and job.source in recorder.observed:
            self._cache.add(action, job, note, recorder.observed[job.source].output)

    def _report_warnings(self, log: BuilderLog, action: Action) -> None:
        for text in dict.fromkeys([*log.stray_warnings, *log.own_warnings]):
            self._session.report(action, Place().warning("render-warning", text))

    def _fail(
        self,
        call: RacketCall,
        owners: dict[str, Action],
        first: Action,
        source: str,
        failure: Failure,
        refused: str | None,
    ) -> None:
        """Report a manual's failure, or count it under that of a module that it has tried to load."""
        session = self._session
        action = owners.get(source, first)
        self._failed.add(source)
        if refused and session.failures.cause_of(refused):
            session.failures.count_action(refused, action)
            session.stop_for(action, refused)
        else:
            installation = Installation.again(Disk(session.cache), call.findings)
            session.report(action, manual_error(installation, action.name, source, failure, self._options.verbose))


def _page_digests(disk: Disk, destination: str) -> dict[str, str]:
    return {name: disk.digest(child(destination, name)) for name in disk.entries(destination) if name.endswith(".html")}


def _is_exported(name: str, kind: str) -> bool:
    if kind == "latex":
        return name.endswith(".pdf")
    return not name.endswith(".sxref") and name not in ("docindex.sqlite", "synced.rktd")
