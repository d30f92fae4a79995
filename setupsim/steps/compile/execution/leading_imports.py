"""Finding the modules that a source requires in its first forms, without compiling it."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress

from setupsim.core.diagnostics import SetupError
from setupsim.core.notation.reader import Reader, decode
from setupsim.core.notation.values import Symbol
from setupsim.core.paths import resolve
from setupsim.fs.disk import Disk
from setupsim.model.bytecode.depfile import Import
from setupsim.model.bytecode.locations import Locations

_LANGUAGE = re.compile(r"#lang ([\w/+-]+)")
# Only these languages are known to use Racket's own reader and the usual `require`.
_PLAIN_LANGUAGE = re.compile(r"(typed/)?(racket|scheme)(/base|/gui|/gui/base)?")
_ALL_ARE_MODULES = "require", "for-syntax", "for-template", "for-label", "combine-in"
_FIRST_IS_MODULE = "only-in", "except-in", "rename-in", "submod"


def leading_imports(disk: Disk, locations: Locations, source: str) -> list[str]:
    """List the sources that `source` is certain to import, as far as its language and first `require` forms show."""
    directory = os.path.dirname(source)
    found = []
    for name, is_library in disk.derive("requires", source, lambda _: _required(decode(disk.read(source)))):
        if is_library:
            collection, _, file = name.rpartition("/") if "/" in name else (name, "", "main")
            found.append(locations.source_of(Import(collection, file + ".rkt")))
        elif not name.startswith(os.pardir) or disk.real(directory) == directory:  # or else ".." is ambiguous
            found.append(locations.source_of(Import("", resolve(directory, re.sub(r"\.ss$", ".rkt", name)))))
    return [path for path in found if disk.is_file(path)]


def _required(text: str) -> tuple[tuple[str, bool], ...]:
    """Give each module's path as it is written, and whether it names a library."""
    found: list[tuple[str, bool]] = []
    reader = Reader(text, "")
    with suppress(SetupError):  # the compiler says what is wrong, if anything is
        reader.skip_comments()
        language = _LANGUAGE.match(text, reader.position)
        if not language or not _PLAIN_LANGUAGE.fullmatch(language[1]):
            return ()
        reader.position = language.end()
        found.append((language[1], True))
        for form in reader.values():
            match form:
                case (Symbol(name="require"), *_):
                    found += _modules_in(form)
                case (Symbol(name="provide"), *_):
                    pass
                case _:
                    break
    return tuple(found)


def _modules_in(spec: object) -> Iterator[tuple[str, bool]]:
    match spec:
        case str() if re.fullmatch(r"[\w./+-]+", spec) and spec not in (".", ".."):
            yield spec, False
        case Symbol(name=name) if re.fullmatch(r"[\w+-]+(/[\w+-]+)*", name):
            yield name, True
        case (Symbol(name=head), *specs) if head in _ALL_ARE_MODULES:
            for inner in specs:
                yield from _modules_in(inner)
        case (Symbol(name=head), inner, *_) if head in _FIRST_IS_MODULE:
            yield from _modules_in(inner)
        case (Symbol(name="prefix-in"), _, inner):
            yield from _modules_in(inner)
