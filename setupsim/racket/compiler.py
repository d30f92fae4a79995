"""Sharing modules out among Racket processes."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress

from setupsim.diagnostics import Diagnostic
from setupsim.notation.values import Symbol
from setupsim.options import Options
from setupsim.plan import RacketCall
from setupsim.racket.worker import Message, Pool, Worker, failure, rules

# Another process takes about as long to start as this many small modules take to compile.
_MODULES_PER_WORKER = 3


def prepare(worker: Worker, call: RacketCall, options: Options, *, locking: bool) -> bool:
    """Tell a worker how to compile, unless it knows. True if an answer is now due."""
    known, worker.compiler_settings = worker.compiler_settings, (call, locking)
    if known == worker.compiler_settings:
        return False
    cache = os.fsencode(options.recompile_cache) if options.recompile_cache else False
    flags = options.trust_zos, options.recompile_only, cache, options.make_verbose, locking
    worker.request("compile", "prepare", tuple(map(os.fsencode, call.up_to_date)), rules(call.compilable), *flags)
    return True


def expose(suspects: Iterable[tuple[str, bool]]) -> None:
    """The compiler looks at content only if an import is newer by a whole second. Make sure that it is."""
    for bytecode, is_stale in suspects:
        with suppress(FileNotFoundError):
            if is_stale or os.stat(bytecode).st_mtime >= time.time() - 1:
                os.utime(bytecode, (1, 1))


class Locks:
    """Which worker is compiling which module."""

    def __init__(self) -> None:
        self._holders: dict[bytes, Worker] = {}
        self._waiting: dict[Worker, bytes] = {}
        self._finished: dict[bytes, Worker] = {}

    def acquire(self, worker: Worker, bytecode: bytes) -> None:
        holder = self._holders.get(bytecode)
        if bytecode in self._finished:
            worker.send(Symbol("compiled"))
        elif not holder:
            self._holders[bytecode] = worker
            worker.send(Symbol("granted"))
        else:
            while holder and holder is not worker:
                holder = self._holders.get(self._waiting.get(holder, b""))
            if holder:
                worker.send(Symbol("cycle"))
            else:
                self._waiting[worker] = bytecode

    def release(self, worker: Worker, bytecode: bytes) -> None:
        del self._holders[bytecode]
        self._finished[bytecode] = worker
        for waiter in [waiter for waiter, wanted in self._waiting.items() if wanted == bytecode]:
            del self._waiting[waiter]
            waiter.send(Symbol("compiled"))

    def fail(self, worker: Worker) -> None:
        """What a worker was compiling when it failed may not be finished, and others are to find that out."""
        self._waiting.pop(worker, None)
        for bytecode in [bytecode for bytecode, holder in self._holders.items() if holder is worker]:
            self.release(worker, bytecode)
        self._finished = {bytecode: by for bytecode, by in self._finished.items() if by is not worker}


class Compilation:
    def __init__(self, pool: Pool, call: RacketCall, options: Options, *, say: Callable[[str], None]) -> None:
        self._pool, self._call, self._options, self._say = pool, call, options, say
        self._locks = Locks()
        self._busy: dict[Worker, str] = {}  # an empty source while it is being prepared
        self.errors: list[tuple[str, Diagnostic]] = []

    def bootstrap(self) -> None:
        """Compile what the workers themselves run on, and then start them afresh from that bytecode."""
        (worker,) = self._pool.take(self._call, 1)
        if prepare(worker, self._call, self._options, locking=False):
            worker.result("compile-error")
        for library in self._call.bootstrap:
            worker.request("compile", "compile-module", os.fsencode(library), True)
            worker.result("compile-error")
        self._pool.close()

    def run(self, sources: list[str], started: Callable[[str], None]) -> None:
        queue = deque(sources)
        count = min(self._options.jobs, -(-len(sources) // _MODULES_PER_WORKER))
        while queue or self._busy:
            for worker in self._pool.take(self._call, count) if queue else ():
                if worker in self._busy or not queue:
                    continue
                if prepare(worker, self._call, self._options, locking=count > 1):
                    self._busy[worker] = ""
                else:
                    started(source := queue.popleft())
                    self._busy[worker] = source
                    worker.request("compile", "compile-module", os.fsencode(source), False)
            self._handle(self._pool.inbox.get())
            if self.errors and self._options.fail_fast:
                queue.clear()

    def _handle(self, message: Message) -> None:
        worker, kind, values = message
        if worker not in self._busy:
            return
        if kind == "output":
            self._say(values[0])
        elif kind == "lock":
            self._locks.acquire(worker, values[0])
        elif kind == "unlock":
            self._locks.release(worker, values[0])
        elif kind == "done":
            del self._busy[worker]
        else:
            source, error = self._busy.pop(worker), failure("compile-error", *values)
            if not source:
                raise error
            self._locks.fail(worker)
            self.errors.append((source, error.diagnostic._replace(file=error.diagnostic.file or source)))
