"""Restoring modules from the bytecode cache, and adding to it. Any number of runs may do so at once."""

import os
import secrets
from collections.abc import Callable
from contextlib import suppress

from setupsim.execution.files import Files
from setupsim.freshness.cache_lookup import Matcher
from setupsim.freshness.judging import FreshnessJudge, vouch
from setupsim.values.diagnostics import Diagnostic, Place
from setupsim.values.paths import child
from setupsim.world.bytecode.depfile import DepFile
from setupsim.world.bytecode.embedded_paths import may_hold_paths
from setupsim.world.bytecode.store import Store, encode_entry
from setupsim.world.disk.cache import fingerprint
from setupsim.world.disk.view import Disk
from setupsim.world.installation.model import Installation

_MEGABYTE = 10**6


def restore(store: Store, staleness: FreshnessJudge, disk: Disk, files: Files, sources: list[str]) -> list[str]:
    """Returns those that were restored, of `sources` and of what they import."""
    matcher = Matcher(store, staleness, disk, staleness.judge)
    for source in sources:
        matcher.look_for(source)
    # Racket's loader goes by times, and no import may look newer than its user.
    for source in staleness.verdicts if matcher.hits else ():
        for path, moment in staleness.touches(source).items():
            files.touch(path, moment)
    for source, entry in matcher.hits.items():
        stem = staleness.locations.target(source)
        files.delete(stem + ".dep")  # so that at no moment a record stands beside other bytecode
        files.write(stem + ".zo", entry.zo, durable=False)
        files.write(stem + ".dep", entry.dep, durable=False)
        vouch(Disk(disk.cache), source, stem)
        with suppress(OSError):
            os.utime(entry.file)  # the longest unused go first
    return list(matcher.hits)


class Depositor:
    def __init__(self, store: Store, installation: Installation, warn: Callable[[Diagnostic], None]) -> None:
        self._store, self._warn, self._files = store, warn, Files.within(store.directory)
        scopes = installation.main, installation.user
        places = [root.directory for root in installation.roots] + [p for s in scopes for p in s.destinations.values()]
        self._places = {os.sep.join(place.split(os.sep)[:3]) for place in (*places, os.path.expanduser("~"))} - {os.sep}

    def add(self, source: str, record: DepFile, dep: bytes, zo: bytes) -> None:
        directory, key = os.path.dirname(source), self._store.key(source)
        is_bound = not all(entry.collection for entry in record.imports)
        is_bound = is_bound or may_hold_paths(zo, {*self._places, directory, os.path.realpath(directory)})
        folder, variant = self._store.folder(key), fingerprint((record.imports_hash, is_bound and source))[:16]
        try:
            earlier = [name for name in os.listdir(folder) if name.startswith(variant)] if os.path.isdir(folder) else []
            # A name of its own keeps it apart from what another run is writing.
            data = encode_entry(key, source if is_bound else None, dep, zo)
            self._files.write(child(folder, f"{variant}-{secrets.token_hex(4)}"), data, 0o644, durable=False)
            for name in earlier:
                with suppress(FileNotFoundError):
                    self._files.delete(child(folder, name))
        except FileNotFoundError:  # another run has just trimmed the folder away
            pass
        except OSError as error:
            message = f"the bytecode cache cannot be written ({error.strerror}), so nothing is added to it"
            self._warn(Place(os.path.dirname(self._store.directory)).warning("not-writable", message))


def trim(store: Store, megabytes: int) -> None:
    found = []
    for folder, _, names in os.walk(store.directory):
        for path in (child(folder, name) for name in names):
            with suppress(OSError):
                status = os.lstat(path)
                found.append((status.st_mtime_ns, status.st_size, path))
    excess, files = sum(size for _, size, _ in found) - megabytes * _MEGABYTE, Files.within(store.directory)
    for _, size, path in sorted(found):
        if excess <= 0:
            break
        excess -= size
        with suppress(OSError):
            files.delete(path)
            os.rmdir(os.path.dirname(path))
