"""What setupsim reports, and the exceptions that carry a report."""

import os
from collections.abc import Iterable
from typing import Literal, NamedTuple

Severity = Literal["error", "warning"]


class Place(NamedTuple):
    """A position in a file. As in Racket, lines count from 1 and columns from 0."""

    file: str | None = None
    line: int | None = None
    column: int | None = None

    def error(self, code: str, message: str, advice: str = "") -> "Diagnostic":
        return Diagnostic("error", code, message, advice, *self)

    def warning(self, code: str, message: str, advice: str = "") -> "Diagnostic":
        return Diagnostic("warning", code, message, advice, *self)


class Diagnostic(NamedTuple):
    """What is wrong, where, and what to do about it."""

    severity: Severity
    code: str
    message: str
    advice: str = ""
    file: str | None = None
    line: int | None = None
    column: int | None = None

    def at_source(self, origins: tuple[tuple[str, str], ...]) -> "Diagnostic":
        """Point at the file that an author can edit, given each of a sandbox's copies with its source."""
        file, message = self.file, self.message
        for copy, source in origins:
            file = source if file == copy else file and file.replace(copy + os.sep, source + os.sep)
            message = message.replace(copy + os.sep, source + os.sep)
        return self._replace(file=file, message=message)

    def __str__(self) -> str:
        place = "".join(f"{part}:" for part in (self.file, self.line, self.column) if part is not None)
        lines = f"{place} {self.severity}: {self.message}".lstrip().split("\n")
        lines[0] += f" [{self.code}]"
        return "\n  ".join(printable(line) for line in [*lines, *filter(None, self.advice.split("\n"))])


class SetupError(Exception):
    """Something that setupsim was given is wrong. `diagnostic` says what."""

    def __init__(self, diagnostic: Diagnostic) -> None:
        super().__init__(diagnostic)
        self.diagnostic = diagnostic


class UsageError(Exception):
    """The arguments make no sense."""


def diagnostic_of(error: SetupError | OSError) -> Diagnostic:
    """For an error that came of reading."""
    if isinstance(error, SetupError):
        return error.diagnostic
    return Place(error.filename).error("unreadable", f"cannot be read: {error.strerror}")


def printable(text: str) -> str:
    """Spell out control characters, so that a package's text cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def has_errors(diagnostics: Iterable[Diagnostic]) -> bool:
    return any(diagnostic.severity == "error" for diagnostic in diagnostics)
