"""Sharing modules out among Racket processes."""

import os
from collections import deque
from collections.abc import Callable
from typing import Protocol

from setupsim.notation.values import Symbol
from setupsim.racket.call import RacketCall
from setupsim.racket.worker import Message, Pool, Worker, failure
from setupsim.values.diagnostics import Diagnostic
from setupsim.values.options import Options

# Another process takes about as long to start as this many small modules take to compile.
_MODULES_PER_WORKER = 3


class Judge(Protocol):
    def is_settled(self, source: str) -> bool: ...

    def finished(self, bytecode: str) -> None: ...

    def succeeded(self, source: str) -> None: ...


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

    def release(self, worker: Worker, bytecode: bytes, *, done: bool) -> None:
        """If the module is not done, whoever wants it next finds out why."""
        del self._holders[bytecode]
        if done:
            self._finished[bytecode] = worker
        for waiter in [waiter for waiter, wanted in self._waiting.items() if wanted == bytecode]:
            del self._waiting[waiter]
            self.acquire(waiter, bytecode)

    def fail(self, worker: Worker) -> None:
        self._waiting.pop(worker, None)
        for bytecode in [bytecode for bytecode, holder in self._holders.items() if holder is worker]:
            self.release(worker, bytecode, done=False)
        self._finished = {bytecode: by for bytecode, by in self._finished.items() if by is not worker}


class Compilation:
    def __init__(self, pool: Pool, call: RacketCall, options: Options, judge: Judge, say: Callable[[str], None]):
        self._pool, self._call, self._options, self._judge, self._say = pool, call, options, judge, say
        self._locks = Locks()
        self._prepared: set[Worker] = set()
        self._busy: dict[Worker, str] = {}  # an empty source while it is being prepared
        self.errors: list[tuple[str, Diagnostic]] = []

    def prepare(self, worker: Worker) -> None:
        """Tell a worker how to compile, and have it forget what it knew of modules. An answer is then due."""
        options = self._options
        cache = os.fsencode(options.recompile_cache) if options.recompile_cache else False
        worker.request("compile", "prepare", options.trust_zos, options.recompile_only, cache, options.make_verbose)
        self._prepared.add(worker)

    def bootstrap(self, libraries: tuple[str, ...]) -> None:
        """Compile what the workers themselves run on, and then start them afresh from that bytecode."""
        (worker,) = self._pool.take(self._call.start, 1)
        self.prepare(worker)
        worker.result("compile-error")
        for library in libraries:
            worker.request("compile", "compile-modules", (os.fsencode(library),), True)
            worker.result("compile-error", self.answer)
        self._pool.close()

    def run(self, work: dict[str, tuple[str, ...]], started: Callable[[str], None]) -> None:
        """Each source comes with those to compile first: the manager rebuilds a module whose import is not ready."""
        queue = deque(work)
        count = min(self._options.jobs, -(-len(work) // _MODULES_PER_WORKER))
        while queue or self._busy:
            for worker in self._pool.take(self._call.start, count) if queue else ():
                if worker in self._busy or not queue:
                    continue
                if worker not in self._prepared:
                    self.prepare(worker)
                    self._busy[worker] = ""
                else:
                    started(source := queue.popleft())
                    self._busy[worker] = source
                    sources = tuple(map(os.fsencode, (*work[source], source)))
                    worker.request("compile", "compile-modules", sources, False)
            self._handle(self._pool.inbox.get())
            if self.errors and self._options.fail_fast:
                queue.clear()

    def answer(self, message: Message) -> None:
        """Whatever a worker says while it compiles."""
        worker, kind, values = message
        if kind == "output":
            self._say(values[0])
        elif kind == "settled?":
            try:
                worker.send(self._judge.is_settled(os.fsdecode(values[0])))
            except OSError as error:
                worker.send(f"{error.filename}: {error.strerror}")
        elif kind == "lock":
            self._locks.acquire(worker, values[0])
        elif kind == "unlock":
            self._judge.finished(os.fsdecode(values[0]))
            self._locks.release(worker, values[0], done=True)

    def _handle(self, message: Message) -> None:
        worker, kind, values = message
        if worker not in self._busy:
            return
        if kind == "done":
            self._judge.succeeded(self._busy.pop(worker))
        elif kind in ("failed", "died"):
            source, error = self._busy.pop(worker), failure("compile-error", *values)
            if not source:
                raise error
            self._locks.fail(worker)
            self.errors.append((source, error.diagnostic._replace(file=error.diagnostic.file or source)))
        else:
            self.answer(message)
