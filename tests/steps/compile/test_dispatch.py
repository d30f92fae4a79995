"""Sharing modules out among workers, with workers that only pretend to compile."""

import os
from collections import deque
from types import SimpleNamespace

from setupsim.core.notation.values import Symbol
from setupsim.core.options import Options
from setupsim.model.search_path import SearchPath
from setupsim.racket.start import Start
from setupsim.racket.worker import Message
from setupsim.report.progress import Progress
from setupsim.steps.compile.execution.dispatch import Dispatcher
from setupsim.steps.compile.execution.recording import ImportAnswer
from setupsim.steps.compile.execution.schedule import Schedule
from setupsim.steps.compile.execution.verification import Verification
from setupsim.steps.compile.execution.watch_inputs import BuildObserver

FAILURE = "it is wrong", (), (), Symbol("text")  # as drivers/worker.rkt describes what was raised


class FakeWorker:
    """It speaks as drivers/compile.rkt does. A module named `wrong` fails, and one named `fatal` kills it."""

    def __init__(self, pool):
        self.pool, self.stack, self.loaded, self.uses, self.alive, self.holds_libraries = pool, [], {}, 0, True, False

    def say(self, kind, *values):
        self.pool.messages.append(Message(self, kind, values))

    def request(self, driver, procedure, arguments):
        if procedure == "prepare":
            self.say("done", True)
        else:
            self.begin(arguments)

    def begin(self, job):
        source = os.fsdecode(job.get(Symbol("source")))
        self.pool.started.append(source)
        self.stack.append(deque(self.pool.imports[source]))
        if source == "fatal":
            self.say("died", -9)
        elif source == "wrong":
            self.end("not-compiled", True, *FAILURE)
        else:
            self.go_on()

    def go_on(self):
        if self.stack[-1]:
            self.say("needs", os.fsencode(self.stack[-1][0]))
        else:
            self.end("compiled", ())

    def end(self, *reply):
        self.say(*reply)
        self.stack.pop()
        if self.stack:
            self.go_on()
        else:
            self.say("done", False)

    def send(self, answer):
        if answer[0].name == "compile":
            self.begin(answer[1])
        elif answer[0].name == "failed":
            self.end("not-compiled", True, *FAILURE)
        else:
            self.stack[-1].popleft()
            self.go_on()

    def close(self):
        self.alive = False


class FakePool:
    def __init__(self, imports):
        self.imports, self.workers, self.started, self.messages, self.inbox = imports, [], [], deque(), self

    def compilers(self, start, count):
        self.workers = [worker for worker in self.workers if worker.alive]
        self.workers += [FakeWorker(self) for _ in range(count - len(self.workers))]
        return list(self.workers)

    def poll(self):
        assert self.messages, "every worker is waiting for another"
        return self.messages.popleft()


class FakeBuild:
    """It knows of no import in advance, so the dispatcher learns of each from a worker."""

    def __init__(self, sources):
        self.schedule, self.observer, self.verification = Schedule(), BuildObserver(), Verification()
        self.for_fresh_process, self.compiled, self.errors, self.causes = set(), [], {}, {}
        locations = SimpleNamespace(actual_source=str, mode_of=lambda source: None, folder_for_racket=lambda *_: "")
        verdicts = {source: SimpleNamespace(left_to_compiler=False) for source in sources}
        self.checker, self.installation = SimpleNamespace(locations=locations, verdicts=verdicts), None
        for source in sources:
            self.schedule.add(source, [])
            self.schedule.make_ready(source)

    def look_at(self, source):
        pass

    def fresh_below(self, source, known):
        return []

    def signature_of(self, answer):
        return None

    def answer_for(self, source):
        return ImportAnswer("fresh", source, "hash")

    def is_unbuilt(self, source):
        return source in self.errors or source in self.causes

    def succeeded(self, source, recording, *, was_warm):
        self.compiled.append(source)
        list(self.schedule.finish(source))

    def failed(self, source, recording, failure):
        self.errors[source] = failure.errors[0].message
        list(self.schedule.finish(source))

    def blocked(self, source, by):
        self.causes[source] = by
        list(self.schedule.finish(source))


def dispatch(monkeypatch, imports, **options):
    def locator(source, *arguments, **more):
        return SimpleNamespace(module_failure=lambda failure, was_read: SimpleNamespace(errors=[failure]))

    monkeypatch.setattr("setupsim.steps.compile.execution.dispatch.ErrorLocator", locator)
    build, pool = FakeBuild(list(imports)), FakePool(imports)
    search_path = SimpleNamespace(value=SearchPath(roots=[], tops={}, diagnostics=[], unreachable=set()))
    call = SimpleNamespace(start=Start(("racket",)), installation_data=SimpleNamespace(search_path=search_path))
    context = SimpleNamespace(pool=pool, call=call, options=Options(**options), progress=Progress())
    context.resources = SimpleNamespace(outlasts_run=False)
    Dispatcher(build, context).run()
    assert len(set(pool.started)) == len(pool.started)
    return build, pool


def test_each_module_is_compiled_once_and_after_its_imports(monkeypatch):
    imports = {f"m{number}": [f"m{other}" for other in (number + 2, number + 3) if other < 12] for number in range(12)}
    build, pool = dispatch(monkeypatch, imports, jobs=2)
    assert sorted(build.compiled) == sorted(imports) and len(pool.workers) == 2
    assert all(build.compiled.index(used) < build.compiled.index(user) for user in imports for used in imports[user])


def test_a_cycle_across_two_workers_is_one_error_and_no_deadlock(monkeypatch):
    build, _ = dispatch(monkeypatch, {"a": ["b"], "b": ["a"], "c": [], "d": [], "e": []}, jobs=2)
    ((_, message),) = build.errors.items()
    assert "cycle" in message and len(build.causes) == 1 and sorted(build.compiled) == ["c", "d", "e"]


def test_importers_are_counted_under_a_failure_and_the_rest_goes_on(monkeypatch):
    build, _ = dispatch(monkeypatch, {"a": ["wrong"], "b": ["fatal"], "wrong": [], "fatal": [], "c": []})
    assert (set(build.errors), build.causes, build.compiled) == (
        {"wrong", "fatal"},
        {"a": "wrong", "b": "fatal"},
        ["c"],
    )


def test_fail_fast_starts_nothing_after_a_failure(monkeypatch):
    _, pool = dispatch(monkeypatch, {"wrong": [], "a": []}, fail_fast=True)
    assert pool.started == ["wrong"]
