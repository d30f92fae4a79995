"""A plan as one self-contained HTML page."""

import html
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from importlib.resources import files
from string import Template

from setupsim.core.actions import Action, Kind, PlanData, ReleaseNote
from setupsim.core.diagnostics import Diagnostic, counted, printable
from setupsim.core.paths import nearby
from setupsim.report.graph import direct_edges
from setupsim.report.groups import by_package, by_step, lasting_deletions
from setupsim.report.short_paths import (
    POINTER_TO_REHEARSAL,
    ShortPaths,
    diff_lines,
    has_unknown_effects,
    plan_summary,
    status_word,
)

_USES = {"copied": "copied into the sandbox", "borrowed": "read from your user scope"}
_FOLDED = 4  # longer lists open on a click
_OPEN = 6  # a step with more to do shows only its packages, and with more packages than this only its heading
_COLUMNS = 6
_BOX = 168
_GAP = 10
_ROW = 30
_BAND_GAP = 26


def plan_page(plan: PlanData) -> str:
    short = ShortPaths(plan.places)
    deletions = [
        _row("", _text(action.id), "<br>".join(_code(short(path), "delete") for path in paths))
        for action in plan.actions
        if (paths := lasting_deletions(action))
    ]
    packages = [
        _row(
            "fresh" if use == "passed-over" else "", _text(name), _code(nearby(directory)), _text(reason or _USES[use])
        )
        for name, directory, use, reason in plan.packages
    ]
    rewrites = [
        _row("", _code(short(file)), _text(what), _code(old), _code(new))
        for action in plan.actions
        for file, what, old, new in action.rewrites
    ]
    contents = [
        _row("", _text(name), "<br>".join(_text(", ".join(group)) for group in groups))
        for name, groups in plan.contents
    ]
    sections = [
        _section("Diagnostics", ["", "Where", "What"], map(_diagnostic, plan.diagnostics)),
        _section("Deletions", ["Action", "Files"], deletions),
        _section("Rewrites", ["Library", "Entry", "Old", "New"], rewrites),
        _section("Packages", ["Name", "Directory", "Use"], packages, folded=len(packages) > _OPEN),
        *(_step(kind, actions, short) for kind, actions in by_step(plan.actions)),
        _manual_order(plan),
        _section("Table of contents", ["Category", "Manuals"], contents, folded=not plan.contents_change),
        _section(
            "Release notes",
            ["Label", "File"],
            _release_notes(plan.release_notes, short),
            folded=not plan.release_notes_change,
        ),
        _section(
            "Places",
            ["Name", "Directory"],
            (_row("", _code(f"<{name}>"), _code(path)) for name, path in plan.places),
            folded=True,
        ),
    ]
    template = Template(files("setupsim.report").joinpath("page.html").read_text(encoding="utf-8"))
    summary = ("Rehearsed: " if plan.is_rehearsed else "") + plan_summary(plan)
    if has_unknown_effects(plan):
        summary += f". {POINTER_TO_REHEARSAL}"
    return template.substitute(platform=_text(plan.platform), summary=_text(summary), sections="\n".join(sections))


def _text(text: str) -> str:
    return html.escape(printable(text))


def _code(text: str, style: str = "") -> str:
    return f'<code class="{style}">{_text(text)}</code>'


def _badge(word: str) -> str:
    return f'<span class="badge {word}">{word}</span>'


def _row(status: str, *cells: str) -> str:
    return f'<tr data-status="{status}">{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'


def _fold(style: str, summary: str, body: str, *, folded: bool) -> str:
    state = "" if folded else " open"
    return f'<details class="fold {style}"{state}><summary>{summary}</summary>{body}</details>'


def _section(title: str, headings: list[str], rows: Iterable[str], *, folded: bool = False) -> str:
    body = "\n".join(rows)
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    table = (
        f'<table class="{"" if headings[0] else "steps"}"><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table>'
    )
    return _fold("section", f"<h2>{title}</h2>", table, folded=folded) if body else ""


def _counts(actions: list[Action]) -> str:
    counts = Counter(map(status_word, actions))
    return " ".join(f'<span class="badge {word}">{number} {word}</span>' for word, number in counts.items())


def _step(kind: Kind, actions: list[Action], short: ShortPaths) -> str:
    shown = [action for action in actions if action.status != "fresh"]
    folds = []
    packages = len(by_package(shown))
    for package, group in by_package(actions).items():
        table = f'<table class="steps"><tbody>{"".join(_action(action, short) for action in group)}</tbody></table>'
        title = f"<b>{_text(package)}</b> {_counts(group)}"
        folds.append(_fold("package", title, table, folded=len(shown) > _OPEN) if group[0].collection else table)
    summary = f"<h2>{kind.heading}</h2> {_counts(actions)}"
    if packages > _OPEN:
        summary += f" in {counted(packages, 'package')}"
    return _fold("section", summary, "\n".join(folds), folded=packages > _OPEN)


def _diagnostic(diagnostic: Diagnostic) -> str:
    parts = diagnostic.file and nearby(diagnostic.file), diagnostic.line, diagnostic.column
    place = ":".join(str(part) for part in parts if part is not None)
    message = "<br>".join(map(_text, diagnostic.message.split("\n")))
    advice = f'<div class="note">{_text(diagnostic.advice)}</div>'
    return _row("", _badge(diagnostic.severity), _code(place), f"{message} {_code(diagnostic.code)}{advice}")


def _listed(items: list[str], noun: str) -> str:
    body = "".join(f"<div>{item}</div>" for item in items)
    return body if len(items) <= _FOLDED else f"<details><summary>{len(items)} {noun}</summary>{body}</details>"


def _action(action: Action, short: ShortPaths) -> str:
    details = _text(short.within(action.reason))
    if action.simulated:
        details += f" {_badge('simulated')}"
    details += _listed([f'<span class="note">{_text(note)}</span>' for note in action.notes], "notes")
    if action.observed and not action.simulated:
        for word, paths in action.observed._asdict().items():
            style = {"created": "write", "modified": "modify", "deleted": "delete"}[word]
            details += _listed([_code(short(path), style) for path in paths], word)
        if not any(action.observed):
            details += '<div class="note">changes nothing</div>'
        if action.diffs:
            details += '<pre class="diff">' + html.escape("\n".join(diff_lines(action, short))) + "</pre>"
    else:
        details += _listed([_code(short(path), "write") for path in action.writes], "files written")
        details += _listed([_code(short(path), "delete") for path in action.deletes], "files deleted")
    return _row(action.status, _badge(status_word(action)), _text(action.name), details)


def _release_notes(notes: Iterable[ReleaseNote], short: ShortPaths) -> Iterator[str]:
    for note in notes:
        yield _row("", _text(note.label), _code(short(note.path)))
        yield from _release_notes(note.notes, short)


def _manual_order(plan: PlanData) -> str:
    """Draw the manuals in bands, from top to bottom. Those of one band may be built side by side."""
    manuals = {action.id: action for action in plan.actions if action.traits.has_diagram}
    if not manuals:
        return ""
    levels = dict.fromkeys(manuals, 0)
    for earlier, later in direct_edges(plan.actions, set(manuals)):
        levels[later] = max(levels[later], levels[earlier] + 1)
    shapes = []
    top = 0
    width = _COLUMNS * (_BOX + _GAP) + _GAP
    for level in sorted(set(levels.values())):
        band = [manuals[name] for name in manuals if levels[name] == level]
        if level:
            shapes.append(
                f'<path class="arrow" d="M{_GAP + _BOX // 2} {top - _BAND_GAP + 3}v{_BAND_GAP - 7}m-5 -6l5 6l5 -6"/>'
            )
        height = math.ceil(len(band) / _COLUMNS) * _ROW + _GAP + 4
        shapes.append(f'<rect class="band" x="0" y="{top}" width="{width}" height="{height}" rx="8"/>')
        for index, action in enumerate(band):
            x = _GAP + index % _COLUMNS * (_BOX + _GAP)
            y = top + _GAP + index // _COLUMNS * _ROW
            name = action.name if len(action.name) <= 23 else action.name[:22] + "…"
            shapes.append(
                f'<g class="{status_word(action)}"><title>{_text(f"{action.id}: {action.reason}")}</title>'
                f'<rect x="{x}" y="{y}" width="{_BOX}" height="{_ROW - 6}" rx="5"/>'
                f'<text x="{x + 8}" y="{y + 16}">{_text(name)}</text></g>'
            )
        top += height + _BAND_GAP
    picture = (
        f'<svg role="img" aria-label="Order of manuals" viewBox="0 0 {width} {top - _BAND_GAP}">{"".join(shapes)}</svg>'
    )
    caption = '<p class="note">From top to bottom. The manuals of one band may be built side by side.</p>'
    return _fold("order", "<h2>Order of manuals</h2>", caption + picture, folded=len(manuals) > _OPEN * _COLUMNS)
