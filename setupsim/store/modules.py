"""The bytecode cache, as read: compiled modules, kept by what they were compiled from.

An entry is DIR/v1/XX/KEY/NAME. The key stands for the module and its source, and its .dep file says what it imported.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from setupsim.engine.cache import fingerprint
from setupsim.values.diagnostics import Diagnostic, Place
from setupsim.values.options import Options
from setupsim.values.paths import resolve
from setupsim.world.bytecode.depfile import DepFile, parse_dep
from setupsim.world.environment import compiler_settings
from setupsim.world.installation.model import Installation

FORMAT = "v1"
_MAGIC = b"setupsim bytecode 1\n"
_DIGEST_SIZE = 32


class Entry(NamedTuple):
    file: str
    record: DepFile
    dep: bytes
    zo: bytes

    @property
    def compiled_hash(self) -> str:
        return self.record.compiled_hash(hashlib.sha1(self.zo).hexdigest())


def unwritable_cache(directory: str) -> Diagnostic:
    message = "the bytecode cache cannot be written, so nothing is added to it"
    return Place(directory).warning("not-writable", message, "make room or permission there, or name another folder")


def encode_entry(key: str, only_for: str | None, dep: bytes, zo: bytes) -> bytes:
    """Write an entry. `only_for` is the source, if the bytecode is good at no other path."""
    body = json.dumps([key, only_for, len(dep)]).encode() + b"\n" + dep + zo
    return _MAGIC + hashlib.sha256(body).digest() + body


class Store:
    def __init__(self, directory: str, installation: Installation) -> None:
        racket = installation.racket
        assert racket
        self.directory = resolve(directory, FORMAT)
        self._disk = installation.disk
        self._racket_terms = racket.version, racket.machine, tuple(racket.platform)
        self._settings = compiler_settings()
        tops = installation.search_path.value.tops
        self._names = {directory: name for name in sorted(tops, reverse=True) for directory in tops[name]}

    @classmethod
    def of(cls, options: Options, installation: Installation) -> "Store | None":
        """Return the cache that was asked for. There is none where bytecode is not ours to judge, or is made twice."""
        racket = installation.racket
        if options.trust_zos or options.recompile_only or not racket or racket.release.is_unknown:
            return None
        return (
            cls(options.bytecode_cache, installation) if options.bytecode_cache and not racket.compiles_twice else None
        )

    def key(self, source: str, digest: str, compiled_folder: str) -> str:
        terms = *self._racket_terms, compiled_folder, self._settings
        return fingerprint((terms, self._module_name(source), digest))

    def folder(self, key: str) -> str:
        return resolve(self.directory, key[:2], key[2:])

    def _module_name(self, source: str) -> str:
        """Name a module by its collection. Outside every collection, it has no name but its path."""
        directory = source
        while directory not in self._names:
            directory, name = os.path.split(directory)
            if not name:
                return source
        return self._names[directory] + source[len(directory) :].replace(os.sep, "/")

    def entries(self, source: str, compiled_folder: str) -> Iterator[Entry]:
        """Yield an entry for each set of imports that this source was compiled with, but for damaged ones."""
        key = self.key(source, self._disk.digest(source), compiled_folder)
        try:
            files = sorted(entry.path for entry in os.scandir(self.folder(key)) if entry.is_file())
        except OSError:
            return
        for file in files:
            with suppress(OSError, ValueError, TypeError), open(file, "rb") as stream:
                magic = stream.read(len(_MAGIC))
                digest = stream.read(_DIGEST_SIZE)
                body = stream.read()
                head, _, rest = body.partition(b"\n")
                stated, only_for, size = json.loads(head)
                is_whole = magic == _MAGIC and digest == hashlib.sha256(body).digest()
                if is_whole and stated == key and only_for in (None, source) and (record := parse_dep(rest[:size])):
                    yield Entry(file, record, rest[:size], rest[size:])
