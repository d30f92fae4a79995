"""Locating a rendering error in the file that its author must edit."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress

from setupsim.core.diagnostics import Diagnostic, Place, SetupError
from setupsim.core.notation.reader import Reader, decode, place_of, read
from setupsim.core.notation.values import equal
from setupsim.core.paths import nearby
from setupsim.model.installation import Installation
from setupsim.racket.failures import Failure
from setupsim.steps.common.execution.own_files import own_files


def manual_error(installation: Installation, name: str, source: str, failure: Failure, *, verbose: bool) -> Diagnostic:
    """Place an error in the section or example that raised it: the innermost frame that is in a manual's text."""
    is_own = own_files(installation, source)
    frames = failure.own_frames(is_own)
    suffix = os.path.splitext(source)[1]
    places = [place for place in failure.places if place.file and is_own(place.file)]
    places += [frame.place for frame in frames if frame.place.file and frame.place.file.endswith(suffix)]
    place = places[0] if places else Place(source)
    with suppress(OSError, SetupError):
        is_innermost = not frames or frames[0].place.file == place.file  # or else a helper module has the example
        if failure.example and place.file and not place.line and is_innermost:
            text = decode(installation.disk.read(place.file))
            offsets = list(_offsets_of(failure.example, text))
            place = place_of(text, offsets[0], place.file) if len(offsets) == 1 else place
    trace = failure.trace(is_own, verbose=verbose) if verbose or len(frames) > 1 else ()
    part = () if place.file == source else (f"in the manual {nearby(source)}",)
    error = failure.at(place, "render-error", (*trace, *part))
    return error._replace(message=f"rendering {name}: {error.message}")


def _offsets_of(example: str, text: str) -> Iterator[int]:
    """Find a form in a manual's text, however it is laid out there."""
    wanted = read(example.encode())
    head = re.match(r"\(+([^\s()]+)", example)
    if not head:
        return
    for start in re.finditer(r"[(\[](?=[(\[\s]*" + re.escape(head[1]) + ")", text):
        reader = Reader(text, "")
        reader.position = start.start()
        with suppress(SetupError):  # it is prose
            if equal(next(reader.values()), wanted):
                yield start.start()
