"""Plans and diagnostics for a terminal."""

import os
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import TextIO

from setupsim.values.actions import Action, Outline, ReleaseNote
from setupsim.values.diagnostics import Diagnostic, counted, printable
from setupsim.values.views.names import ShortPaths, nearby, plan_summary, problem_counts, status_word

Style = Callable[[str, str], str]
_COLOURS = {"run": "green", "maybe": "cyan", "fresh": "dim", "blocked": "bold red", "deferred": "yellow"}
_SHOWN = 3  # lines of one sort under an action, without -v
_DELETIONS_SHOWN = 20
_WIDTH = 100


def plain(text: str, style: str) -> str:
    return text


def styler(stream: TextIO) -> Style:
    if os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb" or not stream.isatty():
        return plain
    from rich.style import Style as RichStyle

    return lambda text, style: RichStyle.parse(style).render(text)


def plan_text(plan: Outline, *, verbose: bool, style: Style = plain, all_paths: bool = False) -> Iterator[str]:
    short = ShortPaths(plan.places)
    shown = [action for action in plan.actions if verbose or action.status != "fresh"]
    for kind, actions in groupby(shown, lambda action: action.traits):
        yield style(kind.heading, "bold")
        for action in actions:
            word = status_word(action)
            reason = printable(short.within(action.reason)) + " (simulated)" * action.simulated
            yield f"  {style(f'{word:7}', _COLOURS[word])} {style(printable(action.name), 'bold')}: {reason}"
            yield from (" " * 10 + line for line in _details(action, short, style, verbose or all_paths))
    if shown and plan.contents:
        yield style("Table of contents", "bold")
        for category in plan.contents:
            yield from _wrapped(f"{category.name}: " + "; ".join(map(", ".join, category.groups)))
    if shown and plan.release_notes:
        yield style("Release notes", "bold")
        yield from _release_notes(plan.release_notes, short, "  ")
    yield style("Plan: " + plan_summary(plan), "bold")


def _details(action: Action, short: ShortPaths, style: Style, everything: bool) -> Iterator[str]:
    def some(lines: Sequence[str], limit: int, mark: str, colour: str) -> Iterator[str]:
        cut = len(lines) if everything or len(lines) <= limit + 1 else limit
        yield from (style(mark + printable(line), colour) for line in lines[:cut])
        if cut < len(lines):
            yield style(f"{mark}{len(lines) - cut} more; -v lists them", colour)

    # A compile action's notes say more than the names of its bytecode would, and its reason quotes the first.
    is_compile = action.kind == "compile" and not everything
    notes = action.notes[1:] if is_compile else action.notes
    writes = () if is_compile else action.writes[:1] if action.kind == "doc" and not everything else action.writes
    yield from some([short(path) for path in writes], _SHOWN, "+ ", "none")
    deletions = _SHOWN if action.kind in ("compile", "clean") else _DELETIONS_SHOWN  # bytecode can be made again
    yield from some([short(path) for path in action.deletes], deletions, "- delete ", "bold red")
    for file, what, old, new in action.rewrites:
        inside = "" if file in action.installs else f" in {short(file)}"
        yield style(printable(f"~ {what}{inside}: {old} -> {new if everything else short.within(new)}"), "yellow")
    yield from some([short.within(note) for note in notes], _SHOWN, "  ", "dim")


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(printable(text), _WIDTH, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)


def _release_notes(notes: Iterable[ReleaseNote], short: ShortPaths, indent: str) -> Iterator[str]:
    for note in notes:
        yield printable(f"{indent}{note.label}: {short(note.path)}")
        yield from _release_notes(note.notes, short, indent + "  ")


def diagnostic_lines(diagnostics: Iterable[Diagnostic], style: Style = plain) -> Iterator[str]:
    """Errors come last, where they are seen."""
    for diagnostic in sorted(diagnostics, key=lambda diagnostic: diagnostic.severity == "error"):
        label = f"{diagnostic.severity}:"
        text = str(diagnostic._replace(file=diagnostic.file and nearby(diagnostic.file)))
        yield text.replace(label, style(label, "bold red" if diagnostic.severity == "error" else "bold yellow"), 1)


def run_summary(plan: Outline, performed: Sequence[Action], diagnostics: Iterable[Diagnostic]) -> Iterator[str]:
    deferred = [action for action in plan.actions if action.deferred]
    yield from (printable(f"{action.kind} {action.name}: {action.reason}") for action in deferred)
    yield from new_launchers(performed)
    simulated = sum(action.simulated for action in performed)
    problems = problem_counts(diagnostics)
    parts = [
        f"{len(performed) - simulated} done"
        if performed or not plan.ok or any(a.pending for a in plan.actions)
        else "nothing to do"
    ]
    parts += [f"{count} {word}" for count, word in ((simulated, "simulated"), (len(deferred), "deferred")) if count]
    yield "Setup: " + ", ".join(parts + problems)


def new_launchers(performed: Sequence[Action]) -> Iterator[str]:
    folders: dict[str, list[str]] = {}
    for path in (path for action in performed for path in action.programs):
        folders.setdefault(os.path.dirname(path), []).append(os.path.basename(path))
    on_path = set(map(os.path.realpath, os.get_exec_path()))
    for folder, names in folders.items():
        shown = ", ".join(names) if len(names) <= _SHOWN else counted(len(names), "launcher")
        warning = "" if os.path.realpath(folder) in on_path else ", which is not on PATH"
        yield printable(f"New in {folder}{warning}: {shown}")


def check_summary(packages: int, diagnostics: Iterable[Diagnostic]) -> str:
    return f"Checked {counted(packages, 'package')}: {', '.join(problem_counts(diagnostics)) or 'no problems'}"
