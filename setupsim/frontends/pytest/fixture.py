"""The `racket_setup` fixture and its results."""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from setupsim.core.diagnostics import Diagnostic
from setupsim.core.marks import without_marks
from setupsim.core.options import Options
from setupsim.core.paths import is_lock, is_within_any
from setupsim.core.snapshots import Snapshot, diff, rewritten
from setupsim.frontends.arguments.options import parse_options, parse_source
from setupsim.frontends.pytest.snapshots import stable
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FOLDER
from setupsim.fs.trees import snapshot
from setupsim.model.archives import package_name
from setupsim.plan.cached_plan import current_plan
from setupsim.plan.plan import Plan
from setupsim.racket.sandbox_environment import HOME, sandbox_environment, sandbox_variables
from setupsim.report.progress import Progress
from setupsim.runner.phases import run_all
from setupsim.tools.check.lifecycle import check_lifecycle

Package = str | os.PathLike[str]
_RECEIPTS = "launchers.rktd", "libs.rktd", "mans.rktd", "shares.rktd"
_XDG_FOLDERS = "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME"
_SCOPE_FLAGS = {"user": "--from", "installation": "--from-main", "main": "--from-main"}


class _PackageSource(NamedTuple):
    flag: str
    name: str


@dataclass(frozen=True)
class Installed:
    """The outcome of one run. The folders are those of the scope that was installed into."""

    ok: bool
    diagnostics: tuple[Diagnostic, ...]
    plan: Plan = field(repr=False)
    changed: tuple[Path, ...] = field(repr=False)
    bin: Path = field(repr=False)
    lib: Path = field(repr=False)
    share: Path = field(repr=False)
    man: Path = field(repr=False)
    home: Path = field(repr=False)
    created: tuple[Path, ...] = field(repr=False)
    modified: tuple[Path, ...] = field(repr=False)
    deleted: tuple[Path, ...] = field(repr=False)
    output: str = field(repr=False)
    _options: Options = field(repr=False)

    def launch(self, name: str, *arguments: Package, **options: Any) -> "subprocess.CompletedProcess[str]":
        """Run a launcher. `options` are those of `subprocess.run`, such as `input` and `cwd`."""
        __tracebackhide__ = True
        launchers = [action for action in self.plan.actions if action.kind == "launcher"]
        named = [a for a in launchers if name in (a.name, *map(os.path.basename, (a.installs or a.writes)[:1]))]
        by_installer = None if named else shutil.which(name, path=self.bin)
        if not by_installer and (not named or named[-1].status == "blocked"):
            pytest.fail(
                f"no launcher {name} was installed; the packages have: {', '.join(a.name for a in launchers) or 'none'}"
            )
        self._require_racket(f"launching {name}")
        return self._start([by_installer or named[-1].installs[0], *arguments], options)

    def racket(self, *arguments: Package, **options: Any) -> "subprocess.CompletedProcess[str]":
        """Run Racket in the sandbox, as `launch` runs a launcher."""
        __tracebackhide__ = True
        return self._start([*self._require_racket("running racket"), *arguments], options)

    def raco(self, *arguments: Package, **options: Any) -> "subprocess.CompletedProcess[str]":
        """Run raco in the sandbox, where it has the packages' own commands too."""
        __tracebackhide__ = True
        return self._start([*self._require_racket("running raco"), "-N", "raco", "-l-", "raco", *arguments], options)

    def _require_racket(self, purpose: str) -> list[str]:
        """Return the command that starts the sandbox's Racket."""
        __tracebackhide__ = True
        if not self.plan.places:
            pytest.fail(f"{purpose} needs a sandbox, and setup failed to make one")
        if not (self.plan.has_racket and self._options.racket):
            pytest.skip(f"{purpose} needs a Racket for {self.plan.platform}, and there is none")
        return [self._options.racket]

    def _start(self, command: list[Package], options: dict[str, Any]) -> "subprocess.CompletedProcess[str]":
        prefix = dict(self.plan.places)["sandbox"]
        settings: dict[str, Any] = {"encoding": "utf-8", "timeout": 300, **options}
        if settings["encoding"]:
            settings.setdefault("errors", "surrogateescape")
        if "capture_output" not in options:
            settings = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | settings
        # A test's own `env` replaces this process's environment, but still points at the sandbox.
        given = options.get("env")
        if given is None:
            environment = sandbox_environment(prefix, self._options.racket)
        else:
            environment = {**given, **sandbox_variables(prefix)}
        settings["env"] = _with_home(environment, self.home)
        self.home.mkdir(exist_ok=True)
        done: subprocess.CompletedProcess[str] = subprocess.run(command, **settings)
        return done


def _digest(disk: Disk, path: str) -> str:
    """Hash a file. For a receipt, hash only its table, without the notes that follow."""
    is_receipt = os.path.basename(path) in _RECEIPTS
    return hashlib.sha1(without_marks(disk.read(path)).strip()).hexdigest() if is_receipt else disk.digest(path)


def _with_home(environment: dict[str, str], home: Path) -> dict[str, str]:
    """Give a program the same home as installers, except for variables that the test has set itself."""
    chosen = {name for name, value in environment.items() if os.fspath(value) != os.environ.get(name)}
    inherited = {"HOME", *_XDG_FOLDERS} - chosen  # without the variables, those folders are below the home
    return {"HOME": os.fspath(home)} | {name: value for name, value in environment.items() if name not in inherited}


class _Transcript(Progress):
    """Captures installers' output. Progress also goes to standard output, which pytest shows on failure."""

    def __init__(self) -> None:
        super().__init__(sys.stdout)
        self.output = ""

    def installer_printed(self, line: str) -> None:
        self.output += line + "\n"


class RacketSetup:
    """Packages stay installed from one call to the next, until they are removed."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self._packages: dict[str, _PackageSource] = {}  # by directory
        self._scope = "user"
        self._arguments = ["-D"]
        self._digests = Cache()

    def install(
        self,
        *packages: Package,
        platform: str | None = None,
        scope: str = "user",
        flags: Sequence[str] = (),
        docs: bool = False,
    ) -> Installed:
        """Copy packages into the sandbox, or bring those already there up to date, and set everything up."""
        self._packages = self._with(packages, scope)
        self._scope = scope if packages else self._scope
        self._arguments = _arguments(platform, flags, docs)
        return self._run(self._options(self._packages, self._arguments))

    def plan(
        self,
        *packages: Package,
        platform: str | None = None,
        scope: str = "user",
        flags: Sequence[str] = (),
        docs: bool = False,
    ) -> Plan:
        """Return what `install` would do, with paths that are the same on every machine."""
        options = self._options(self._with(packages, scope), _arguments(platform, flags, docs))
        return stable(current_plan(options))

    def check_lifecycle(self, *packages: Package) -> tuple[Diagnostic, ...]:
        """Do what `check --lifecycle` adds, for these packages and those installed so far, in another sandbox."""
        options = self._options(self._with(packages, "user"), [])
        if not options.racket:
            pytest.skip("the lifecycle check needs a Racket, and there is none")
        return tuple(check_lifecycle(options))

    def clean(self) -> Installed:
        """Run `--clean`."""
        return self._run(self._options(self._packages, self._arguments).cleaning())

    def remove(self, *packages: Package) -> Installed:
        """Remove packages, by path or by name, and tidy away what they installed."""
        for package in packages:
            text = os.fspath(package)
            found = [
                path
                for path, (_, name) in self._packages.items()
                if text == (name or package_name(path))
                or path in (os.path.abspath(text), os.path.abspath(text.removeprefix(name + "=")))
            ]
            if not found:
                raise ValueError(f"{package} was not given to install")
            del self._packages[found[0]]
        return self._run(self._options(self._packages, self._arguments)._replace(collections=(), packages=()))

    def _with(self, packages: Sequence[Package], scope: str) -> dict[str, _PackageSource]:
        if scope not in _SCOPE_FLAGS:
            raise ValueError(f'scope must be "user" or "installation", not {scope!r}')
        sources = (parse_source(os.fspath(package)) for package in packages)
        new = {path: _PackageSource(_SCOPE_FLAGS[scope], name) for path, name in sources}
        names = {given.name or package_name(path) for path, given in new.items()}
        # A package that is given again, even from another directory, is upgraded.
        kept = {path: old for path, old in self._packages.items() if (old.name or package_name(path)) not in names}
        return kept | new

    def _options(self, packages: dict[str, _PackageSource], arguments: list[str]) -> Options:
        sources = [f"{flag}={name}={path}" if name else f"{flag}={path}" for path, (flag, name) in packages.items()]
        options = parse_options([f"--prefix={self.directory}", *sources, *arguments])
        if options.prefix != os.path.abspath(self.directory):
            raise ValueError("flags cannot have --prefix, since the fixture has a sandbox of its own")
        return options._replace(keep_packages=False)

    def _run(self, options: Options) -> Installed:
        before = self._snapshot()
        transcript = _Transcript()
        result = run_all(options, transcript)
        for diagnostic in result.diagnostics:
            print(diagnostic)
        after = self._snapshot()
        changes = diff(before, after)
        touched = {*changes.created, *changes.modified, *changes.deleted, *rewritten(before, after)}
        files = {path for found in (before, after) for path, entry in found.items() if entry.kind != FOLDER}
        # Setup's records of what it has copied change with every file, and are of no interest to a test.
        touched -= {path for path in rewritten(before, after) if os.path.basename(path) in _RECEIPTS}
        touched -= {
            path for path in changes.modified if is_within_any(path, [os.fspath(self.directory / "etc/copied")])
        }
        changed = self._paths(touched & files, "etc", "main", "user")
        created, modified, deleted = (self._paths(paths, "main", "user", HOME) for paths in changes)
        places = dict(result.plan.places)
        label = "user-" if self._scope == "user" else ""
        folders = (Path(places.get(label + role, self.directory / role)) for role in ("bin", "lib", "share", "man"))
        bin_, lib, share, man = folders
        return Installed(
            ok=result.ok,
            diagnostics=result.diagnostics,
            plan=result.plan,
            changed=changed,
            bin=bin_,
            lib=lib,
            share=share,
            man=man,
            home=self.directory / HOME,
            created=created,
            modified=modified,
            deleted=deleted,
            output=transcript.output,
            _options=options,
        )

    def _snapshot(self) -> Snapshot:
        tops = (os.fspath(self.directory / top) for top in ("etc", "main", "user", HOME))
        return snapshot(tops, skip=is_lock, digest=partial(_digest, Disk(self._digests)))

    def _paths(self, paths: Iterable[str], *tops: str) -> tuple[Path, ...]:
        """Keep the paths that are in some of the sandbox's folders."""
        folders = [os.fspath(self.directory / top) for top in tops]
        return tuple(sorted(Path(path) for path in paths if is_within_any(path, folders)))


def _arguments(platform: str | None, flags: Sequence[str], docs: bool) -> list[str]:
    given = shlex.split(flags) if isinstance(flags, str) else list(flags)
    implied = [] if docs else ["-D"]
    if platform:
        implied.append(f"--platform={platform}")
    return [*implied, *given]
