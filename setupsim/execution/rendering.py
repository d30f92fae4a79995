"""Having Racket's documentation builder render manuals."""

import os
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from setupsim.execution.files import Files
from setupsim.execution.progress import Progress
from setupsim.freshness.manual_pages import Pages
from setupsim.notation.values import Symbol
from setupsim.racket.call import RacketCall
from setupsim.racket.worker import Message, Pool, Worker, failure
from setupsim.values.actions import Action
from setupsim.values.boundary import Boundary
from setupsim.values.diagnostics import Diagnostic, Place, SetupError
from setupsim.values.effects import Export, Render
from setupsim.values.options import Options
from setupsim.world.bytecode.locations import Locations
from setupsim.world.disk.cache import Cache
from setupsim.world.disk.view import Disk
from setupsim.world.installation.model import Installation

# Each of the builder's workers loads it anew and looks at every manual, which takes as long as this much rendering.
_WORTH_SHARING = 4


class Rendering:
    def __init__(
        self,
        options: Options,
        cache: Cache,
        pool: Pool,
        progress: Progress,
        report: Callable[[Action, Diagnostic], None],
    ) -> None:
        self._options, self._cache, self._pool, self._progress, self._report = options, cache, pool, progress, report
        self.compiled: set[str] = set()  # by this run
        self._is_loading = False

    def load_meanwhile(self, call: RacketCall) -> None:
        if self._options.jobs > 1 and not self._pool.builder:
            self._pool.builder, self._is_loading = Worker(call.start), True
            self._pool.builder.request("render", "load-builder")

    def _worker(self, call: RacketCall) -> Worker:
        """The one that has loaded the builder, unless some of that has been compiled since."""
        early, is_sound = self._pool.builder, not self._is_loading
        if early and self._is_loading:
            self._is_loading = False
            with suppress(SetupError):  # it fails again, and is reported then
                is_sound = self.compiled.isdisjoint(map(os.fsdecode, early.result("render-error")))
        if early and is_sound and early.alive and early.start == call.start:
            return early
        self._pool.drop_builder()
        return self._pool.take(call.start, 1)[0]

    def render(self, call: RacketCall, jobs: list[tuple[Action, Render]]) -> None:
        options, owners = self._options, {job.source: action for action, job in jobs}
        worker, needs = self._worker(call), [job.needs for _, job in jobs]
        needed = sorted({tuple(name.split("/")) for names in needs for name in names or ()})
        processes = options.jobs if sum(job.weight for _, job in jobs) >= _WORTH_SHARING else 1
        started = time.time_ns()
        worker.request(
            "render",
            "render",
            tuple(dict.fromkeys(os.fsencode(job.directory) for _, job in jobs)),
            tuple(dict.fromkeys(action.collection for action, _ in jobs)),
            all(needs) and tuple(needed),
            any(job.is_users for _, job in jobs),
            *(processes, options.places, options.user, call.avoid_main_docs),
            *(options.sync_docs_only, options.make_verbose),
        )
        failed = self._follow_builder(worker, owners, jobs[0][0])
        self._vouch(call, [job for _, job in jobs if job.source not in failed], started)
        for action, job in jobs:
            if (
                job.source not in failed
                and not options.sync_docs_only
                and not os.path.isfile(os.path.join(job.outputs[0], "index.html"))
            ):
                message = f"the builder did not render {action.name} into {job.outputs[0]}"
                advice = "it finds manuals through the info-domain caches, which -d leaves as they are"
                self._report(
                    action, Place(job.source).warning("render-warning", message, advice * (not options.info_domain))
                )

    def _vouch(self, call: RacketCall, jobs: list[Render], since: int) -> None:
        assert call.world
        installation = Installation(Disk(self._cache), *call.world)
        bytecode = Locations(installation, None)
        for job in jobs:
            pages = Pages(installation, bytecode, job.source, job.directory, job.outputs[0], is_root=job.is_root)
            with suppress(OSError):  # it is inspected instead
                pages.vouch(since)

    def export(self, call: RacketCall, action: Action, job: Export, boundary: Boundary) -> None:
        options, worker = self._options, self._worker(call)
        with tempfile.TemporaryDirectory(prefix="setupsim-") as folder:
            worker.request(
                *("render", "export", Symbol(job.kind), os.fsencode(folder), job.as_list),
                tuple(map(os.fsencode, job.directories)),
                *(options.jobs, options.places, options.user, options.avoid_main, options.make_verbose),
            )
            self._follow_builder(worker, {}, action)
            os.makedirs(job.path, exist_ok=True)
            for entry in os.scandir(folder):
                is_record = entry.name.endswith(".sxref") or entry.name in ("docindex.sqlite", "synced.rktd")
                if entry.name.endswith(".pdf") if job.kind == "latex" else not is_record:
                    copy = shutil.copytree if entry.is_dir() else shutil.copyfile
                    Files(boundary).put(os.path.join(job.path, entry.name), partial(copy, entry.path))

    def _follow_builder(self, worker: Worker, owners: dict[str, Action], first: Action) -> set[str]:
        """Returns the sources of the manuals that failed."""
        warnings: list[list[str]] = []
        failed: set[str] = set()
        with self._progress.meter("rendering", None) as advance:

            def notice(message: Message) -> None:
                if message.kind == "error":
                    source = os.fsdecode(message.values[0])
                    action, error = owners.get(source, first), failure("render-error", *message.values[1:]).diagnostic
                    failed.add(source)
                    text = f"rendering {action.name}: {error.message}"
                    self._report(action, error._replace(file=error.file or source, message=text))
                elif message.kind != "say":
                    self._progress.say(message.values[0])
                elif message.values[0] == "WARNING":
                    warnings.append([message.values[1]])
                elif message.values[0] is False and warnings:
                    warnings[-1].append(message.values[1].strip())
                else:
                    text = f"{str(message.values[0]).lstrip('0123456789 ')} {message.values[1]}"
                    self._progress.detail(text)
                    advance(text)

            worker.result("render-error", notice)
        for lines in warnings:
            self._report(first, Place().warning("render-warning", "\n".join(lines)))
        return failed
