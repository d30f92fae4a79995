"""Compiling modules: one action for each top-level collection."""

import os
from collections.abc import Container

from setupsim.freshness.cache_lookup import Matcher
from setupsim.freshness.judging import FreshnessJudge, State
from setupsim.shared.claims import Installed
from setupsim.shared.drafts import Draft
from setupsim.shared.results import Compiled, Due, InfoDomain, InstallerModules
from setupsim.shared.reuse import step
from setupsim.shared.setup import Setup
from setupsim.steps.compiling.actions import real_action, simulated_action
from setupsim.steps.compiling.sources import Group, SourceRules
from setupsim.steps.compiling.surveys import Surveyor
from setupsim.values.actions import Phase
from setupsim.world.bytecode.store import Store


@step(Compiled)
def plan_compiling(
    setup: Setup, phase: Phase, domain: InfoDomain, installers: InstallerModules, installed: tuple[Installed, ...]
) -> Compiled:
    options, is_over = setup.options, phase > Phase.BUILD
    # Once a run has compiled, only a manifest or a stage has any use for this step's findings.
    if not options.zo or (is_over and not (options.manifest or options.destdir)):
        return Compiled()
    draft = Draft(setup)
    rules = SourceRules(setup, installers.modules, [path for result in installed for path in result.moved])
    surveyor = Surveyor(setup, rules)
    groups = [surveyor.group(name, collections) for name, collections in setup.selection.by_top_level().items()]
    draft.report(*(diagnostic for group in groups for diagnostic in group.diagnostics))
    temporaries = tuple(path for group in groups for path in group.temporaries)
    groups = [group for group in groups if group.sources or group.orphans]
    after = [*(name for result in installed for name in result.ids), *domain.ids]
    if not setup.racket:
        ids = {group.name: simulated_action(draft, group, after).id for group in groups}
        return Compiled(*draft.done(), {}, ids, temporaries)
    staleness = FreshnessJudge(setup.installation, setup.limits)
    staleness.orphans = {path for group in groups for path in group.orphans}
    staleness.cleared = surveyor.cleared(staleness.orphans)
    draft.report(*surveyor.left_behind(staleness.orphans))
    modules, cached = _judge(draft, staleness, groups)
    _report_held(draft, staleness, groups)
    ids = {group.name: real_action(draft, staleness, group, modules[group.name], cached, after).id for group in groups}
    due = {
        source: Due(v.reason.replace("{}", os.path.basename(v.culprit)), v.state == State.STALE, bool(v.stem))
        for source, v in staleness.verdicts.items()
        if v.is_due and not is_over
    }
    return Compiled(*draft.done(), due, ids, temporaries)


def _judge(draft: Draft, staleness: FreshnessJudge, groups: list[Group]) -> tuple[dict[str, list[str]], Container[str]]:
    """Each group's modules, and those that the bytecode cache has. An unselected one goes with its first user."""
    setup, cleared = draft.setup, staleness.cleared
    owners = {source: group.name for group in groups for source in group.sources if source not in cleared}
    modules: dict[str, list[str]] = {group.name: [] for group in groups}
    pending: list[str] = []

    def judge(source: str) -> None:
        for module in staleness.judge(source):
            modules[owners.get(module, group.name)].append(module)
            verdict = staleness.verdicts[module]
            if verdict.state == State.STALE and not verdict.culprit:
                pending.extend(staleness.likely_imports(module))

    store = Store.of(setup.options, setup.installation)
    matcher = store and Matcher(store, staleness, setup.disk, judge)
    for group in groups:
        pending += [source for source in reversed(group.sources) if source not in cleared]
        while pending:
            with draft.reporting():
                (matcher.look_for if matcher else judge)(pending.pop())
    return modules, matcher.hits if matcher else ()


def _report_held(draft: Draft, staleness: FreshnessJudge, groups: list[Group]) -> None:
    verdicts = staleness.verdicts
    held = {source for source, verdict in verdicts.items() if verdict.state == State.HELD}
    imported = held & {used for verdict in verdicts.values() if verdict.is_due for used in verdict.needs}
    draft.report(*map(staleness.complaint, sorted(imported)))
    for group in groups if held else ():
        if own := [source for source in group.sources if source in held and source not in imported]:
            draft.report(staleness.complaint(max(own, key=lambda source: verdicts[source].misleads), len(own) - 1))
