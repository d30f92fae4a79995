"""Locating a compile error in the file that its author must edit."""

import os
import re
from contextlib import suppress

from setupsim.core.diagnostics import Diagnostic, Place
from setupsim.core.notation.reader import decode, place_of
from setupsim.core.paths import nearby
from setupsim.model.installation import Installation
from setupsim.racket.failures import MODULE_BODY, Failure, Frame
from setupsim.steps.common.execution.attempts import ModuleFailure
from setupsim.steps.common.execution.own_files import own_files
from setupsim.steps.compile.execution.recording import CompileRecording

_CODE = "compile-error"
_MISSING_MODULE = re.compile(r"module path: (?:#<path:)?(.+?)>?$", re.MULTILINE)
_MISSING_SUBMODULE = re.compile(r"unknown module\n  module name: .*\(submod .* ([^\s()]+)\)")
_READ_ERROR = re.compile(r"include.*?: read error \((.+?):(\d+):(\d+): (.*?)\)\n  (?:in|at):", re.DOTALL)
_LANG_LINE = re.compile(r"^\ufeff?[ \t]*#(lang |!\w|reader)", re.MULTILINE)


class ErrorLocator:
    """Finds the location of the error that stopped one module from compiling."""

    def __init__(self, source: str, recording: CompileRecording, installation: Installation, *, verbose: bool) -> None:
        self._source = source
        self._installation = installation
        self._as_read = recording
        self._is_own = own_files(installation, source)
        self._verbose = verbose
        self._missing = installation.checkout.missing

    def module_failure(self, failure: Failure, *, was_read: bool) -> ModuleFailure:
        """Report what was raised, or the errors displayed before that. Unless it `was_read`, a reader failed."""
        displayed = self._as_read.displayed
        if not displayed:
            error, identity = self._place(failure, was_read=was_read)
            if self._missing and (library := self._missing_library(failure)):
                user = error.place._replace(file=error.file and nearby(error.file))
                message = f"{self._missing.message}\n{user} needs {library}, which was not found"
                return ModuleFailure((self._missing._replace(message=message),), self._missing)
            return ModuleFailure((error,), identity)
        is_summary = set(failure.places) <= {place for each in displayed for place in each.places}
        failures = displayed if is_summary and failure.kind == "text" else [*displayed, failure]
        errors, identities = zip(*(self._place(each, was_read=True) for each in failures), strict=True)
        return ModuleFailure(tuple(dict.fromkeys(errors)), identities if all(identities) else None)

    def _place(self, failure: Failure, *, was_read: bool) -> tuple[Diagnostic, object]:
        """Return the error, and a key that identifies it if other modules can hit the same error."""
        source = self._source
        failure = _unwrapped(failure)
        trace = failure.trace(self._is_own, verbose=self._verbose)
        # Racket's own message says all there is to say of a syntax error.
        frames_if_asked = trace if self._verbose else ()
        for place in failure.places:
            if place.file and os.path.realpath(place.file) == os.path.realpath(source):
                error = failure.at(place._replace(file=source), _CODE, frames_if_asked)
                return self._with_template(error, failure.places[1:])
        included = set(map(os.path.realpath, self._as_read.paths))
        for place in failure.places:
            is_included = bool(place.file) and os.path.realpath(place.file or "") in included
            if is_included or (place.file and self._is_own(place.file)):
                user = f"included by {nearby(source)}" if is_included else f"in a macro, as used by {nearby(source)}"
                return failure.at(place, _CODE, (user, *frames_if_asked)), (place, failure.message)
        if was_read and (place_of_import := self._place_of_missing_import(failure)):
            identity = (place_of_import, failure.message) if place_of_import.file != source else None
            return failure.at(place_of_import, _CODE, frames_if_asked), identity
        frames = failure.own_frames(self._is_own)
        others = [frame for frame in frames if frame.place.file != source]
        if body := next((frame for frame in others if frame.name == MODULE_BODY), None):
            lines = (frame.place for frame in others if frame.place.file == body.place.file and frame.place.line)
            place = next(lines, body.place)
            return failure.at(place, _CODE, (f"when it is run for {nearby(source)}", *trace)), (place, failure.message)
        elsewhere = tuple(f"from a macro, at {Frame(place, '')}" for place in failure.places[:1])
        if was_read:
            place = next((f.place for f in frames if f.place.file == source and f.place.line), Place(source))
            # A macro that raises on purpose is rejecting this use. One that crashes fails for all its users.
            is_shared = failure.kind == "crash" and others and others[0] == frames[0]
            if failure.kind == "crash" and not frames and (imports := self._own_imports()):
                # A call in tail position leaves no frame.
                suspects = f"in a macro of this module, or of {', '.join(map(nearby, imports))}"
                return failure.at(place, _CODE, (suspects, *trace)), (tuple(imports), failure.message)
            error = failure.at(place, _CODE, (*elsewhere, *trace))
            return error, (others[0], failure.message) if is_shared else None
        readers = self._own_imports() if failure.kind != "text" else []
        if readers and failure.kind == "crash":
            place = next((frame.place for frame in others if frame.place.line), Place(readers[-1]))
            return failure.at(place, _CODE, (f"when it reads {nearby(source)}", *trace)), (place, failure.message)
        named = tuple(f"from the reader {nearby(path)}" for path in readers[-1:])
        error = failure.at(_language_line(source), _CODE, (*elsewhere, *named, *trace))
        return error, (readers[-1], failure.message) if readers else None

    def _own_imports(self) -> list[str]:
        return [path for path in self._as_read.used if self._is_own(path)]

    def _with_template(self, error: Diagnostic, places: tuple[Place, ...]) -> tuple[Diagnostic, object]:
        """Name the template that a malformed form comes from. The error is there, or in the macro's use."""
        others = (place for place in places if place.file and place.file != self._source and self._is_own(place.file))
        if not (template := next(others, None)):
            return error, None
        message = f"{error.message}\nfrom a macro, at {Frame(template, '')}"
        return error._replace(message=message), (template, error.message.partition("\n  in:")[0])

    def _missing_library(self, failure: Failure) -> str | None:
        """Name a module that was not found, unless it was looked for among the user's own."""
        found = _MISSING_MODULE.search(failure.message) if failure.kind == "text" else None
        path = re.search(r"^  path: (.*)", failure.message, re.MULTILINE)
        if not found or (path and not self._installation.is_in_main_scope(path[1])):
            return None
        collection = re.search(r'^  collection: "([^/"]*)', failure.message, re.MULTILINE)
        tops = self._installation.directories_of(collection[1]) if collection else []
        return None if tops and not all(map(self._installation.is_in_main_scope, tops)) else found[1]

    def _place_of_missing_import(self, failure: Failure) -> Place | None:
        """Search the text for a module that was not found. Within `only-in` and the like, Racket gives no place."""
        found = _MISSING_MODULE.search(failure.message) or _MISSING_SUBMODULE.search(failure.message)
        if not found or failure.places or (found.re is _MISSING_MODULE and failure.kind != "text"):
            return None
        name = found[1]
        written = rf'(?<=")[^"\n]*{re.escape(os.path.basename(name))}"' if os.path.isabs(name) else re.escape(name)
        if found.re is _MISSING_SUBMODULE:
            written = rf"\(submod\s[^()]*\s{re.escape(name)}\s*\)"
        for file in dict.fromkeys([self._source, *self._as_read.paths]):
            text = _text_of(file)
            for mention in re.finditer(rf"(?<![\w/-]){written}(?![\w/-])", text):
                if ";" not in text[text.rfind("\n", 0, mention.start()) + 1 : mention.start()]:
                    start = mention.start()
                    if os.path.isabs(name):
                        start -= 1  # the opening quote
                    return place_of(text, start, file)
        return None


def cycle_error(source: str, failure: Failure, cycle: list[str]) -> Diagnostic:
    """Report a cycle at the `require` that closes it. `cycle` runs from the module required there to `source`."""
    lines = ["its imports form a cycle", nearby(source), *(f"requires {nearby(each)}" for each in cycle)]
    place = next((place for place in failure.places if place.file == source), Place(source))
    return place.error(_CODE, "\n".join(lines), "move what they share into a module that requires none of them")


def _unwrapped(failure: Failure) -> Failure:
    """Extract an included file's read error, which `include` reports at its own location."""
    found = _READ_ERROR.search(failure.message)
    if not found or not os.path.isfile(found[1]):
        return failure
    return failure._replace(message=found[4], places=(Place(os.path.abspath(found[1]), int(found[2]), int(found[3])),))


def _language_line(source: str) -> Place:
    text = _text_of(source)
    found = _LANG_LINE.search(text)
    return place_of(text, found.start(1) - 1, source) if found else Place(source)


def _text_of(file: str) -> str:
    with suppress(OSError):
        if os.path.isfile(file):
            with open(file, "rb") as stream:
                return decode(stream.read())
    return ""
