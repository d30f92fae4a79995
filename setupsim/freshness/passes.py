"""Whether a test file that passed would pass again: whether all that it rested on is the same. In doubt, it is not."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, cached_property
from typing import NamedTuple

from setupsim.engine.cache import fingerprint
from setupsim.engine.inputs import Inputs, Readings, content_of, first_changed
from setupsim.freshness.modules.judging import FreshnessJudge
from setupsim.freshness.modules.undeclared import undeclared_inputs, undeclared_loads
from setupsim.freshness.modules.verdicts import State
from setupsim.notation.values import Symbol
from setupsim.notation.writer import write
from setupsim.values.boundary import CompileLimits
from setupsim.values.diagnostics import SetupError
from setupsim.values.paths import child, is_within, is_within_any, nearby, resolve, upwards
from setupsim.world.info import fields
from setupsim.world.installation.model import Installation

# Shells and terminals change these from one command, window or login to the next.
PASSING_VARIABLES = {
    *("_", "OLDPWD", "PWD", "SHLVL", "COLUMNS", "LINES"),
    *("TERM_SESSION_ID", "WINDOWID", "TMUX", "TMUX_PANE", "STY"),
    *("SSH_AGENT_PID", "SSH_AUTH_SOCK", "SSH_CLIENT", "SSH_CONNECTION", "SSH_TTY", "GPG_TTY", "XDG_SESSION_ID"),
    "SETUPSIM_VERIFY",  # or else there would be no remembered pass to verify
}
_OPENSSL = re.compile(r"lib(crypto|ssl)\.")  # Racket's core uses it, and on Linux takes it from the system
_UNSEEN_CALLS = ("ffi", "unsafe.rkt"), ("ffi/unsafe", "vm.rkt")


class Outcome(NamedTuple):
    """What is kept of a file's last run. Only with no `doubt` is it a pass that may stand for another run."""

    doubt: str = ""
    has_failed: bool = False
    tests: int = 0
    terms: Mapping[str, str] = {}  # each by what to call it
    modules: Mapping[str, str] = {}  # itself, and the others that it loaded and does not import, each with its hash
    inputs: Mapping[str, str] = {}


class Passes:
    """Judges and notes the outcomes of test files, for one view of the disk."""

    def __init__(self, installation: Installation, limits: CompileLimits, flags: tuple[str, ...]) -> None:
        self._installation = installation
        self._disk = installation.disk
        self._judge = FreshnessJudge(installation, limits)
        self._topic = "test", flags
        self._fields_above = cache(self._test_fields)

    def last(self, file: str) -> Outcome | None:
        _, outcome = self._disk.cache.facts.get(self._topic, file) or ((), None)
        return outcome

    def note(self, file: str, outcome: Outcome) -> None:
        self._disk.cache.facts.put(self._topic, file, ((), outcome))

    def why_due(self, file: str) -> str | None:
        last = self.last(file)
        if not last:
            return "it has not passed with these flags yet"
        if last.doubt:
            return last.doubt
        terms = self.terms(file)
        if name := next((name for name in (*terms, *last.terms) if terms.get(name) != last.terms.get(name)), None):
            return f"{name} changed"
        if module := next((path for path, known in last.modules.items() if self.hash_of(path) != known), None):
            return "it, or a module that it imports, changed" if module == file else f"{nearby(module)} changed"
        path = first_changed(self._disk, last.inputs.items())
        return path and f"{nearby(path)} changed"

    def hash_of(self, source: str) -> str | None:
        """Give the hash that covers a module and all that it imports, if their bytecode is that of their sources."""
        with suppress(OSError, SetupError):
            self._judge.judge(source)
            verdict = self._judge.verdicts[source]
            if verdict.state <= State.TOUCH:
                return self._judge.hash_of(source) or None
        return None

    def is_own(self, source: str) -> bool:
        return not self._installation.is_in_main_scope(source)

    def terms(self, file: str) -> dict[str, str]:
        return self._shared_terms | {"a test field of an info file": self._fields_above(os.path.dirname(file))}

    @cached_property
    def _shared_terms(self) -> dict[str, str]:
        installation = self._installation
        racket = installation.racket
        assert racket
        own = racket._replace(command=""), self._disk.signature(racket.executable), write(installation.layout.config)
        # Only their digests are kept, since variables hold secrets.
        names = sorted(os.environ.keys() - PASSING_VARIABLES)
        tops = {name: found for name, found in installation.search_path.value.tops.items() if name != "compiled"}
        terms = {"Racket": fingerprint(own), "the set of collections": fingerprint(tops)}
        return terms | {f"the variable {name}": fingerprint(os.environ[name]) for name in names}

    def info_files_above(self, directory: str) -> Inputs:
        files = (child(folder, "info.rkt") for folder in upwards(directory))
        return {file: content_of(self._disk, file) for file in files}

    def _test_fields(self, directory: str) -> str:
        found: list[object] = []
        for file, digest in self.info_files_above(directory).items():
            if self._disk.is_file(file):
                info = self._installation.info(os.path.dirname(file))
                own = [(name, write(value)) for name, value in info.fields.items() if name.startswith("test-")]
                found += [(file, digest if info.problem else own)] if own or info.problem else []
        return fingerprint(found)

    def complete(self, file: str, before: Outcome, seen: Readings, used: set[str]) -> Outcome:
        """Complete what was known `before` a file was run, with what it was `seen` to read and load."""
        judge = self._judge
        module = judge.recorded(file)
        if not module or self.hash_of(file) != before.modules[file]:
            return before._replace(doubt=before.doubt or "it was not built from what the disk holds")
        used = set(map(judge.locations.actual_source, used))
        loads = [path for path in undeclared_loads(judge, file, module, used) if path not in seen.written]
        modules = {path: self.hash_of(path) or "" for path in (file, *loads)}
        inputs = undeclared_inputs(self._installation, [], seen.inputs(self._disk) | seen.used_up(self._disk))
        inputs = {path: state for path, state in inputs.items() if not path.endswith(".zo")}
        doubt = seen.outside or self._foreign_code(seen, used) or self._randomness(file)
        if stale := next((path for path in modules if not modules[path]), None):
            doubt = doubt or f"it loads stale bytecode of {nearby(stale)}"
        return before._replace(doubt=before.doubt or doubt or "", modules=modules, inputs=inputs)

    def _foreign_code(self, seen: Readings, used: set[str]) -> str | None:
        installation = self._installation
        folders = installation.layout.search("lib-search-dirs", installation.main.lib)
        if name := next(
            (name for name in seen.libraries if not (is_within_any(name, folders) or _OPENSSL.match(name))), None
        ):
            return f"it loads the foreign library {name}"
        # With that, the process's own C functions can be called without loading anything.
        for source in sorted(path for path in used if self.is_own(path)):
            module = self._judge.recorded(source)
            if module and any(entry[:2] in _UNSEEN_CALLS for entry in module.record.imports):
                return f"{nearby(source)} may call foreign code"
        return None

    def _randomness(self, file: str) -> str | None:
        """raco test says so of a file that is named in `test-randoms`, but not of a folder's files."""
        for folder in upwards(os.path.dirname(file)):
            if self._disk.is_file(child(folder, "info.rkt")):
                declared = self._installation.info(folder).fields.get("test-randoms", ())
                paths = map(fields.as_string, declared) if isinstance(declared, tuple) else ()
                if declared is Symbol("all") or any(is_within(file, resolve(folder, path)) for path in paths if path):
                    return "it is declared random"
        return None
