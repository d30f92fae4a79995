"""The files that a source names by relative path, as far as its text shows. Macros can hide or fake any of them."""

import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from setupsim.core.graphs import reachable
from setupsim.core.notation.reader import decode
from setupsim.core.paths import MODULE_SUFFIXES, resolve
from setupsim.fs.disk import Disk

# A pattern that begins with a whole word is found many times faster than one that begins with a bracket.
_WORDS = re.compile(r"require(?![\w-])"), re.compile(r"include(?:-[\w/-]+|/\w+)?(?![\w-])")
# A string, text in braces, a whole form that holds neither, an opening bracket, or a closing one.
_PIECE = re.compile(r'"((?:[^"\\]++|\\.)*+)"|\{([^{}\n]*+)\}|\([^]["(){]*+\)|([(\[])|([)\]])')
_MODULE_END = re.compile(r'\.(?:rkt|ss|scm|scrbl)(?=")')
_ASSET = re.compile(r'["{]([^"{}\\\n\0]+\.(?:png|svg|gif|jpe?g|css|js))["}]', re.IGNORECASE)


class Mention(NamedTuple):
    name: str
    is_module: bool


def mentions(disk: Disk, source: str) -> tuple[Mention, ...]:
    return disk.derive("mentions", source, lambda file: tuple(dict.fromkeys(_named(decode(disk.read(file))))))


def likely_imports(disk: Disk, source: str) -> list[str]:
    """List the existing modules that a source seems to require by relative path."""
    directory = os.path.dirname(source)
    names = (mention.name for mention in mentions(disk, source) if mention.is_module)
    paths = (resolve(disk.real(directory) if name.startswith(os.pardir) else directory, name) for name in names)
    return [disk.respelled(path) for path in paths if disk.is_file(path)]


def quoted_files(disk: Disk, source: str) -> tuple[str, ...]:
    """List the `mentions`, and any other string that looks like the path of a module, absolute ones too."""

    def find(file: str) -> tuple[str, ...]:
        text = decode(disk.read(file))
        strings = (text[text.rfind('"', 0, end.start()) + 1 : end.end()] for end in _MODULE_END.finditer(text))
        paths = (string for string in strings if string.isprintable() and len(string) < 256)
        return tuple(dict.fromkeys([*(mention.name for mention in _named(text)), *paths]))

    return disk.derive("quoted files", source, find)


def mentioned_files(disk: Disk, source: str) -> list[str]:
    """List `source`, and all that it includes or requires, directly or not."""

    def named_by(path: str) -> list[str]:
        is_text = path == source or path.endswith(MODULE_SUFFIXES)
        return [resolve(os.path.dirname(path), mention.name) for mention in mentions(disk, path)] if is_text else []

    return list(reachable([source], named_by, disk.is_file))


def assets(disk: Disk, source: str) -> tuple[str, ...]:
    """List the images, style sheets and scripts that a manual's source names."""
    return disk.derive("assets", source, lambda file: tuple(dict.fromkeys(_ASSET.findall(decode(disk.read(file))))))


def _named(text: str) -> Iterator[Mention]:
    for form in sorted((form for word in _WORDS for form in word.finditer(text)), key=re.Match.start):
        before = text[max(form.start() - 99, 0) : form.start()].removesuffix("local-").removesuffix("lp-").rstrip()
        if not before.endswith(("(", "[", "@")):
            continue
        depth = 0 if before.endswith("@") else 1
        for piece in _PIECE.finditer(text, form.end()):
            string, braced, opener, closer = piece.groups()
            name = string or braced
            if name and not os.path.isabs(name) and "\0" not in name:
                yield Mention(name, form[0] in ("require", "include-section") and name.endswith(MODULE_SUFFIXES))
            if opener:
                depth += 1
            elif closer:
                depth -= 1
            if depth <= 0:
                break
