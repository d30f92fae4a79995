"""A Racket process that does what it is asked, one request at a time."""

import os
import re
import secrets
import subprocess
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, NamedTuple

from setupsim.notation.reader import read
from setupsim.notation.values import HashTable, Symbol
from setupsim.racket.start import Start
from setupsim.values.boundary import Boundary
from setupsim.values.diagnostics import Place, SetupError
from setupsim.world.rktd import encode_data

_DRIVERS = os.path.join(os.path.dirname(os.path.abspath(__file__)), "drivers")
_REDIRECTING_VARIABLES = "PLTCOLLECTS", "PLTCOMPILEDROOTS", "PLTCONFIGDIR", "PLTADDONDIR"


class Message(NamedTuple):
    """A reply, a line of `output`, or the news that the process has `died`."""

    sender: "Worker"
    kind: str
    values: tuple[Any, ...]


class RacketError(SetupError):
    pass


def failure(code: str, message: str, file: bytes | bool, line: int | bool, column: int | bool) -> RacketError:
    place = (
        Place(os.fsdecode(file), line or None, None if column is False else column)
        if isinstance(file, bytes)
        else Place()
    )
    message = message.partition("\n  context...:")[0]
    return RacketError(place.error(code, re.sub(rf"^.*?:{place.line}:{place.column}: ", "", message)))


def rules(boundary: Boundary) -> HashTable:
    return HashTable(
        (os.fsencode(path), Symbol("open" if allowed else "closed")) for path, allowed in boundary.rules.items()
    )


class Worker:
    def __init__(self, start: Start, inbox: "SimpleQueue[Message] | None" = None, driver: str | None = None) -> None:
        """It loads `driver` while it waits for a request."""
        self.start = start
        self.inbox: SimpleQueue[Message] = inbox or SimpleQueue()
        self.alive, self._was_asked = True, False
        self._marker = secrets.token_hex(8)
        self._config: tempfile.TemporaryDirectory[str] | None = None
        command, environment = list(start.command), None
        if start.variables is not None:
            environment = {name: value for name, value in os.environ.items() if name not in _REDIRECTING_VARIABLES}
            environment |= start.variables
        if start.config:
            self._config = tempfile.TemporaryDirectory(prefix="setupsim-")
            with open(os.path.join(self._config.name, "config.rktd"), "wb") as stream:
                stream.write(start.config)
            command[command.index("-G") + 1] = self._config.name
        command += ["-u", os.path.join(_DRIVERS, "worker.rkt"), self._marker]
        try:
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, env=environment
            )
        except OSError as error:
            raise RacketError(Place(command[0]).error("no-racket", f"cannot be started: {error.strerror}")) from None
        threading.Thread(target=self._listen, daemon=True).start()
        self.send(
            (
                rules(start.guard),
                os.fsencode(start.stage) if start.stage else False,
                f"{driver}.rkt" if driver else False,
            )
        )

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as stream:
            for line in stream:
                output, marked, reply = line.partition(self._marker.encode())
                if output:
                    self.inbox.put(Message(self, "output", (output.decode(errors="replace").rstrip("\r\n"),)))
                with suppress(SetupError):  # a reply that the process did not live to finish
                    if marked and isinstance(values := read(reply), tuple):
                        self.inbox.put(Message(self, values[0].name, values[1:]))
        self.alive = False
        self.inbox.put(
            Message(
                self, "died", (f"Racket stopped unexpectedly, with status {self._process.wait()}", False, False, False)
            )
        )

    def send(self, value: object) -> None:
        assert self._process.stdin
        with suppress(OSError, ValueError):  # its death arrives as a message
            self._process.stdin.write(encode_data(value))
            self._process.stdin.flush()

    def request(self, driver: str, procedure: str, *arguments: object) -> None:
        """Arguments are data on standard input, so no text of a package is ever evaluated or taken for a flag."""
        self._was_asked = True
        self.send((f"{driver}.rkt", Symbol(procedure), *arguments))

    def result(self, code: str, notice: Callable[[Message], None] = lambda message: None) -> Any:
        """Wait for the answer to a request. A failure is raised as a RacketError with `code`."""
        while True:
            message = self.inbox.get()
            if message.sender is not self:
                continue
            if message.kind == "done":
                return message.values[0]
            if message.kind in ("failed", "died"):
                raise failure(code, *message.values)
            notice(message)

    def close(self) -> None:
        assert self._process.stdin
        self.alive = False
        if not self._was_asked:
            self._process.kill()
        with suppress(OSError):
            self._process.stdin.close()
        try:
            self._process.wait(timeout=1)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        if self._config:
            self._config.cleanup()


class Pool:
    """The Racket processes of one run. They start when first needed, and serve every step."""

    def __init__(self) -> None:
        self.inbox: SimpleQueue[Message] = SimpleQueue()
        self._workers: list[Worker] = []
        self.builder: Worker | None = None  # set aside, with an inbox of its own

    def take(self, start: Start, count: int, driver: str | None = None) -> list[Worker]:
        for worker in [worker for worker in self._workers if not worker.alive or worker.start != start]:
            worker.close()
            self._workers.remove(worker)
        while len(self._workers) < count:
            self._workers.append(Worker(start, self.inbox, driver))
        return self._workers[:count]

    def close(self) -> None:
        self.drop_builder()
        while self._workers:
            self._workers.pop().close()

    def drop_builder(self) -> None:
        builder, self.builder = self.builder, None
        if builder:
            builder.close()
