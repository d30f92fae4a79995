"""The info file of a directory."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from setupsim.core import limits
from setupsim.core.diagnostics import Diagnostic, Place, SetupError
from setupsim.core.notation.reader import place_of
from setupsim.core.paths import child
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FOLDER
from setupsim.model.info.evaluator import Evaluator
from setupsim.model.info.primitives import InfoEnvironment
from setupsim.model.info.source import blame_curly_quotes, parse

INFO_NAMES = ("info.rkt", "info.ss")
# Values are cached only if the file's text alone decides them. Bars, backslashes and #ci can disguise a name.
_READS_ENVIRONMENT = re.compile(rb"getenv|-path(?!s)|subpath|[|\\]|#c", re.IGNORECASE)


class Info(NamedTuple):
    """The contents of an info file. `file` is None if there is none, and `problem` is set if it is invalid."""

    file: str | None = None
    fields: Mapping[str, object] = {}
    offsets: Mapping[str, int] = {}
    text: str = ""
    problem: Diagnostic | None = None
    warnings: tuple[Diagnostic, ...] = ()
    obsolete: bool = False

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        return (self.problem,) if self.problem else self.warnings

    @property
    def has_runaway_comment(self) -> bool:
        """Say whether a comment has run on over lines that were meant as declarations."""
        return any(warning.code == "cr-line-ends" for warning in self.warnings)

    def is_set(self, field: str) -> bool:
        return self.fields.get(field, False) is not False

    def place(self, field: str) -> Place:
        if self.file and field in self.offsets:
            return place_of(self.text, self.offsets[field], self.file)
        return Place(self.file, 1, 0) if self.file else Place()

    def field_error(self, field: str, message: str, advice: str = "", code: str = "bad-field") -> SetupError:
        curly = next((warning for warning in self.warnings if warning.code == "curly-quotes"), None)
        if curly and any(quote in message for quote in "\u201c\u201d\u2018"):
            advice = "it has curly quotes: replace them with straight ones"
        return SetupError(self.place(field).error(code, message, advice))


def load_info(disk: Disk, directory: str, environment: InfoEnvironment) -> Info:
    def evaluate_if_constant(file: str) -> Info | None:
        data = disk.read(file)
        try:
            return None if _READS_ENVIRONMENT.search(data) else evaluate_info(data, file, environment)
        except SetupError as error:  # cache errors too: reaching a limit takes a while
            return Info(file, problem=error.diagnostic)

    file = directory
    try:
        names = disk.entries(directory)
        name = next((name for name in INFO_NAMES if names.get(name, FOLDER) != FOLDER), None)
        if not name:
            return _wrongly_named(directory, names)
        file = child(directory, name)
        if disk.size(file) > limits.INFO_BYTES:
            message = f"the file is too large: its size is past the limit of {limits.INFO_BYTES} bytes"
            raise SetupError(Place(file, 1, 0).error("limit", message))
        return disk.derive("info", file, evaluate_if_constant) or evaluate_info(disk.read(file), file, environment)
    except OSError as error:
        return Info(file, problem=Place(file).error("unreadable", f"cannot be read: {error.strerror}"))
    except SetupError as error:
        return Info(file, problem=error.diagnostic)


def evaluate_info(data: bytes, file: str, environment: InfoEnvironment) -> Info:
    source = parse(data, file)
    evaluator = Evaluator(source, environment)
    try:
        evaluator.run()
    except SetupError as error:
        raise blame_curly_quotes(error, source.reader) from None
    except RecursionError:
        raise SetupError(Place(file, 1, 0).error("limit", "the file is nested too deeply to evaluate")) from None
    warnings = tuple(source.warnings)
    return Info(
        file=file,
        fields=evaluator.values,
        offsets=evaluator.offsets,
        text=source.reader.text,
        warnings=warnings,
        obsolete=evaluator.obsolete,
    )


def _wrongly_named(directory: str, names: Mapping[str, str]) -> Info:
    for name, kind in names.items():
        if kind != FOLDER and name.lower() in INFO_NAMES:
            file = child(directory, name)
            message = f"the name {name} has the wrong case: Racket finds it only where file names ignore case"
            return Info(file, problem=Place(file, 1, 0).error("wrong-case", message, f"rename it to {name.lower()}"))
    return Info()
