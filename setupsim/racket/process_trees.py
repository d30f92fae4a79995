"""Starting a process so that neither it nor its descendants can outlive setupsim, however setupsim ends."""

import os
import subprocess
import sys
from contextlib import suppress
from typing import Any

Streams = dict[str, Any]  # `stdin`, `stdout` and `stderr`, as Popen takes them
_PIPES: Streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}

if sys.platform == "win32":
    from setupsim.racket.windows_jobs import Job

    class ProcessTree:
        """A process in a job object, which Windows empties when our handle to it is closed."""

        def __init__(self, command: list[str], environment: dict[str, str] | None, streams: Streams = _PIPES) -> None:
            # In a group of its own it does not get the console's Ctrl-C, which is ours to handle.
            flags = subprocess.CREATE_NEW_PROCESS_GROUP
            self.root: subprocess.Popen[Any] = subprocess.Popen(
                command, env=environment, creationflags=flags, **streams
            )
            self._job = Job(self.root.pid)

        def kill(self) -> None:
            self._job.terminate()
            with suppress(OSError):
                self.root.kill()

        def close(self) -> None:
            self.kill()
            self.root.wait()
            self._job.close()

else:
    import signal

    class ProcessTree:
        """A process in a group of its own. The group's leader is a shell that kills it when a pipe from us closes."""

        def __init__(self, command: list[str], environment: dict[str, str] | None, streams: Streams = _PIPES) -> None:
            reading_end, self._lifeline = os.pipe()
            actions: list[tuple[Any, ...]] = [(os.POSIX_SPAWN_DUP2, reading_end, 0)]
            actions += [(os.POSIX_SPAWN_CLOSE, 1), (os.POSIX_SPAWN_CLOSE, 2)]
            watchdog = ["/bin/sh", "-c", "read line; kill -s KILL 0"]
            try:
                self._leader = os.posix_spawn(watchdog[0], watchdog, {}, file_actions=actions, setpgroup=0)
            finally:
                os.close(reading_end)
            try:
                self.root: subprocess.Popen[Any] = subprocess.Popen(
                    command, env=environment, process_group=self._leader, **streams
                )
            except OSError:
                self._release()
                raise

        def kill(self) -> None:
            # The group's id cannot be reused until its leader has been waited for.
            with suppress(ProcessLookupError, PermissionError):
                if self._leader:
                    os.killpg(self._leader, signal.SIGKILL)

        def close(self) -> None:
            self.root.kill()
            self.root.wait()
            self._release()

        def _release(self) -> None:
            self.kill()
            leader = self._leader
            self._leader = 0
            if leader:
                os.close(self._lifeline)
                with suppress(ChildProcessError):  # in a process that doit has forked
                    os.waitpid(leader, 0)
