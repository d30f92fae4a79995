"""A plan for a terminal. A short one is shown action by action, and a long one by step and package."""

from collections.abc import Iterable, Iterator, Sequence

from setupsim.core.actions import INSTALLER_KINDS, Action, PlanData, ReleaseNote
from setupsim.core.diagnostics import counted, printable
from setupsim.report.groups import by_package, by_step, deletions, lasting_deletions, outermost
from setupsim.report.short_paths import (
    POINTER_TO_REHEARSAL,
    ShortPaths,
    diff_lines,
    has_unknown_effects,
    observed_counts,
    plan_summary,
    status_word,
)
from setupsim.report.styles import Style, plain, wrapped
from setupsim.report.summaries import package_lines

_COLOURS = {"run": "green", "maybe": "cyan", "fresh": "dim", "blocked": "bold red", "deferred": "yellow"}
_DIFF_COLOURS = {"+": "green", "-": "red"}
_SHORT = 40  # lines
_SHOWN = 3  # lines of one sort under an action, and packages that get a line each
_NAMED = 8  # packages in one list
_INDENT = " " * 10


def plan_text(plan: PlanData, *, verbose: bool, style: Style = plain, all_paths: bool = False) -> Iterator[str]:
    short = ShortPaths(plan.places)
    everything = verbose or all_paths
    shown = [action for action in plan.actions if verbose or action.status != "fresh"]
    lines = list(_each_action(shown, short, style, everything))
    if not everything and len(lines) > _SHORT:
        lines = [*_summary(shown, short, style), style("-v lists every action and file.", "dim")]
    if not all_paths and has_unknown_effects(plan):
        lines.append(style(POINTER_TO_REHEARSAL, "dim"))
    if shown:
        found = [package for package in plan.packages if not all_paths or package.use == "borrowed"]
        yield from package_lines(found, verbose=verbose)
    yield from lines
    if shown and plan.contents and (everything or plan.contents_change):
        yield style("Table of contents", "bold")
        for category in plan.contents:
            yield from wrapped(f"{category.name}: " + "; ".join(map(", ".join, category.groups)), "  ")
    if shown and plan.release_notes and (everything or plan.release_notes_change):
        yield style("Release notes", "bold")
        yield from _release_notes(plan.release_notes, short, "  ")
    for error in plan.last_failures:
        first_line = error.message.partition("\n")[0]
        yield printable(f"Failed when last tried: {short.within(str(error.place))}: {first_line}")
    yield style(("Rehearsed: " if plan.is_rehearsed else "Plan: ") + plan_summary(plan), "bold")


def _line(word: str, name: str, text: str, style: Style) -> str:
    return f"  {style(f'{word:7}', _COLOURS[word])} {style(printable(name), 'bold')}{printable(text)}"


def _reason(action: Action, short: ShortPaths) -> str:
    return short.within(action.stated_reason)


def _each_action(shown: list[Action], short: ShortPaths, style: Style, everything: bool) -> Iterator[str]:
    for kind, actions in by_step(shown):
        yield style(kind.heading, "bold")
        for action in actions:
            yield _line(status_word(action), action.name, f": {_reason(action, short)}", style)
            yield from (_INDENT + line for line in _details(action, short, style, everything))


def _details(action: Action, short: ShortPaths, style: Style, everything: bool) -> Iterator[str]:
    def some(lines: Sequence[str], mark: str, colour: str, *, whole: bool = everything) -> Iterator[str]:
        cut = len(lines) if whole or len(lines) <= _SHOWN + 1 else _SHOWN
        yield from (style(mark + printable(line), colour) for line in lines[:cut])
        if cut < len(lines):
            yield style(f"{mark}{len(lines) - cut} more; -v lists them", colour)

    # Its notes say more than the names of Racket's files would, and its reason quotes the first.
    is_opaque = action.traits.opaque and not everything
    if action.observed and not action.simulated:
        created, modified, deleted = action.observed if everything else map(outermost, action.observed)
        is_whole = everything or action.kind in INSTALLER_KINDS  # they are what a rehearsal is for
        yield from some(list(map(short, created)), "+ ", "none", whole=is_whole)
        yield from some(list(map(short, modified)), "~ modify ", "yellow", whole=is_whole)
        yield from some(list(map(short, deleted)), "- delete ", "bold red", whole=is_whole or not is_opaque)
        if not any(action.observed):
            yield style("changes nothing", "dim")
        if everything:
            yield from (style(line, _DIFF_COLOURS.get(line[0], "dim")) for line in diff_lines(action, short))
    else:
        lasting = action.deletes if everything else lasting_deletions(action)
        yield from some([] if is_opaque else list(map(short, action.writes)), "+ ", "none")
        yield from some(list(map(short, lasting)), "- delete ", "bold red", whole=True)
        yield from some(list(map(short, sorted({*action.deletes} - {*lasting}))), "- delete ", "bold red")
    for file, what, old, new in action.rewrites:
        inside = "" if file in action.installs else f" in {short(file)}"
        yield style(printable(f"~ {what}{inside}: {old} -> {new if everything else short.within(new)}"), "yellow")
    notes = action.notes[1:] if is_opaque else action.notes
    yield from some(list(map(short.within, notes)), "  ", "dim")


def _summary(shown: list[Action], short: ShortPaths, style: Style) -> Iterator[str]:
    for kind, actions in by_step(shown):
        if kind.name in ("pkg", *INSTALLER_KINDS) and any(action.observed for action in actions):
            yield from _each_action(actions, short, style, everything=False)
            continue
        yield style(kind.heading, "bold")
        for word in dict.fromkeys(map(status_word, actions)):
            groups = by_package(action for action in actions if status_word(action) == word)
            if len(groups) > _SHOWN:
                yield from _many_packages(word, groups, style)
                continue
            for package, (first, *rest) in groups.items():
                name = "" if first.name == package else f"{first.name}: "
                more = f"; {counted(len(rest), 'other')} too" if rest else ""
                yield _line(word, package, f": {name}{_reason(first, short)}{more}", style)
        if totals := observed_counts(actions):
            yield _INDENT + totals
        deleted = [path for action in actions for path in lasting_deletions(action)]
        yield from (_INDENT + style(f"- delete {printable(short(path))}", "bold red") for path in deleted)
        if bytecode := sum(len(deletions(action)) for action in actions) - len(deleted):
            yield _INDENT + style(f"- delete {counted(bytecode, 'bytecode file')}", "bold red")


def _many_packages(word: str, groups: dict[str, list[Action]], style: Style) -> Iterator[str]:
    actions = [action for group in groups.values() for action in group]
    names = [f"{name} ({len(group)})" if len(group) > 1 else name for name, group in groups.items()]
    if len(names) > _NAMED + 1:
        names[_NAMED:] = [f"and {len(names) - _NAMED} more"]
    simulated = " (simulated)" if any(action.simulated for action in actions) else ""
    first, *rest = wrapped(f"{len(actions)}{simulated} for {', '.join(names)}", _INDENT)
    yield _line(word, "", first.lstrip(), style)
    yield from rest


def _release_notes(notes: Iterable[ReleaseNote], short: ShortPaths, indent: str) -> Iterator[str]:
    for note in notes:
        yield printable(f"{indent}{note.label}: {short(note.path)}")
        yield from _release_notes(note.notes, short, indent + "  ")
