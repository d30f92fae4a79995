"""Compiling modules: one action for each top-level collection."""

from collections.abc import Iterator
from contextlib import suppress

from setupsim.shared.context import Context
from setupsim.steps.compiling.actions import Group, real_action, simulated_action
from setupsim.steps.compiling.sources import SourceRules
from setupsim.steps.installers import installer_module
from setupsim.values.diagnostics import SetupError
from setupsim.values.paths import is_within_any
from setupsim.values.plan import Action
from setupsim.world.bytecode.staleness import Staleness, State
from setupsim.world.installation.collections import Collection


def by_top_level(collections: list[Collection]) -> dict[str, list[Collection]]:
    """Collections under the name of the topmost one above them."""
    names = {collection.name for collection in collections}
    found: dict[str, list[Collection]] = {}
    for collection in collections:
        name = collection.name
        while name.rpartition("/")[0] in names:
            name = name.rpartition("/")[0]
        found.setdefault(name, []).append(collection)
    return found


def plan(context: Context) -> Iterator[Action]:
    # Once a run has compiled, only a manifest or a stage has any use for this step's findings.
    if not context.options.zo or (
        "compile" in context.done and not (context.options.manifest or context.options.destdir)
    ):
        return
    found = [group for group in _groups(context) if group.sources or group.orphans]
    after = context.ids("foreign-lib", "shared-file", "info-domain")
    if not context.racket:
        yield from (simulated_action(context, group, after) for group in found)
        return
    staleness = context.staleness = Staleness(context.installation, context.limits)
    staleness.orphans = {path for group in found for path in group.orphans}
    # A module that is not selected goes with the first collection that uses it.
    owners = {source: group.name for group in found for source in group.sources}
    modules: dict[str, list[str]] = {group.name: [] for group in found}
    for group in found:
        pending = group.sources[::-1]
        while pending:
            with context.reporting():
                for module in staleness.judge(pending.pop()):
                    modules[owners.get(module, group.name)].append(module)
                    verdict = staleness.verdicts[module]
                    if verdict.state == State.STALE and not verdict.culprit:
                        pending += staleness.likely_imports(module)
    _report_held(context, staleness, found)
    for group in found:
        yield real_action(context, staleness, group, modules[group.name], after)


def _report_held(context: Context, staleness: Staleness, groups: list[Group]) -> None:
    verdicts = staleness.verdicts
    imported = {used for verdict in verdicts.values() if verdict.is_due for used in verdict.needs}
    for source in sorted(imported):
        if verdicts[source].state == State.HELD:
            context.report(staleness.complaint(source))
    for group in groups:
        held = [s for s in group.sources if s in verdicts and verdicts[s].state == State.HELD and s not in imported]
        if held:
            context.report(staleness.complaint(max(held, key=lambda s: verdicts[s].misleads), len(held) - 1))


def _groups(context: Context) -> Iterator[Group]:
    rules = SourceRules(context)
    for name, collections in by_top_level(context.selection.collections).items():
        group = Group(name, [], [])
        for collection in (collection for collection in collections if rules.covers(collection, name)):
            for source in dict.fromkeys([*rules.sources(collection), *_installers(context, collection)]):
                if not (context.moved and is_within_any(source, context.moved)):
                    group.sources.append(source)
            with context.reporting():
                group.orphans.extend(rules.orphans(collection))
        yield group


def _installers(context: Context, collection: Collection) -> Iterator[str]:
    """Racket compiles an installer when it loads it, even from an omitted path."""
    options = context.options
    for kind, called in (
        ("pre-install", options.install),
        ("install", options.install),
        ("post-install", options.post_install),
    ):
        with suppress(SetupError):  # its own step reports that
            module = called and collection.info.fields and installer_module(collection, kind)
            if module and context.disk.is_file(module):
                yield module
