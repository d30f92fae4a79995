"""Having Racket's documentation builder render manuals."""

import os
import tempfile
from collections.abc import Iterable
from functools import cached_property, partial

from setupsim.core.actions import Action
from setupsim.core.diagnostics import Place
from setupsim.core.effects import Export, Render, Replaceable
from setupsim.core.notation.values import HashTable, Symbol
from setupsim.core.paths import child
from setupsim.fs.disk import Disk
from setupsim.fs.traces import Trace
from setupsim.fs.verification import difference
from setupsim.fs.writing import Files
from setupsim.model.layout import INDEX_NAME
from setupsim.racket.failures import Failure
from setupsim.racket.worker import RacketError, Worker
from setupsim.steps.common.execution.context import Context
from setupsim.steps.docs.execution.builder_log import BuilderLog
from setupsim.steps.docs.execution.errors import manual_error
from setupsim.steps.docs.execution.exporting import copy_exported_files
from setupsim.steps.docs.execution.index_writing import roll_back
from setupsim.steps.docs.execution.manual_cache import ManualCache
from setupsim.steps.docs.execution.recording import ManualRecorder
from setupsim.steps.docs.execution.single_pass import SinglePass
from setupsim.steps.docs.records.marks import FIRST_PAGE, STAMP

Jobs = list[tuple[Action, Render]]
# Each of the builder's workers loads it again and looks at every manual, which takes as long as this much rendering.
_WORTH_SHARING = 4


class Rendering:
    """Hands one run's manuals to the builder, and handles the results."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._options = context.options
        self._failed: set[str] = set()  # manuals' sources
        self._made: set[str] = set()  # the actions of those that were rendered or restored
        # The inputs of each edited manual, by source. Saving one again cancels the rendering of its dependents.
        self._edited: dict[str, Trace] = {}

    @cached_property
    def _cache(self) -> ManualCache:
        return ManualCache(self._context)

    def restore(self, jobs: Jobs) -> list[Action]:
        cacheable = [(action, job) for action, job in jobs if job.caching]
        restored = self._cache.restore(cacheable) if cacheable else []
        self._made.update(action.id for action in restored)
        return restored

    def render(self, jobs: Jobs) -> None:
        recorder = ManualRecorder(self._context, [job for _, job in jobs], list(self._edited.values()))
        # The builder's own workers can be neither watched nor kept from a module that has failed.
        must_watch = any(job.caching for _, job in jobs) or self._context.results.failures.errors() or self._failed
        is_shared = not must_watch and self._options.jobs > 1 and sum(job.weight for _, job in jobs) >= _WORTH_SHARING
        edited = [job for _, job in jobs if job.is_edited]
        self._edited |= {job.source: recorder.sources_of(job.source) for job in edited}
        # Manuals that are certainly out of date are run together, so that each finds the others' definitions.
        is_alone = sum(action.status == "run" for action, _ in jobs) == 1
        is_single = bool(edited) and is_alone and not is_shared
        if is_single:
            log = self._build_edited(jobs, recorder, SinglePass(self._context, edited[0]))
        else:
            log = self._build(jobs, recorder, is_shared=is_shared)
        early = self._context.pool.builder
        if self._context.cache.verifier.is_on and (is_single or (early and early.is_for_watch)):
            rendered = [(action, job) for action, job in jobs if job.source in recorder.observed]
            self._verify(rendered, recorder, "the quick rendering")
        if log.stray_warnings and (again := self._to_render_again(jobs, recorder)):
            log.stray_warnings.clear()
            self._build(again, recorder)
        self._report_warnings(log, jobs[0][0])
        self._finish_all(jobs, recorder)
        if checkpoint := self._context.pool.checkpoint:  # check for a save since the last checkpoint
            checkpoint()

    def verify_restored(self, jobs: Jobs) -> None:
        recorder = ManualRecorder(self._context, [job for _, job in jobs], [])
        self._verify(jobs, recorder, "the bytecode cache's entry")
        self._finish_all(jobs, recorder)

    def export(self, action: Action, job: Export) -> None:
        options = self._options
        context = self._context
        worker = self._worker()
        with tempfile.TemporaryDirectory(prefix="setupsim-") as folder:
            what = Symbol(job.kind), os.fsencode(folder), job.as_list
            request = self._request(job.directories, jobs=options.jobs, pages=True, avoid_main=options.avoid_main)
            worker.request("render", "export", *what, request)
            log = BuilderLog(context.progress, partial(self._fail, {}, action), keeps_tag_warnings=True)
            log.follow(worker)
            self._report_warnings(log, action)
            files = Files(context.plan.boundary, partial(context.results.report, action))
            copy_exported_files(folder, job, files, context.cache, overwrites=options.overwrite)

    def _worker(self) -> Worker:
        """Return the worker that has loaded the builder, unless some of that has changed since."""
        context = self._context
        layout = context.call.installation_data.layout
        for folder in *layout.search("doc-search-dirs", layout.main.doc), layout.user.doc:
            roll_back(child(folder, INDEX_NAME))
        pool, start = context.pool, context.call.start
        if pool.builder:
            early = pool.builder.take(start, Disk(context.cache), set(context.results.modules_built))
            if early:
                return early
        pool.drop_builder()
        return pool.helper(start)

    def _request(self, directories: Iterable[str], **more: object) -> HashTable:
        """Make the table that `build`, in drivers/render.rkt, describes."""
        options = self._options
        fields = {"places": options.places, "user": options.user, "verbose": options.make_verbose, **more}
        fields["directories"] = tuple(map(os.fsencode, dict.fromkeys(directories)))
        fields["left_out"] = tuple(
            map(os.fsencode, (*self._context.results.failures.unbuilt, *self._failed, *options.fixed_manuals))
        )
        return HashTable((Symbol(name), value) for name, value in fields.items())

    def _build_edited(self, jobs: Jobs, recorder: ManualRecorder, single: SinglePass) -> BuilderLog:
        """Try a single pass. It is not trusted where other manuals came between, whose definitions may be new."""
        log = self._build(jobs, recorder, single=single)
        job = single.job
        if job.source in self._failed or (log.observed.keys() == {job.source} and single.was_enough()):
            return log
        self._invalidate(job)
        # It may now refer to any manual.
        return self._build([(action, each._replace(needs=None)) for action, each in jobs], recorder)

    def _verify(self, jobs: Jobs, recorder: ManualRecorder, shortcut: str) -> None:
        """Render in two passes and another process. Examples may be random, so a difference must be there twice."""
        jobs = [(action, job) for action, job in jobs if job.source not in self._failed and not job.listed]

        def pages() -> dict[str, dict[str, str]]:
            disk = Disk(self._context.cache)
            return {job.source: _page_digests(disk, job.destination) for _, job in jobs}

        def render_in_full() -> dict[str, dict[str, str]]:
            self._worker().close()
            for _, job in jobs:
                self._invalidate(job)
            self._build(jobs, recorder)
            return pages()

        short = pages()
        if jobs and (long := render_in_full()) != short:
            again = render_in_full()
            for action, job in jobs:
                if short[job.source] != long[job.source] == again[job.source]:
                    self._context.results.report(action, difference(f"{shortcut} of {action.name}", job.source))

    def _invalidate(self, job: Render) -> None:
        Files(self._context.plan.boundary).delete(child(job.destination, STAMP), Replaceable.MANUAL)

    def _build(
        self, jobs: Jobs, recorder: ManualRecorder, *, is_shared: bool = False, single: SinglePass | None = None
    ) -> BuilderLog:
        """Run the builder. If a manual ends the process, the rest go to another."""
        owners = {job.source: action for action, job in jobs}
        fail = partial(self._fail, owners, jobs[0][0])
        while True:
            log = BuilderLog(self._context.progress, fail, is_shared=is_shared)
            recorder.follow(log)
            worker = self._worker()
            processes = self._options.jobs if is_shared else 1
            worker.request("render", "render", self._request_for(jobs, recorder, processes, single))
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

    def _request_for(self, jobs: Jobs, recorder: ManualRecorder, count: int, single: SinglePass | None) -> HashTable:
        needs = [job.needs for _, job in jobs]
        needed = sorted({tuple(name.split("/")) for names in needs for name in names or ()})
        return self._request(
            (job.directory for _, job in jobs),
            jobs=count,
            collections=tuple(dict.fromkeys(action.collection for action, _ in jobs)),
            needed=tuple(needed) if all(needs) else False,
            pages=any(job.is_users for _, job in jobs),
            avoid_main=self._context.call.avoid_main_docs,
            sync_only=self._options.sync_docs_only,
            watched=tuple((os.fsencode(child(directory, "")), wanted) for directory, wanted in recorder.watched()),
            single=single.request() if single else False,
            tops=self._context.call.installation_data.search_path.value.links_table(),
        )

    def _to_render_again(self, jobs: Jobs, recorder: ManualRecorder) -> Jobs:
        """Invalidate the user's manuals, so that rendering them one at a time shows which gave a warning."""
        again = [(action, job) for action, job in jobs if job.is_users and job.weight and recorder.was_rendered(job)]
        for _, job in again:
            self._invalidate(job)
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
        if action.id not in self._made:
            self._context.results.left_alone.add(action.id)
        if not os.path.isfile(child(job.destination, "index.html")):
            if not self._options.sync_docs_only:
                message = f"the builder did not render {action.name} into {job.destination}"
                advice = (
                    "" if self._options.info_domain else "run without -d: it finds manuals in the info-domain caches"
                )
                self._context.results.report(action, Place(job.source).warning("render-warning", message, advice))
            return
        note = recorder.record(action, job)
        if recorder.was_rendered(job):
            self._made.add(action.id)
            self._context.results.left_alone.discard(action.id)
            if not job.listed:  # not the search page and the like
                self._context.progress.rendered(action.name, child(job.destination, FIRST_PAGE))
        if note and job.caching and job.source in recorder.observed:
            self._cache.add(action, job, note, recorder.observed[job.source])

    def _report_warnings(self, log: BuilderLog, action: Action) -> None:
        for text in dict.fromkeys([*log.stray_warnings, *log.own_warnings]):
            self._context.results.report(action, Place().warning("render-warning", text))

    def _fail(
        self, owners: dict[str, Action], first: Action, source: str, failure: Failure, refused: str | None
    ) -> None:
        """Report a manual's failure, or attribute it to a failed module that the manual tried to load."""
        context = self._context
        action = owners.get(source, first)
        self._failed.add(source)
        if refused and context.results.failures.cause_of(refused):
            context.results.skip_for(action, refused)
        else:
            error = manual_error(context.installation(), action.name, source, failure, verbose=self._options.verbose)
            context.results.report(action, error)


def _page_digests(disk: Disk, destination: str) -> dict[str, str]:
    return {name: disk.digest(child(destination, name)) for name in disk.entries(destination) if name.endswith(".html")}
