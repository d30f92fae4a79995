"""Calling collections' own installers."""

from collections.abc import Iterator

from setupsim.shared.context import Context
from setupsim.values.diagnostics import Place
from setupsim.values.effects import CallInstaller
from setupsim.values.paths import resolve
from setupsim.values.plan import KINDS, Action, Status
from setupsim.world.info import fields
from setupsim.world.installation.collections import Collection


def plan_pre_installers(context: Context) -> Iterator[Action]:
    if context.options.install:
        yield from _plan(context, "pre-install", ["info-domain", "clean"])


def plan_installers(context: Context) -> Iterator[Action]:
    earlier = list(KINDS)[: list(KINDS).index("install")]
    if context.options.install:
        yield from _plan(context, "install", earlier)
    if context.options.post_install:
        yield from _plan(context, "post-install", [*earlier, "install"])


def installer_module(collection: Collection, kind: str) -> str | None:
    name = fields.one(collection.info, f"{kind}-collection", fields.as_relative_path, "a relative path")
    return name and resolve(collection.directory, name)


def _plan(context: Context, kind: str, earlier: list[str]) -> Iterator[Action]:
    after = context.ids(*earlier)
    for collection in context.selection.requested:
        module = None
        with context.reporting():
            module = installer_module(collection, kind)
        if module:
            action = _call(context, kind, collection, module, after)
            after = [action.id] if action.pending else after  # one at a time, as they expect
            yield action


def _call(context: Context, kind: str, collection: Collection, module: str, after: list[str]) -> Action:
    status: Status = "run"
    reason = "installers are called on every run, and their effects are unknown"
    if not context.disk.is_file(module) and not context.bytecode.existing(module):
        status, reason = context.missing(collection, f"{kind}-collection", module)
    if context.options.destdir and status != "blocked":
        return context.deferred(kind, collection.name, collection)
    is_user = collection.scope.is_user
    denied = not (is_user or context.options.avoid_main or context.disk.is_writable(context.installation.main.lib))
    if denied:
        message = "this directory is not writable, so the installation's own installers are called as for --avoid-main"
        advice = "run as a user who may write there, or pass --avoid-main"
        context.report(Place(context.installation.main.lib).warning("not-writable", message, advice))
    avoid_main = denied or (context.options.avoid_main and not is_user)
    calls = [CallInstaller(module, f"{kind}er", collection.directory, is_user, avoid_main)]
    notes = (
        ("called only if it takes a fourth argument, to be told to avoid the main installation",) if avoid_main else ()
    )
    real = bool(context.racket) and status == "run"
    return context.action(
        kind,
        collection.name,
        collection,
        status,
        reason,
        calls * real,
        after,
        notes=notes,
        simulated=not context.racket,
    )
