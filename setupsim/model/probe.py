"""Asking an executable which Racket it is. The answer is remembered until something it depends on changes."""

import os
import re
import shutil
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, Literal, NamedTuple

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.notation.reader import read
from setupsim.core.notation.values import HashTable, Symbol
from setupsim.core.paths import resolve
from setupsim.core.platforms import Platform
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.model.environment import racket_environment
from setupsim.model.layout import OTHER_VERSION, installation_name, read_layout
from setupsim.model.releases import KNOWN, Release
from setupsim.model.rktd import read_table

SAME = "."  # the compiled-file root that is a source's own directory
_MARK = b"setupsim-probe"
# Only the kernel is used, so this is quick even where nothing has been compiled.
# The version comes first, since a Racket that is too old may not know the rest.
_QUESTIONS = (
    '(printf "setupsim-version ~a~n" (version))',
    """(let-values ([(raw) (lambda (path) (if (path? path) (path->bytes path) #"."))])
      (display "setupsim-probe")
      (write (list (version) (current-compile-target-machine) (system-type 'target-machine) (system-type 'gc)
                   (system-type 'vm) (system-type 'cross)
                   (raw (system-library-subpath #f)) (use-user-specific-search-paths)
                   (map raw (map find-system-path '(exec-file collects-dir config-dir addon-dir)))
                   (map raw (current-library-collection-paths))
                   (map raw (current-compiled-file-roots))
                   (map raw (use-compiled-file-paths)))))""".replace("\n", " "),
)


class Racket(NamedTuple):
    """What an executable says of itself."""

    command: str  # as the user gave it, which may be a wrapper
    executable: str
    version: str
    machine: str | None  # what the bytecode that it loads is compiled for; None if for no machine in particular
    own_machine: str  # what it runs on
    virtual_machine: str
    platform: Platform  # in a cross installation, the target's
    collects: str
    config: str
    addon: str
    collection_paths: tuple[str, ...]
    compiled_roots: tuple[str, ...]
    compiled_folder: str
    user_paths: bool
    is_cross: bool = False
    # With -M and two compiled-file roots, a cross build writes this machine's bytecode and then the target's.
    compiles_twice: bool = False
    target_machine: str | None = None

    @property
    def release(self) -> Release:
        return Release(self.version)

    @property
    def is_wrapped(self) -> bool:
        """Say whether the command is a wrapper, such as a shim, which may start another Racket at any time."""
        return os.path.realpath(self.command) != self.executable or _is_script(self.command)


def probe(disk: Disk, command: str) -> Racket:
    racket = disk.memo.get_or_compute("racket", command, partial(_probe, disk, command)).value
    return _for_target(disk, racket if racket and not racket.is_wrapped else ask_once(disk.cache, command))


def _for_target(disk: Disk, racket: Racket) -> Racket:
    """Adjust the answer for a cross installation, whose system.rktd describes another platform than Racket's own."""
    system = _system_table(disk, racket)
    subpath = system.get(Symbol("library-subpath"))
    if system.get(Symbol("vm")) is not Symbol(racket.virtual_machine) or not isinstance(subpath, bytes):
        subpath = racket.platform.subpath.encode()
        system = HashTable()
    machine = _name(system.get(Symbol("target-machine"), Symbol(racket.own_machine)))
    platform = Platform(subpath.decode(), racket.platform.variant)
    if not racket.is_cross and platform == racket.platform and machine in (None, racket.own_machine):
        return racket
    racket = racket._replace(is_cross=True, platform=platform, target_machine=machine)
    if racket.machine is None and len(racket.compiled_roots) > 1:
        return racket._replace(compiles_twice=True, machine=racket.own_machine)
    return racket


def _system_table(disk: Disk, racket: Racket) -> HashTable:
    places = racket.collects, racket.config, racket.addon
    layout = read_layout(disk, *places, racket.release, racket.platform.system, user_paths=False)
    for directory in layout.search("lib-search-dirs", layout.main.lib):
        if disk.is_file(file := resolve(directory, "system.rktd")):
            return read_table(disk, file)
    return HashTable()


def _name(value: object) -> str | None:
    return value.name if isinstance(value, Symbol) else None


def _probe(disk: Disk, command: str) -> Racket | Literal[False]:
    """Give an answer that can be cached, or False for a wrapper, which must be asked each time."""

    def ask(command: str) -> Racket | Literal[False]:
        racket = ask_once(disk.cache, command)
        return False if racket.is_wrapped else racket

    context = racket_environment()
    # The first answer only says which files to watch.
    earlier = disk.derive(("racket", context), command, ask)
    if not earlier:
        return False
    home = os.environ.get("PLTUSERHOME") or os.path.expanduser("~")
    other = resolve(earlier.addon, OTHER_VERSION)
    watched = [earlier.executable, resolve(earlier.config, "config.rktd"), resolve(home, ".racket"), other]
    if disk.is_dir(other):  # which is the user's directory until one of the installation's own name exists
        watched.append(resolve(earlier.addon, installation_name(disk, earlier.config, earlier.version)))
    return disk.derive(("configured racket", context), command, ask, *watched)


def ask_once(cache: Cache, command: str) -> Racket:
    """Ask a Racket about itself, once for each command or call of setupsim."""
    if command not in cache.probe_answers:
        cache.probe_answers[command] = _ask(command)
    racket: Racket = cache.probe_answers[command]
    return racket


def _is_script(command: str) -> bool:
    with suppress(OSError), open(command, "rb") as stream:
        return stream.read(2) == b"#!"
    return False


@contextmanager
def probing_in_background(disk: Disk, command: str | None) -> Iterator[None]:
    """Ask Racket in a thread, while the body imports the planner. The body must leave `disk` alone."""

    def attempt() -> None:
        with suppress(SetupError):  # the planner asks again, and reports it
            if command:
                probe(disk, command)

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    yield
    thread.join()


def _ask(command: str) -> Racket:
    answer = _answer(command)
    version, machine, own_machine, variant, virtual_machine, cross, subpath, user_paths, *groups = answer
    (executable, collects, config, addon), paths, roots, folders = (
        [os.path.normpath(os.fsdecode(path)) for path in group] for group in groups
    )
    executable = os.path.abspath(shutil.which(executable) or command)
    return Racket(
        command=command,
        executable=os.path.realpath(executable),
        version=version,
        machine=_name(machine),
        own_machine=own_machine.name,
        virtual_machine=virtual_machine.name,
        is_cross=cross is Symbol("force"),
        platform=Platform(subpath.decode(), variant.name),
        collects=_beside(executable, collects),
        config=_beside(executable, config),
        addon=os.path.abspath(addon),
        collection_paths=tuple(map(os.path.abspath, paths)),
        compiled_roots=tuple(roots),
        compiled_folder=folders[0] if folders else "compiled",
        user_paths=user_paths,
    )


def _answer(command: str) -> tuple[Any, ...]:
    arguments = [command, "-I", "racket/kernel/init", *(word for question in _QUESTIONS for word in ("-e", question))]
    try:
        result = subprocess.run(arguments, stdin=subprocess.DEVNULL, capture_output=True, timeout=120, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise _does_not_run(command, str(error)) from None
    version = re.search(rb"setupsim-version (\S+)", result.stdout)
    if version and Release(version[1].decode()).is_too_old:
        message = f"this is Racket {version[1].decode()}, and setupsim needs {KNOWN[0]} or later"
        advice = "name a newer one with --racket, or use raco setup for this one"
        raise SetupError(Place(command).error("needs-newer-racket", message, advice))
    answer = read(result.stdout.partition(_MARK)[2]) if _MARK in result.stdout else None
    if not isinstance(answer, tuple):
        raise _does_not_run(command, result.stderr.decode(errors="replace").strip() or "it gave no answer")
    return answer


def _does_not_run(command: str, complaint: str) -> SetupError:
    advice = "name a working executable with --racket"
    return SetupError(Place(command).error("no-racket", f"does not run as a Racket: {complaint}", advice))


def _beside(executable: str, path: str) -> str:
    """Resolve a directory from the executable's. Of a chain of links, Racket prefers the far end."""
    places = [executable]
    while os.path.islink(places[0]):
        places.insert(0, resolve(os.path.dirname(places[0]), os.readlink(places[0])))
    # ".." leaves a linked directory by its real parent.
    folders = [os.path.dirname(place) for place in places]
    candidates = [resolve(os.path.realpath(f) if os.path.islink(f) else f, path) for f in folders]
    return next(filter(os.path.isdir, candidates), candidates[0])
