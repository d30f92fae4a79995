"""What a manual is made from, as far as its text shows. Used where there is no bytecode to say."""

import os
import re
from collections.abc import Iterator

from setupsim.disk.view import Disk
from setupsim.notation.reader import decode
from setupsim.paths import resolve

_FORM = re.compile(r"(?:[(\[]\s*|@)(?:local-)?(?:require|include(?:-[\w/-]+|/\w+)?|lp-include)(?![\w-])")
_PIECE = re.compile(r'"((?:[^"\\]|\\.)*+)"|\{([^{}\n]*+)\}|([(\[])|([)\]])')
_MODULE_SUFFIXES = ".scrbl", ".rkt", ".ss", ".scm"


def inputs(disk: Disk, source: str) -> list[str]:
    """`source`, and all that it includes or requires by relative path."""
    found = {source: None}
    pending = [source]
    while pending:
        path = pending.pop()
        for name in disk.derive("relative paths", path, lambda file: list(_named(decode(disk.read(file))))):
            used = resolve(os.path.dirname(path), name)
            if used not in found and disk.is_file(used):
                found[used] = None
                if used.endswith(_MODULE_SUFFIXES):
                    pending.append(used)
    return list(found)


def _named(text: str) -> Iterator[str]:
    for form in _FORM.finditer(text):
        depth = int(form[0][0] != "@")
        for piece in _PIECE.finditer(text, form.end()):
            name = piece[1] or piece[2]
            if name and not os.path.isabs(name):
                yield name
            depth += bool(piece[3]) - bool(piece[4])
            if depth <= 0:
                break
