"""Calling collections' own installers."""

from setupsim.core.actions import Action, Kind, Status
from setupsim.core.diagnostics import Place
from setupsim.core.effects import CallInstaller
from setupsim.core.paths import resolve
from setupsim.model.collections import Collection
from setupsim.model.info import fields
from setupsim.steps.common.draft import Draft
from setupsim.steps.common.results import InstallerModules
from setupsim.steps.common.setup import Setup
from setupsim.steps.common.step import step

PRE_INSTALL = Kind("pre-install", "Pre-installers", precedes_later_kinds=True, follows_earlier_kinds=True, routine=True)
INSTALL = Kind("install", "Installers", follows_earlier_kinds=True, routine=True)
POST_INSTALL = Kind("post-install", "Post-installers", follows_earlier_kinds=True, routine=True)


@step(InstallerModules)
def plan_installers(setup: Setup) -> InstallerModules:
    draft = Draft(setup)
    options = setup.options
    modules = dict[str, tuple[str, ...]]()
    for kind, wanted in (
        (PRE_INSTALL, options.install),
        (INSTALL, options.install),
        (POST_INSTALL, options.post_install),
    ):
        after = list[str]()
        field = f"{kind.name}-collection"
        if not wanted:
            continue
        for collection in setup.selection.requested:
            if field not in collection.info.fields:
                continue
            with draft.reporting():
                name = fields.one(collection.info, field, fields.as_relative_path, "a relative path")
                module = resolve(collection.directory, name or "")
                modules[collection.directory] = *modules.get(collection.directory, ()), module
                action = _call(draft, kind, collection, module, after)
                if action.pending:
                    after = [action.id]  # one at a time, as they expect
    return InstallerModules(*draft.done(), modules)


def _call(draft: Draft, kind: Kind, collection: Collection, module: str, after: list[str]) -> Action:
    setup = draft.setup
    is_user = collection.scope.is_user
    status: Status = "run"
    reason = "installers are called on every run, and their effects are unknown"
    if not setup.disk.has_file(module) and not setup.bytecode.existing(module):
        status, reason = draft.missing(collection, f"{kind.name}-collection", module)
    if not setup.target.runs_unconfined_work and status != "blocked":
        place = collection.info.place(f"{kind.name}-collection")
        message = f"the {kind.name}er of {collection.name} is deferred, so the stage lacks whatever it makes"
        if kind != POST_INSTALL:  # which belongs after the files are in place
            draft.report(
                place.warning("not-staged", message, "to have it called, stage the package with pkg --destdir")
            )
        return draft.defer(kind, collection.name, collection)
    if kind == POST_INSTALL and setup.options.defers_post_install and status != "blocked":
        return draft.add(kind, collection.name, collection, "blocked", "deferred to pkg register", deferred=True)
    avoid_main = setup.options.avoid_main and not is_user
    if not (is_user or avoid_main or setup.options.for_check or setup.disk.is_writable(setup.installation.main.lib)):
        message = "this directory is not writable, so the installation's own installers are called as for --avoid-main"
        advice = "run as a user who may write there, or pass --avoid-main"
        draft.report(Place(setup.installation.main.lib).warning("not-writable", message, advice))
        avoid_main = True
    # Later installers have been compiled by the time that they are called.
    compiling = kind == PRE_INSTALL and setup.options.zo
    call = CallInstaller(module, f"{kind.name}er", collection.directory, is_user, avoid_main, compiling)
    calls = [call] if setup.racket and status == "run" else []
    note = "called only if it takes a fourth argument, to be told to avoid the main installation"
    notes = [note] if avoid_main else []
    return draft.add(
        kind, collection.name, collection, status, reason, calls, after, notes=notes, simulated=not setup.racket
    )
