"""Having the real `raco test` name its files, and run them one by one with their reads observed."""

import os
import tempfile
from contextlib import closing, suppress
from itertools import count
from typing import NamedTuple

from setupsim.engine.inputs import Readings
from setupsim.engine.observations import RawSignature
from setupsim.notation.reader import read
from setupsim.notation.writer import write
from setupsim.racket.start import Start
from setupsim.racket.worker import Inbox, Message, RacketError, Worker
from setupsim.values.diagnostics import Place, SetupError
from setupsim.values.paths import child, resolve

_CODE = "test-error"
_SELECTING_FLAGS = "-m", "--modules", "--drdr"
_MODE_FLAGS = "--direct", "--process", "--place"
_STAND_IN = "(module test '#%kernel (module process '#%kernel ((dynamic-require (bytes->path {}) 'run-observed))))"


def list_tests(start: Start, paths: list[str], flags: tuple[str, ...]) -> tuple[tuple[str, ...], Readings]:
    """Name the files that `raco test` would run, and say what it read to find them."""
    files: dict[str, None] = {}
    readings = Readings()

    def notice(message: Message) -> None:
        if message.kind == "found":
            files[os.path.normpath(os.fsdecode(message.values[0]))] = None
        elif message.kind in Readings.KINDS:
            readings.add(message.kind, *message.values)

    selecting = ["--modules"] if set(flags) & set(_SELECTING_FLAGS) else []
    with closing(Worker(start)) as worker:
        worker.request("test", "list-tests", tuple(selecting), tuple(paths))
        status, output = worker.result(_CODE, notice)
    if status:
        raise SetupError(
            Place().error(_CODE, f"raco test cannot list the tests: {output.decode(errors='replace').strip()}")
        )
    return tuple(files), readings


class Seen(Readings):
    """What the processes of one test file have reported."""

    def __init__(self, log: str) -> None:
        super().__init__()
        self.used: set[str] = set()  # the modules that were loaded from bytecode
        begun = ended = 0
        with suppress(FileNotFoundError), open(log, "rb") as stream:
            for line in stream:
                if line.startswith(b'(uses #"') and line.endswith(b'")\n') and b"\\" not in line:  # as most are
                    self.used.add(os.fsdecode(line[8:-3]))
                elif line.endswith(b"\n") and isinstance(values := read(line), tuple):
                    kind = values[0].name
                    begun += kind == "begin"
                    ended += kind == "end"
                    if kind == "uses":
                        self.used.add(os.fsdecode(values[1]))
                    elif kind in self.KINDS:
                        self.add(kind, *values[1:])
        self.is_whole = begun == ended > 0


class Tested(NamedTuple):
    file: str
    status: int
    output: str
    seen: Seen
    lost_overlay: bool = False  # the cache was deleted meanwhile, so Racket may have found an installed copy


class RacoTest:
    """One Racket in which `raco test` is at work on several files at once, each in a process of its own."""

    def __init__(self, start: Start, inbox: Inbox) -> None:
        self._worker = Worker(start, inbox, "test")
        self._folder = tempfile.TemporaryDirectory(prefix="setupsim-")
        self._numbers = count()
        self._logs: dict[str, str] = {}  # of the files under way
        self._overlay_now = start.overlay.signatures if start.overlay else list
        self._overlay_at_start: dict[str, list[RawSignature | None]] = {}  # by file
        stand_in = resolve(self._folder.name, "collects/compiler/commands/test.rkt")
        os.makedirs(os.path.dirname(stand_in))
        with open(stand_in, "w") as stream:
            stream.write(_STAND_IN.format(write(os.fsencode(child(self._worker.drivers, "observed.rkt")))))

    @property
    def under_way(self) -> list[str]:
        return list(self._logs)

    def seen_of(self, file: str) -> Seen:
        return Seen(self._logs[file])

    def start(self, file: str, flags: list[str], before: list[str]) -> None:
        """`before` are info files that raco test is to read first."""
        log = self._logs[file] = child(self._folder.name, str(next(self._numbers)))
        collects = os.environ.get("PLTCOLLECTS")
        variables = {
            "SETUPSIM_READS": log,
            "SETUPSIM_COLLECTS": collects,
            "PLTCOLLECTS": child(self._folder.name, "collects") + os.pathsep + (collects or ""),
            "PLTPLANETURL": os.environ.get("PLTPLANETURL"),
        }
        encoded = tuple(
            (name.encode(), False if text is None else os.fsencode(text)) for name, text in variables.items()
        )
        mode = [] if set(flags) & set(_MODE_FLAGS) else ["--process"]
        self._worker.request("test", "start-test", os.fsencode(file), (*mode, *flags, "--", *before, file), encoded)
        self._overlay_at_start[file] = self._overlay_now()

    def next(self) -> Tested:
        """Wait until a file is over."""
        while True:
            message = self._worker.inbox.next()
            if message.kind in ("failed", "died"):
                raise RacketError(message.failure, _CODE)
            if message.kind == "tested":
                name, status, output = message.values
                file = os.fsdecode(name)
                overlay = self._overlay_at_start.pop(file)
                is_lost = None in overlay or overlay != self._overlay_now()
                return Tested(file, status, output.decode(errors="replace"), Seen(self._logs.pop(file)), is_lost)

    def close(self) -> None:
        self._worker.close()
        self._folder.cleanup()
