"""Recognizing that a `#lang` line now leads to another reader.

Racket tries a language's `reader` submodule, and then its `lang/reader` module. It records only the one that it used.
"""

import os
import re

from setupsim.fs.disk import Disk
from setupsim.model.bytecode.locations import Locations
from setupsim.steps.compile.staleness.verdicts import Recorded

_SUBMODULE = re.compile(rb"(?m)^[ \t]*\(module[*+]?\s+reader\s")


def newer_reader(disk: Disk, locations: Locations, source: str, compiled: Recorded) -> str | None:
    """Find a module with a `reader` submodule, where the record has the `lang/reader` that it takes the place of."""
    for entry in compiled.record.imports:
        if entry.collection.endswith("/lang") and entry.file in ("reader.rkt", "reader.ss"):
            language = entry.collection.removesuffix("/lang")
            collection, _, name = language.rpartition("/") if "/" in language else (language, "", "main")
            module = locations.source_of(entry._replace(collection=collection, file=name + ".rkt"))
            if module not in compiled.imports and _has_reader(disk, module) and _is_written_in(disk, source, language):
                return module
    return None


def _has_reader(disk: Disk, module: str) -> bool:
    return disk.is_file(module) and disk.derive("reader", module, lambda _: bool(_SUBMODULE.search(disk.read(module))))


def _is_written_in(disk: Disk, source: str, language: str) -> bool:
    line = rb"#(?:lang |!)(?:\S+ +)*%b(?!\S)" % re.escape(os.fsencode(language))
    return bool(re.search(line, disk.read(source)))
