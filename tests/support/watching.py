"""A setupsim that runs in the background, and whose lines are read as they come."""

import os
import queue
import signal
import subprocess
import threading
import time
from contextlib import contextmanager
from pathlib import Path

from tests.support.command import COMMAND

PATIENCE = int(os.environ.get("SETUPSIM_TEST_PATIENCE", "60"))  # seconds; only a failing test waits so long


class Watching:
    def __init__(self, *arguments, **options):
        flags = subprocess.CREATE_NEW_PROCESS_GROUP if os.name == "nt" else 0
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        self.process = subprocess.Popen(
            [*COMMAND, *arguments], encoding="utf-8", creationflags=flags, **streams, **options
        )
        self.lines = queue.SimpleQueue()
        self.seen = ""
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.process.stdout as stream:
            for line in stream:
                self.lines.put(line)
        self.lines.put(None)

    def until(self, text):
        """Return the output up to the next line that holds `text`."""
        start = len(self.seen)
        while True:
            try:
                line = self.lines.get(timeout=PATIENCE)
            except queue.Empty:
                line = None
            assert line, f"no {text!r} came after:\n{self.seen}"
            self.seen += line
            if text in line:
                return self.seen[start:]

    def round(self):
        return self.until("Watching")

    @contextmanager
    def paused(self):
        """As after Ctrl-Z, so that it finds several changes at once."""
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def interrupt(self):
        """Press Ctrl-C, and return the status and the rest of the output."""
        self.process.send_signal(signal.CTRL_BREAK_EVENT if os.name == "nt" else signal.SIGINT)
        return self.finish()

    def finish(self):
        status = self.process.wait(PATIENCE)
        return status, "".join(iter(lambda: self.lines.get(timeout=PATIENCE), None))

    def kill(self, after=0):
        time.sleep(after)
        self.process.kill()
        self.process.wait()

    close = kill

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()


class Noise:
    """Another program's log, which grows by fifty lines a second."""

    def __init__(self, file):
        self._over = threading.Event()
        self._writer = threading.Thread(target=self._write, args=[file.open("a", buffering=1)])

    def _write(self, stream):
        with stream:
            while not self._over.wait(0.02):
                stream.write("a request\n")

    def __enter__(self):
        self._writer.start()

    def __exit__(self, *exception):
        self._over.set()
        self._writer.join()


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def processes_naming(text):
    """List the command lines that hold `text`."""
    listed = subprocess.check_output(["ps", "-eww", "-o", "stat=,args="], text=True)
    return [line for line in listed.splitlines() if str(Path(text)) in line and not line.startswith("Z")]
