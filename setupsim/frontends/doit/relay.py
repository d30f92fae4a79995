"""Calling an object in doit's main process from its worker processes."""

import os
import secrets
import sys
import tempfile
import threading
import traceback
from contextlib import suppress
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Listener
from typing import Any, NamedTuple

from doit.exceptions import TaskError

_OBJECTS: dict[str, object] = {}  # by address


class Relay(NamedTuple):
    """A picklable proxy for an object, for use in a task's actions."""

    address: str
    key: bytes
    process: int

    @classmethod
    def to(cls, target: object) -> "Relay":
        name = "setupsim-" + secrets.token_hex(8)
        # Linux's abstract sockets are not files, so their names cannot be too long or be left behind.
        folder = {"win32": "\\\\.\\pipe\\", "linux": "\0"}.get(sys.platform) or tempfile.gettempdir() + os.sep
        _OBJECTS[folder + name] = target
        return cls(folder + name, secrets.token_bytes(32), os.getpid())

    def listen(self) -> None:
        """Start serving other processes. If no socket can be opened, a single-process run still works."""
        with suppress(OSError):
            listener = Listener(self.address, backlog=64, authkey=self.key)
            threading.Thread(target=self._serve, args=[listener], daemon=True).start()

    def call(self, method: str, *arguments: object) -> Any:
        if os.getpid() == self.process:
            return getattr(_OBJECTS[self.address], method)(*arguments)
        with Client(self.address, authkey=self.key) as connection:
            connection.send((method, arguments))
            return connection.recv()

    def _serve(self, listener: Listener) -> None:
        while True:
            with suppress(OSError, EOFError, AuthenticationError), listener.accept() as connection:
                method, arguments = connection.recv()
                try:
                    answer = self.call(method, *arguments)
                except Exception:
                    answer = TaskError(traceback.format_exc())
                connection.send(answer)
