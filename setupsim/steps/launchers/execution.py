"""Having Racket's launcher library make a Windows executable or a macOS application."""

import os
from functools import partial

from setupsim.core.actions import Action
from setupsim.core.effects import MakeLauncher
from setupsim.core.notation.values import Symbol
from setupsim.fs.writing import Files
from setupsim.racket.worker import Worker, by_name
from setupsim.steps.common.execution.context import Context


def replace_launcher(context: Context, action: Action, job: MakeLauncher) -> None:
    files = Files(context.plan.boundary, partial(context.results.report, action))
    files.require_inside(job.path)
    files.make_way(job.path, job.replaces)
    # Racket's library begins by deleting the old one, which may be the very raco.exe that runs.
    with files.replacing(job.path, may_be_locked=job.path.endswith(".exe")):
        make_launcher(context.pool.helper(context.call.start), job)


def make_launcher(worker: Worker, job: MakeLauncher) -> None:
    os.makedirs(os.path.dirname(job.path), exist_ok=True)
    arguments = by_name(
        path=os.fsencode(job.path),
        family=Symbol(job.family),
        name=job.name,
        flags=job.flags,
        companions=os.fsencode(job.companions),
        mode=Symbol(job.mode),
        relative=job.relative,
        variant=Symbol(job.variant) if job.variant else None,
    )
    worker.request("launch", "make-launcher", arguments)
    worker.result("racket-failed")
