"""The warnings of rendered manuals. They are read from the index and the notes, so they remain until fixed."""

import re
from collections.abc import Iterator
from contextlib import suppress

from setupsim.core.actions import Phase
from setupsim.core.diagnostics import Diagnostic, Place, counted
from setupsim.core.notation.reader import decode, place_of
from setupsim.fs.disk import Disk
from setupsim.model.bytecode.mentions import mentioned_files
from setupsim.steps.common.results import Documented, StepResult
from setupsim.steps.common.setup import Setup
from setupsim.steps.common.step import step
from setupsim.steps.docs.catalogue import Catalogue
from setupsim.steps.docs.records.manual import DEPENDS_ALL, Manual
from setupsim.steps.docs.staleness.rendered import Rendered

_CODE = "render-warning"
_SHOWN = 3  # tags of one warning, and warnings of one kind
_WORD = re.compile(r'"((?:[^"\\]|\\.)*)"|([^\s()"#]+)')


@step(StepResult)
def find_manual_warnings(
    setup: Setup, phase: Phase, catalogue: Catalogue, documented: Documented, unbuilt: frozenset[str]
) -> StepResult:
    """Report problems in the selected manuals. Out-of-date manuals are skipped, since they may have been fixed."""
    if not setup.has_doc_builder or not documented.manuals:
        return StepResult()
    rendered = Rendered(setup.installation, setup.ordinary_bytecode, catalogue.manuals)
    out_of_date = unbuilt if phase == Phase.VERIFY else documented.out_of_date
    selected = [manual for manual in catalogue.manuals if manual.source in documented.manuals]
    manuals = [manual for manual in selected if manual.source not in out_of_date and rendered.is_complete(manual)]
    # A manual that could not be built defines nothing, and its error says enough.
    is_whole = not any(manual.source in unbuilt for manual in selected)
    undefined = list(_undefined_tags(setup.disk, rendered, manuals)) if is_whole else []
    warnings = [
        *_folded(undefined, "undefined tags"),
        *_folded(list(_duplicate_tags(rendered, manuals, out_of_date)), "duplicate tags"),
        *_folded(list(_printed_warnings(rendered, manuals)), "warnings from Scribble"),
    ]
    return StepResult(diagnostics=tuple(warnings))


def _undefined_tags(disk: Disk, rendered: Rendered, manuals: list[Manual]) -> Iterator[tuple[str, Diagnostic]]:
    for manual in manuals:
        # A tag that begins with #f is one whose absence is expected.
        tags = [_readable_tag(tag) for tag in rendered.missing_tags(manual) if not tag.startswith("(#f ")]
        if tags and not manual.has(*DEPENDS_ALL):
            place = _first_mention(disk, manual.source, tags[0])
            heading = f"the manual {manual.name} refers to {counted(len(tags), 'undefined tag')}"
            advice = "correct each name, or document it; a binding also needs its module required for-label"
            yield manual.name, _listing(place, heading, tags, advice)


def _duplicate_tags(
    rendered: Rendered, manuals: list[Manual], out_of_date: frozenset[str]
) -> Iterator[tuple[str, Diagnostic]]:
    chosen = {manual.source for manual in manuals}
    for owners, tags in rendered.duplicate_tags(manuals):
        if own := [owner for owner in owners if owner.source in chosen]:
            if any(owner.source in out_of_date for owner in owners):
                continue
            names = " and ".join(owner.name for owner in owners)
            heading = f"{counted(len(tags), 'duplicate tag')} in {names}"
            advice = "document each in one place only, and link to it from the others"
            yield names, _listing(Place(own[0].source), heading, list(map(_readable_tag, tags)), advice)


def _printed_warnings(rendered: Rendered, manuals: list[Manual]) -> Iterator[tuple[str, Diagnostic]]:
    for manual in manuals:
        if texts := rendered.pages(manual).warnings():
            heading = f"Scribble gave {counted(len(texts), 'warning')} for the manual {manual.name}"
            yield manual.name, _listing(Place(manual.source), heading, [" ".join(text.split()) for text in texts], "")


def _listing(place: Place, heading: str, items: list[str], advice: str) -> Diagnostic:
    shown = items if len(items) <= _SHOWN + 1 else items[:_SHOWN]
    warning = place.warning(_CODE, "\n".join([heading, *shown]), advice)
    return warning._replace(details=tuple(items[len(shown) :]))


def _folded(named: list[tuple[str, Diagnostic]], what: str) -> list[Diagnostic]:
    """Show the first few warnings of a kind, and only name the manuals of the rest."""
    warnings = [warning for _, warning in named]
    if len(named) <= _SHOWN + 1:
        return warnings
    names = ", ".join(name for name, _ in named[_SHOWN:])
    details = [line for warning in warnings[_SHOWN:] for line in (*warning.message.split("\n"), *warning.details)]
    return [
        *warnings[:_SHOWN],
        Place().warning(_CODE, f"there are {what} in {names} too")._replace(details=tuple(details)),
    ]


def _readable_tag(tag: str) -> str:
    """Drop the wrapping of a tag that the index holds in serialized form."""
    if not tag.startswith("#&"):
        return tag
    body = tag.partition(" () ")[2]
    words = (f'"{text}"' if text else word for text, word in _WORD.findall(body))
    return (
        f"({' '.join(word for word in words if word not in ('.', 'c', 'q', 'u', '?', 'mpi') and not word.isdigit())})"
    )


def _first_mention(disk: Disk, source: str, tag: str) -> Place:
    """Find a tag's last word, which is its name, in a manual's text."""
    text, word = _WORD.findall(tag)[-1] if _WORD.search(tag) else ("", "")
    if not (text or word):
        return Place(source)
    name = re.compile(rf"(?<![\w-]){re.escape(text or word)}(?![\w-])")
    with suppress(OSError):
        for file in mentioned_files(disk, source):
            content = decode(disk.read(file))
            if file.endswith((source, ".scrbl")) and (found := name.search(content)):
                return place_of(content, found.start(), file)
    return Place(source)
