"""Recognizing a test that may depend on what its recorder cannot see."""

import os
import re
from functools import cache

from setupsim.core.paths import MODULE_SUFFIXES, is_device_or_kernel, is_within, nearby
from setupsim.fs.recording import Recording
from setupsim.steps.compile.staleness.checker import StalenessChecker

_REASONS = {
    "process": "it starts a process",
    "place": "it starts a place",
    "socket": "it uses a socket",
    "foreign": "it may call foreign code",
}
_OPENSSL = re.compile(r"lib(crypto|ssl)[.-]")  # Racket's core uses it, and opens its files and sockets itself
# With these, the process's own C functions can be called without loading any library.
_FOREIGN_INTERFACE = re.compile(r"ffi/unsafe(/(vm|define|objc|com|port|static))?\.rkt|ffi2/.*")
_PRIMITIVES = rb"'#%foreign|#%linklet-primitive"  # which no record lists
_MENTIONS_PRIMITIVES = re.compile(_PRIMITIVES)
_MENTIONS_ANY = re.compile(
    _PRIMITIVES + rb"|#%foreign|ffi/unsafe(/(vm|define|objc|com|port|static))?(?![\w/-])|\bffi2\b"
)


class UnrecordedEffects:
    """Finds what the recorder cannot see. Only the core collections are trusted to report their foreign calls."""

    def __init__(self, checker: StalenessChecker) -> None:
        self._checker = checker
        self._installation = checker.installation
        self._disk = checker.installation.disk
        self._may_call_foreign_code = cache(self._inspect_module)

    def of(self, recording: Recording, opened: list[str], compiled: list[str]) -> str | None:
        """Describe what the test did that cannot be recorded, given the `opened` files and `compiled` modules."""
        if recording.unseen:
            return _REASONS[min(recording.unseen)]
        for name in recording.libraries:
            if not _OPENSSL.match(os.path.basename(name)):
                return f"it loads the foreign library {name}"
        if special := next(filter(self.is_special, opened), None):
            return f"it opens {nearby(special)}, which is no ordinary file"
        sources = (path for path in opened if path.endswith(MODULE_SUFFIXES) and self._disk.is_file(path))
        for source in (*compiled, *sources):
            if self._may_call_foreign_code(source):
                return f"{nearby(source)} may call foreign code"
        return None

    def is_special(self, path: str) -> bool:
        """Recognize a device, a pipe, a socket or a file of the kernel's, of which a hash says nothing."""
        disk = self._disk
        if is_device_or_kernel(path) or (disk.link_target(path) and is_device_or_kernel(os.path.realpath(path))):
            return True
        return bool(disk.signature(path)) and not (disk.is_file(path) or disk.is_dir(path))

    def _inspect_module(self, source: str) -> bool:
        if is_within(source, self._installation.main.collects):
            return False
        module = self._checker.recorded(source)
        for entry in module.record.imports if module else ():
            if not entry.indirect and _FOREIGN_INTERFACE.fullmatch(f"{entry.collection}/{entry.file}"):
                return True
        if not self._disk.is_file(source):
            return not module
        # The user's own code is searched for the names too, which finds a `dynamic-require` of them.
        is_installed = module and self._installation.is_in_main_scope(source)
        pattern = _MENTIONS_PRIMITIVES if is_installed else _MENTIONS_ANY
        return self._disk.derive(pattern.pattern, source, lambda _: bool(pattern.search(self._disk.read(source))))
