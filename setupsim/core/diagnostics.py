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

    def __str__(self) -> str:
        return ":".join(str(part) for part in self if part is not None)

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
    not_built: tuple[str, ...] = ()  # the sources and action ids that were skipped because this module failed
    details: tuple[str, ...] = ()  # further lines, shown only with -v

    @property
    def place(self) -> Place:
        return Place(self.file, self.line, self.column)

    def at_source(self, origins: tuple[tuple[str, str], ...]) -> "Diagnostic":
        """Point at the files that an author can edit, given each of a sandbox's copies with its source."""
        if self.code == "kept-file":  # which says where the file is
            return self

        def original(text: str) -> str:
            for copy, source in origins:
                text = source if text == copy else text.replace(copy + os.sep, source + os.sep)
            return text

        file = self.file and original(self.file)
        return self._replace(file=file, message=original(self.message), not_built=tuple(map(original, self.not_built)))

    def text(self, *, verbose: bool) -> str:
        lines = f"{self.severity}: {self.message}".split("\n")
        if self.file is not None:
            lines[0] = f"{self.place}: {lines[0]}"
        lines[0] += f" [{self.code}]"
        if verbose:
            lines += self.details
        elif self.details:
            lines.append(f"and {len(self.details)} more; -v lists them")
        lines += filter(None, self.advice.split("\n"))
        return "\n  ".join(map(printable, [*lines, *self.consequences(verbose=verbose)]))

    def consequences(self, *, verbose: bool) -> list[str]:
        """Say what was not tried because of this error."""
        kinds = [name.partition(":")[0] for name in self.not_built]
        installers = sum(kind in ("pre-install", "install", "post-install") for kind in kinds)
        packages = [name.removeprefix("pkg-deps:") for name in self.not_built if name.startswith("pkg-deps:")]
        manuals = kinds.count("doc")
        modules = len(kinds) - manuals - installers - len(packages)
        lines = []
        built = [counted(count, noun) for count, noun in ((modules, "module"), (manuals, "manual")) if count]
        if built:
            verbs = "needs it was" if modules + manuals == 1 else "need it were"
            lines.append(f"{' and '.join(built)} that {verbs} not built")
        if installers:
            verbs = "needs it was" if installers == 1 else "need it were"
            lines.append(f"{counted(installers, 'installer')} that {verbs} not called")
        if packages:
            lines.append(f"the dependencies of {', '.join(packages)} were not checked")
        return [*lines, *(f"  {name}" for name in self.not_built)] if verbose else lines

    def to_json(self) -> dict[str, object]:
        return {**self._asdict(), "not_built": list(self.not_built), "details": list(self.details)}

    def __str__(self) -> str:
        return self.text(verbose=False)


class SetupError(Exception):
    """Something that setupsim was given is wrong. `diagnostic` says what."""

    def __init__(self, diagnostic: Diagnostic) -> None:
        super().__init__(diagnostic)
        self.diagnostic = diagnostic


class UsageError(Exception):
    """The arguments make no sense."""


def diagnostic_of(error: SetupError | OSError) -> Diagnostic:
    """Turn an error that was raised while reading into a diagnostic."""
    if isinstance(error, SetupError):
        return error.diagnostic
    return Place(error.filename).error("unreadable", f"cannot be read: {error.strerror}")


def cannot_write(path: str | None, error: OSError) -> Diagnostic:
    return Place(path).error("write-failed", f"cannot be written: {error.strerror}")


def printable(text: str) -> str:
    """Spell out control characters, so that a package's text cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"1 {noun}" if number == 1 else f"{number} {plural or noun + 's'}"


def has_errors(diagnostics: Iterable[Diagnostic]) -> bool:
    return any(diagnostic.severity == "error" for diagnostic in diagnostics)


def with_warnings_denied(diagnostics: tuple[Diagnostic, ...]) -> tuple[Diagnostic, ...]:
    """Add the error of --deny-warnings, if there is a warning and no error yet."""
    if not diagnostics or has_errors(diagnostics):
        return diagnostics
    message = f"--deny-warnings does not allow the {counted(len(diagnostics), 'warning')}"
    return *diagnostics, Place().error("denied-warnings", message)
