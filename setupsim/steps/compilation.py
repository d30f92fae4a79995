"""Compiling modules: one action for each top-level collection."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial

from setupsim.bytecode.staleness import Staleness, State, Verdict
from setupsim.diagnostics import Place, SetupError, counted
from setupsim.disk.observations import FILE
from setupsim.effects import Compile, Copy, Effect, Member, Remove, Touch
from setupsim.installation.collections import Collection
from setupsim.paths import is_within_any
from setupsim.plan import Action, Status
from setupsim.planner import simulation
from setupsim.planner.context import Context
from setupsim.steps.compiled_sources import SourceRules
from setupsim.steps.installers import installer_module


def groups(collections: list[Collection]) -> dict[str, list[Collection]]:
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
    rules = SourceRules(context)
    sources: dict[str, list[str]] = {}
    orphans: dict[str, list[str]] = {}
    may_compile = cache(partial(_may_compile_in, context))
    for name, collections in groups(context.selection.collections).items():
        sources[name], orphans[name] = [], []
        for collection in (collection for collection in collections if rules.covers(collection, name)):
            for source in dict.fromkeys([*rules.sources(collection), *_installers(context, collection)]):
                if context.moved and is_within_any(source, context.moved):
                    continue
                if may_compile(os.path.dirname(source)):
                    sources[name].append(source)
                else:
                    message = "not compiled: its bytecode would be written outside the directories being set up"
                    context.report(Place(source).warning("outside-scope", message))
            with context.reporting():
                orphans[name] += rules.orphans(collection)
    after = context.ids("foreign-lib", "shared-file", "info-domain")
    if not context.racket:
        for name in (name for name in sources if sources[name] or orphans[name]):
            yield _simulated(context, name, sources[name], orphans[name], after)
        return
    staleness = context.staleness = Staleness(
        context.disk,
        context.racket,
        context.bytecode,
        may_compile=lambda source: may_compile(source.rpartition(os.sep)[0]),
        orphans={path for paths in orphans.values() for path in paths},
        elsewhere=[mirror.source for mirror in context.sandbox.mirrors.values()] if context.sandbox else [],
        trusting=context.options.trust_zos,
    )
    # A module that is not selected goes with the first collection that uses it.
    owners = {source: name for name, paths in sources.items() for source in paths}
    modules: dict[str, list[str]] = {name: [] for name in sources}
    for name, paths in sources.items():
        for source in paths:
            with context.reporting():
                for module in staleness.judge(source):
                    modules[owners.get(module, name)].append(module)
    for name in (name for name in sources if sources[name] or orphans[name]):
        verdicts = {module: staleness.verdicts[module] for module in modules[name]}
        yield _action(context, name, set(sources[name]), verdicts, orphans[name], after)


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


def _short(context: Context, source: str) -> str:
    """A module as its author would name it."""
    directory, name = os.path.split(source)
    collection = context.installation.by_directory.get(directory)
    return f"{collection.name}/{name}" if collection else source


def _orphan_notes(orphans: list[str]) -> list[str]:
    return [f"{os.path.basename(path)}: its source is gone" for path in orphans if path.endswith(".zo")] or (
        [f"{os.path.basename(path)}: its source is gone" for path in orphans]
    )


def _summary(notes: list[str]) -> tuple[str, tuple[str, ...]]:
    return (notes[0], ()) if len(notes) == 1 else (f"{notes[0]} (and {len(notes) - 1} more)", tuple(notes))


def _action(
    context: Context, name: str, own: set[str], verdicts: dict[str, Verdict], orphans: list[str], after: list[str]
) -> Action:
    staging = bool(context.options.destdir)
    effects: list[Effect] = list(map(Remove, orphans))
    outputs, suspects, installs, ranked = [], [], [], []
    for source, verdict in verdicts.items():
        state, stem = verdict.state, verdict.stem
        if staging and state == State.TOUCH and context.disk.modified(source) <= context.disk.modified(f"{stem}.zo"):
            state = State.FRESH  # staged bytecode has the times that make it reproducible
        wanted = state > State.FRESH or source in own or (staging and is_within_any(source, _tops(context, name)))
        if stem and wanted and staging and stem != context.out(stem) and not verdict.unsound:
            stem, copies = context.bytecode.target(source), _into_stage(context, source, verdict)
            effects += copies
            ranked += [(State.TOUCH, f"{_short(context, source)}: not in the stage yet")] * (state == State.FRESH)
        if stem and wanted and (staging or context.options.manifest):
            installs += [stem + ".zo", stem + ".dep"]
        if state == State.FRESH:
            continue
        ranked.append(
            (state, f"{_short(context, source)}: {verdict.reason.replace('{}', _short(context, verdict.culprit))}")
        )
        if state == State.TOUCH:
            effects.append(Touch(f"{stem}.zo", verdict.modified))
            continue
        target = context.bytecode.target(source)
        outputs += [target + ".zo", target + ".dep"]
        if verdict.unsound:
            effects += [Remove(path) for path in outputs[-2:] if context.disk.exists(path)]
        elif stem and verdict.culprit:
            suspects.append((stem + ".zo", state == State.STALE))
    due = tuple(source for source, verdict in verdicts.items() if verdict.state >= State.MAYBE)
    if due:
        effects.append(Compile(tuple(source for source in due if source in own), tuple(outputs), tuple(suspects)))
    notes = [note for _, note in sorted(ranked, key=lambda pair: -pair[0])] + _orphan_notes(orphans)
    if not effects:
        reason = f"{counted(len(own), 'module')} up to date"
        return context.action("compile", name, None, "fresh", reason, after=after, owner=name, installs=tuple(installs))
    status: Status = (
        "maybe" if len(effects) == 1 and all(state == State.MAYBE for state, _ in ranked) and due else "run"
    )
    reason, details = _summary(notes)
    return context.action(
        "compile", name, None, status, reason, effects, after, owner=name, notes=details, installs=tuple(installs)
    )


def _tops(context: Context, name: str) -> list[str]:
    return [collection.directory for collection in context.selection.collections if collection.name == name]


def _into_stage(context: Context, source: str, verdict: Verdict) -> list[Copy]:
    """Live bytecode is staged as it is, and any compiling or touching then happens to the copy."""
    disk, target = context.disk, context.bytecode.target(source)
    pairs = [(f"{verdict.stem}{suffix}", target + suffix) for suffix in (".dep", ".zo")]
    return [
        Copy(new, (Member("", FILE, old, modified=disk.modified(old)),), durable=False)
        for old, new in pairs
        if disk.is_file(old)
    ]


def _simulated(context: Context, name: str, sources: list[str], orphans: list[str], after: list[str]) -> Action:
    inputs = {_short(context, source): context.disk.digest(source) for source in sources}
    first = f"{counted(len(sources), 'module')} not compiled yet"
    notes, remember = simulation.changes(context, ("compile", name), inputs, first=first) if sources else ([], [])
    changed = [
        source
        for source in sources
        if notes == [first] or any(n.startswith(_short(context, source) + ":") for n in notes)
    ]
    notes += _orphan_notes(orphans)
    if not notes:
        return context.action(
            "compile", name, None, "fresh", "no source changed", remember, after, owner=name, simulated=True
        )
    writes = tuple(context.bytecode.target(source) + suffix for source in changed for suffix in (".zo", ".dep"))
    reason, details = _summary(notes)
    effects: list[Effect] = [*map(Remove, orphans), *remember]
    return context.action(
        "compile", name, None, "run", reason, effects, after, owner=name, notes=details, simulated=True, writes=writes
    )
