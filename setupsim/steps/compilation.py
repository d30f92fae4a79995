"""Compiling modules: one action for each top-level collection."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial

from setupsim.bytecode.staleness import Staleness
from setupsim.diagnostics import Place, SetupError
from setupsim.installation.collections import Collection
from setupsim.paths import is_within_any
from setupsim.plan import Action
from setupsim.planner.context import Context
from setupsim.steps.compile_actions import Group, real_action, simulated_action
from setupsim.steps.compiled_sources import SourceRules
from setupsim.steps.installers import installer_module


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
    may_compile = cache(partial(_may_compile_in, context))
    found = [group for group in _groups(context, may_compile) if group.sources or group.orphans]
    after = context.ids("foreign-lib", "shared-file", "info-domain")
    if not context.racket:
        yield from (simulated_action(context, group, after) for group in found)
        return
    staleness = context.staleness = Staleness(
        context.disk,
        context.racket,
        context.bytecode,
        may_compile=lambda source: may_compile(source.rpartition(os.sep)[0]),
        orphans={path for group in found for path in group.orphans},
        elsewhere=[mirror.source for mirror in context.sandbox.mirrors.values()] if context.sandbox else [],
        trusting=context.options.trust_zos,
    )
    # A module that is not selected goes with the first collection that uses it.
    owners = {source: group.name for group in found for source in group.sources}
    modules: dict[str, list[str]] = {group.name: [] for group in found}
    for group in found:
        for source in group.sources:
            with context.reporting():
                for module in staleness.judge(source):
                    modules[owners.get(module, group.name)].append(module)
    for group in found:
        yield real_action(context, group, {module: staleness.verdicts[module] for module in modules[group.name]}, after)


def _groups(context: Context, may_compile: Callable[[str], bool]) -> Iterator[Group]:
    rules = SourceRules(context)
    for name, collections in by_top_level(context.selection.collections).items():
        group = Group(name, [], [])
        for collection in (collection for collection in collections if rules.covers(collection, name)):
            for source in dict.fromkeys([*rules.sources(collection), *_installers(context, collection)]):
                if context.moved and is_within_any(source, context.moved):
                    continue
                if may_compile(os.path.dirname(source)):
                    group.sources.append(source)
                else:
                    message = "not compiled: its bytecode would be written outside the directories being set up"
                    context.report(Place(source).warning("outside-scope", message))
            with context.reporting():
                group.orphans.extend(rules.orphans(collection))
        yield group


def _may_compile_in(context: Context, directory: str) -> bool:
    """The driver has the same rule, for modules that we cannot know of beforehand."""
    disk = context.disk
    compiled = context.bytecode.folders(directory)[0]
    return bool(context.scope_boundary.ruling(disk.real(directory)) and context.boundary.ruling(disk.real(compiled)))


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
