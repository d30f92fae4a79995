"""Placing a module's failure in the file that its author must edit."""

import os
import re
from contextlib import suppress

from setupsim.execution.compiling.recording import AsRead
from setupsim.execution.own_files import own_files
from setupsim.notation.reader import decode, place_of
from setupsim.racket.failures import Failure, Frame
from setupsim.values.diagnostics import Diagnostic, Place
from setupsim.values.paths import nearby
from setupsim.world.installation.model import Installation

_CODE = "compile-error"
_LANG_LINE = re.compile(r"^\ufeff?[ \t]*#(lang |!\w|reader)", re.MULTILINE)


def compile_error(
    source: str, failure: Failure, as_read: AsRead, installation: Installation, *, was_read: bool, verbose: bool
) -> Diagnostic:
    """Report what compiling `source` raised. Unless it `was_read`, the reader raised it."""
    is_own = own_files(installation, source)
    # Racket's own message says all there is to say of a syntax error in the module's own text.
    trace = failure.trace(is_own, verbose=verbose)
    for place in failure.places:
        if place.file and os.path.realpath(place.file) == os.path.realpath(source):
            return failure.at(place._replace(file=source), _CODE, trace if verbose else ())
    for place in failure.places:
        if place.file and os.path.realpath(place.file) in as_read.files:
            return failure.at(place, _CODE, (f"included by {nearby(source)}", *(trace if verbose else ())))
    elsewhere = tuple(f"from a macro, at {Frame(place, '')}" for place in failure.places[:1])
    in_source = (frame.place for frame in failure.frames if frame.place.file == source and frame.place.line)
    place = next(in_source, Place(source)) if was_read else _language_line(source)
    return failure.at(place, _CODE, (*elsewhere, *trace))


def cycle_error(source: str, failure: Failure, cycle: list[str]) -> Diagnostic:
    """Report a cycle at the `require` that closes it. `cycle` runs from the module required there to `source`."""
    lines = ["its imports form a cycle", nearby(source), *(f"requires {nearby(each)}" for each in cycle)]
    place = next((place for place in failure.places if place.file == source), Place(source))
    return place.error(_CODE, "\n".join(lines), "move what they share into a module that requires none of them")


def _language_line(source: str) -> Place:
    with suppress(OSError), open(source, "rb") as stream:
        text = decode(stream.read())
        if found := _LANG_LINE.search(text):
            return place_of(text, found.start(1) - 1, source)
    return Place(source)
