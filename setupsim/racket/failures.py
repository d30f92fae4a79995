"""Converting a Racket exception or crash into a diagnostic that points at the author's own files."""

import os
import re
import signal
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from setupsim.core.diagnostics import Diagnostic, Place
from setupsim.core.notation.values import Symbol
from setupsim.core.paths import nearby

MODULE_BODY = "the module's body"
_FRAMES_SHOWN = 4
_CONTEXT = "\n  context...:"
_MODULE_BODY = re.compile(r'body of (?:\(submod )?"(.*?)"|"(.*)": \[running body\]')
_PRINTED_FRAME = re.compile(r"(.+?):(\d+):(\d+)(?:: (.*))?")
_SHELL_SIGNAL_BASE = 128  # a wrapper script exits with this plus the signal's number


class Frame(NamedTuple):
    """One line of a stack trace."""

    place: Place
    name: str

    def __str__(self) -> str:
        place = str(self.place._replace(file=self.place.file and nearby(self.place.file)))
        return ": ".join(part for part in (place, self.name) if part)


class Failure(NamedTuple):
    """A Racket exception, or the death of its process."""

    message: str
    places: tuple[Place, ...] = ()  # those that the exception itself names
    frames: tuple[Frame, ...] = ()  # innermost first
    advice: str = ""
    kind: str = "other"  # `text` for a read or syntax error, `crash` for a contract violation
    example: str = ""  # of a manual, as Racket writes it, if that is what failed

    def diagnostic(self, code: str, file: str | None = None) -> Diagnostic:
        """Report it where Racket says that it is, or else in `file`."""
        return self.at(self.places[0] if self.places else Place(file), code)

    def at(self, place: Place, code: str, lines: tuple[str, ...] = ()) -> Diagnostic:
        """Report it at `place`, with further `lines`."""
        message = self.message
        if self.places:
            named = self.places[0]  # Racket begins its message with this place
            message = re.sub(rf"^.*?:{named.line}:{named.column}: ", "", message)
        return place.error(code, "\n".join([message.rstrip(), *lines]), self.advice)

    def trace(self, is_own: Callable[[str], bool], *, verbose: bool) -> tuple[str, ...]:
        """List the first frames that lie in the user's own files, or with `verbose` all frames."""
        frames = self.frames if verbose else self.own_frames(is_own)[:_FRAMES_SHOWN]
        return tuple(f"in {frame}" for frame in frames)

    def own_frames(self, is_own: Callable[[str], bool]) -> list[Frame]:
        return [frame for frame in dict.fromkeys(self.frames) if frame.place.file and is_own(frame.place.file)]


def raised(message: str, places: tuple[Any, ...], frames: tuple[Any, ...], kind: Symbol) -> Failure:
    """Decode what `describe`, in worker.rkt, says of an exception."""
    message, _, printed = message.partition(_CONTEXT)
    # The documentation builder's own workers pass on only the text of an error, with its frames in it.
    found = _printed_frames(printed) if printed else (_frame(name, _place(*place)) for name, *place in frames)
    named = tuple(_place(*place) for place in places) or _leading_place(message)
    return Failure(message, named, tuple(found), kind=kind.name)


def _leading_place(message: str) -> tuple[Place, ...]:
    """Find the place of an error that has it only in its text, as that of a missing include does."""
    found = _PRINTED_FRAME.match(message)
    if not found or not os.path.isfile(found[1]):
        return ()
    return (Place(os.path.abspath(found[1]), int(found[2]), int(found[3])),)


def died(status: int) -> Failure:
    """Explain the exit status of a Racket that ended in the middle of its work."""
    number = -status if status < 0 else status - _SHELL_SIGNAL_BASE
    names = {each.value: each.name for each in signal.Signals}
    if os.name == "nt" or number not in names:
        return Failure(f"Racket stopped unexpectedly, with status {status}")
    message = f"Racket was killed by the signal {names[number]} while it worked on this"
    if names[number] in ("SIGKILL", "SIGABRT"):
        advice = "running out of memory is the usual cause: look for a macro that never ends, or try -j 1"
        return Failure(message, advice=advice)
    return Failure(message)


def _place(file: bytes | bool, line: int | bool, column: int | bool) -> Place:
    if not isinstance(file, bytes):
        return Place()
    return Place(os.path.normpath(os.fsdecode(file)), line or None, None if column is False else column)


def _frame(name: str, place: Place) -> Frame:
    if body := _MODULE_BODY.match(name):
        return Frame(Place(os.path.normpath(body[1] or body[2])), MODULE_BODY)
    return Frame(place, name)


def _printed_frames(text: str) -> Iterator[Frame]:
    for line in filter(None, map(str.strip, text.splitlines())):
        found = _PRINTED_FRAME.fullmatch(line)
        if found and os.path.isabs(found[1]):
            yield Frame(Place(found[1], int(found[2]), int(found[3])), found[4] or "")
        else:
            yield _frame(line, Place())
