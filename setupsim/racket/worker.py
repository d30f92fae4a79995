"""A Racket process that handles one request at a time."""

import os
import secrets
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.notation.reader import read
from setupsim.core.notation.values import HashTable, Symbol
from setupsim.model.rktd import encode_data
from setupsim.racket import failures
from setupsim.racket.failures import Failure
from setupsim.racket.overlay.environment import environment_with
from setupsim.racket.overlay.saved_files import return_saved_files
from setupsim.racket.precompiling import drivers_for
from setupsim.racket.process_trees import ProcessTree
from setupsim.racket.sandbox_environment import sandbox_environment
from setupsim.racket.start import Start, running

_POLL_SECONDS = 0.5


def by_name(**arguments: object) -> HashTable:
    """Make the one argument of a driver's `define/named` procedure. None becomes #f."""
    return HashTable((Symbol(name), False if value is None else value) for name, value in arguments.items())


class Message(NamedTuple):
    """A reply, a line of `output`, or notice that the process has `died`."""

    sender: "Worker"
    kind: str
    values: tuple[Any, ...]

    @property
    def failure(self) -> Failure:
        """Return what went wrong, if the kind is `failed` or `died`."""
        return failures.died(*self.values) if self.kind == "died" else failures.raised(*self.values)


class Inbox(SimpleQueue[Message | None]):
    """The messages of one or more workers, in the order in which they came."""

    def __init__(self, checkpoint: Callable[[], None] | None = None) -> None:
        """`checkpoint` is called periodically during a wait, and may end the wait by raising."""
        self._checkpoint = checkpoint
        self._waited = 0.0

    def next(self) -> Message:
        """Wait for a message. This polls, since on Windows Ctrl-C does not interrupt a wait."""
        while True:
            if message := self.poll():
                return message

    def wake(self) -> None:
        """End a wait in `poll` at once, with no message."""
        self.put(None)

    def poll(self) -> Message | None:
        if self._checkpoint and self._waited >= _POLL_SECONDS:
            self._waited = 0
            self._checkpoint()
        began = time.monotonic()
        try:
            return self.get(timeout=_POLL_SECONDS)
        except Empty:
            return None
        finally:
            self._waited += time.monotonic() - began


class RacketError(SetupError):
    def __init__(self, failure: Failure, code: str) -> None:
        super().__init__(failure.diagnostic(code))
        self.failure = failure


class Worker:
    """A Racket process. Its replies, its output and its exit all arrive as messages in `inbox`."""

    def __init__(self, start: Start, inbox: Inbox | None = None, driver: str | None = None) -> None:
        """Start a Racket, which loads `driver` while it waits for a request."""
        self.start = start
        self.inbox = inbox or Inbox()
        self.alive = True
        self.loaded: dict[str, object] = {}  # the modules that it may have loaded, each with its version
        self.uses = 0  # how often it has been given a package's code to run
        self.holds_libraries = False  # foreign libraries, which cannot be reloaded
        self._has_run_packages = False
        self._marker = secrets.token_hex(8)
        self._config: tempfile.TemporaryDirectory[str] | None = None
        command = self._command(start)
        environment = sandbox_environment(start.sandbox, command[0]) if start.sandbox else None
        if start.overlay:
            environment = environment_with(start.overlay)
            command[0] = start.overlay.racket or command[0]
        if environment and self._config:
            environment["PLTCONFIGDIR"] = self._config.name
        self.drivers = drivers_for(start._replace(command=tuple(command)), environment)
        try:
            arguments = *running(os.path.join(self.drivers, "worker.rkt")), "-N", "raco", "--", self._marker
            self._tree = ProcessTree([*command, *arguments], environment)
        except OSError as error:
            raise SetupError(Place(command[0]).error("no-racket", f"cannot be started: {error.strerror}")) from None
        self._process = self._tree.root
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        threading.Thread(target=self._wait_for_exit, daemon=True).start()
        rules = HashTable(
            (os.fsencode(path), Symbol("open" if allowed else "closed")) for path, allowed in start.guard.rules.items()
        )
        self.send((rules, os.fsencode(start.stage) if start.stage else False, f"{driver}.rkt" if driver else False))

    def _command(self, start: Start) -> list[str]:
        command = list(start.command)
        if start.config:
            self._config = tempfile.TemporaryDirectory(prefix="setupsim-")
            with open(os.path.join(self._config.name, "config.rktd"), "wb") as stream:
                stream.write(start.config)
            command[command.index("-G") + 1] = self._config.name
        return command

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as stream:
            for line in stream:
                output, marked, reply = line.partition(self._marker.encode())
                if output:
                    self.inbox.put(Message(self, "output", (output.decode(errors="replace").rstrip("\r\n"),)))
                with suppress(SetupError):  # the process died in the middle of a reply
                    if marked and isinstance(values := read(reply), tuple):
                        self.inbox.put(Message(self, values[0].name, values[1:]))

    def _wait_for_exit(self) -> None:
        """Report the process's exit. Waiting for end of output is not enough, since children may hold the pipe."""
        status = self._process.wait()
        self._tree.kill()
        self._listener.join(_POLL_SECONDS)
        self.alive = False
        self.inbox.put(Message(self, "died", (status,)))

    def send(self, value: object) -> None:
        assert self._process.stdin
        with suppress(OSError, ValueError):  # its death arrives as a message
            self._process.stdin.write(encode_data(value))
            self._process.stdin.flush()

    def request(self, driver: str, procedure: str, *arguments: object) -> None:
        """Call a driver's procedure. Arguments go as data, so no package's text is evaluated or taken for a flag."""
        if self.start.overlay and None in self.start.overlay.signatures():  # it has been deleted
            environment_with(self.start.overlay)
        if driver in ("install", "render"):
            self._has_run_packages = True
            self.uses += 1
        self.send((f"{driver}.rkt", Symbol(procedure), *arguments))

    def result(self, code: str, notice: Callable[[Message], None] = lambda message: None) -> Any:
        """Wait for the answer to a request. A failure is raised as a RacketError with `code`."""
        while True:
            message = self.inbox.next()
            if message.sender is not self:
                continue
            if message.kind == "done":
                return message.values[0]
            if message.kind in ("failed", "died"):
                raise RacketError(message.failure, code)
            notice(message)

    def close(self) -> None:
        assert self._process.stdin
        if self._process.stdin.closed:
            return
        self.alive = False
        with suppress(OSError):
            self._process.stdin.close()
        if self._has_run_packages:  # they may have left output to be flushed on exit
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(timeout=1)
        self._tree.close()
        if self._config:
            self._config.cleanup()
        if self.start.overlay:
            with suppress(OSError):  # they are safe where they are, and the next start reports it
                return_saved_files(self.start.overlay.folder)
