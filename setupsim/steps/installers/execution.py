"""Calling a collection's installer."""

import os

from setupsim.core.actions import Action
from setupsim.core.diagnostics import Diagnostic, Place
from setupsim.core.effects import CallInstaller
from setupsim.core.notation.values import Symbol
from setupsim.racket.failures import Failure
from setupsim.racket.worker import Message, RacketError, by_name
from setupsim.steps.common.execution.context import Context
from setupsim.steps.common.execution.own_files import own_files
from setupsim.steps.compile.execution.batch import Compiling
from setupsim.steps.compile.execution.dispatch import Dispatcher

_CODE = "installer-error"


def call_installer(context: Context, compiling: Compiling, action: Action, job: CallInstaller) -> None:
    """Call an installer. A pre-installer runs before compiling does, so what it loads is compiled on the way."""
    build = dispatcher = None
    if job.compiling:
        compiling.bootstrap(action)
        build = compiling.new_build(lambda source: action)
        dispatcher = Dispatcher(build, context)
    call = context.call
    worker = context.pool.helper(call.start)
    refused: list[str] = []

    def notice(message: Message) -> None:
        if message.kind == "output":
            context.progress.installer_printed(message.values[0])
        if message.kind == "refused":
            refused.append(os.fsdecode(message.values[0]))
        elif dispatcher:
            dispatcher.answer(message)
        else:
            context.progress.say(message.values[0])

    context.progress.begin("calling", job.source)
    try:
        if dispatcher:
            dispatcher.prepare(worker)
            worker.result(_CODE, notice)
        arguments = by_name(
            module=os.fsencode(job.source),
            name=Symbol(job.procedure),
            home=os.fsencode(call.home),
            directory=os.fsencode(job.directory),
            user=job.is_user,
            avoid_main=job.avoid_main,
            compiling=job.compiling,
            sandboxed=bool(call.start.sandbox),
            unbuilt=tuple(map(os.fsencode, context.results.failures.unbuilt)),
        )
        worker.request("install", "call-installer", arguments)
        outcome = worker.result(_CODE, notice)
    except RacketError as error:
        if dispatcher:
            dispatcher.abandon(worker, error.failure)
        module = refused[-1] if refused else dispatcher and dispatcher.failed_import
        if module:
            context.results.skip_for(action, module)
        else:
            context.results.report(action, _failure(context, action, job, error.failure))
    else:
        if isinstance(outcome, int):
            message = f"the {job.procedure} of {action.name} called exit, with status {outcome}"
            place = Place(job.source)
            context.results.report(action, place.error(_CODE, message) if outcome else place.warning(_CODE, message))
    context.progress.end("calling", job.source)
    if build:
        compiling.finish(build)


def _failure(context: Context, action: Action, job: CallInstaller, failure: Failure) -> Diagnostic:
    is_own = own_files(context.installation(), job.source)
    place = failure.places[0] if failure.places else Place(job.source)
    error = failure.at(place, _CODE, failure.trace(is_own, verbose=context.options.verbose))
    return error._replace(message=f"the {job.procedure} of {action.name} failed: {error.message}")
