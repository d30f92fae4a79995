"""The last part of `setupsim test`: having `raco test` run the files that are due, once they are built."""

import os
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from setupsim.engine.disk import Disk
from setupsim.engine.inputs import Inputs, first_changed, state_like
from setupsim.engine.verifying import difference
from setupsim.execution.attempts import Attempt
from setupsim.execution.groundwork import Groundwork
from setupsim.execution.session import Session
from setupsim.freshness.passes import Outcome, Passes
from setupsim.racket.testing import RacoTest, Tested
from setupsim.racket.worker import Inbox
from setupsim.values.diagnostics import Diagnostic, Place
from setupsim.values.paths import child, is_within, is_within_any, nearby, upwards
from setupsim.world.installation.model import Installation

_COUNT = re.compile(r"^(?:(\d+) tests? passed|(\d+)/(\d+) test failures)\n\Z", re.MULTILINE)
_RANDOM = re.compile(r"^raco test:.* @\(test-random #t\)$", re.MULTILINE)
_QUIET = "-q", "--quiet"  # which would hide that a test is random, so its lines are dropped here instead
_RACOS_LINE = re.compile(r"^raco test:.*\n", re.MULTILINE)
_LOST_OVERLAY = "setupsim's cache was deleted each time that this ran, so Racket may not have found the checkout\n"
_FIELDS_OF_A_RUN = "test-command-line-arguments", "test-timeouts", "test-lock-names", "test-ignore-stderrs"


class Verdicts(NamedTuple):
    ran: list[str]
    remembered: list[str]
    failed: list[str]  # of those that ran
    unbuilt: list[str]
    tests: int  # in all that ran or were remembered
    failures: int


class Testing:
    """The tests of one run. `show` is given each file's output, whole."""

    def __init__(self, session: Session, show: Callable[[str], None], *, reruns: bool) -> None:
        self._session = session
        self._show = show
        self._reruns = reruns
        self._flags = session.options.test_flags
        self._raco: RacoTest | None = None
        self.problems: list[Diagnostic] = []  # which put a verdict in doubt

    def warm_up(self) -> RacoTest:
        """Start raco test, which takes as long to load as a module takes to compile."""
        self._raco = self._raco or RacoTest(self._session.call.start, Inbox(self._session.pool.checkpoint))
        return self._raco

    def close(self) -> None:
        if self._raco:
            self._raco.close()

    def run(self) -> Verdicts:
        session = self._session
        passes = self._passes()
        unbuilt = [file for file in session.plan.tests if session.failures.cause_of(file)]
        files = [file for file in session.plan.tests if file not in unbuilt]
        reasons = {file: "--rerun was given" if self._reruns else passes.why_due(file) for file in files}
        due = sorted(filter(reasons.get, files), key=lambda file: not (passes.last(file) or Outcome()).has_failed)
        remembered = [file for file in files if not reasons[file]]
        due += remembered if session.cache.verifier.is_on else ()
        before = {file: Outcome(terms=passes.terms(file), modules={file: passes.hash_of(file) or ""}) for file in due}
        for file in due:
            passes.note(file, Outcome("its last run was not finished", (passes.last(file) or Outcome()).has_failed))
        infos = {file: passes.info_files_above(os.path.dirname(file)) for file in files if session.resources.lasting}
        done: list[Tested] = []
        try:
            for tested in self._run_all(due):
                done.append(tested)
                if tested.file in remembered:
                    if not tested.status:
                        continue
                    remembered.remove(tested.file)
                    reasons[tested.file] = "SETUPSIM_VERIFY is set"
                    self.problems.append(difference("the remembered pass", tested.file))
                why = f"{nearby(tested.file)} ran, since {reasons[tested.file]}\n" * session.options.verbose
                output = _COUNT.sub("", tested.output)
                self._show(why + (_RACOS_LINE.sub("", output) if set(self._flags) & set(_QUIET) else output))
        finally:
            passes = self._passes()
            for tested in done:
                passes.note(tested.file, outcome := _outcome(passes, tested, before[tested.file]))
                self.problems += _stale_loads(passes, tested.file, outcome)
            if not session.resources.lasting:
                session.cache.save(session.kept)
        self._tell_the_watch(passes, infos, done)
        ran = [file for file in due if file not in remembered]
        counts = [_counts(tested) for tested in done if tested.file not in remembered]
        total = sum(count for _, count in counts) + sum((passes.last(file) or Outcome()).tests for file in remembered)
        failed = sorted(tested.file for tested in done if tested.status)
        return Verdicts(ran, remembered, failed, unbuilt, total, sum(failures for failures, _ in counts))

    def _passes(self) -> Passes:
        return Passes(self._session.installation(), self._session.call.limits, self._flags)

    def _run_all(self, due: list[str]) -> Iterator[Tested]:
        if not due:
            return
        session = self._session
        raco = self.warm_up()
        installation = session.installation()
        if attempts := session.resources.attempts:
            groundwork = Groundwork(session)

            def inputs_so_far(file: str) -> Inputs:
                seen = raco.seen_of(file)
                read = {} if seen.outside else seen.inputs(Disk(session.cache))  # its children may write them
                return groundwork.below(file) | {path: read[path] for path in read if path.startswith(homes)}

            homes = tuple(child(path, "") for path in (*session.options.modules, *_directories(installation)))
            attempts.under_way = lambda: map(inputs_so_far, raco.under_way)
        flags = [flag for flag in self._flags if flag not in _QUIET]
        waiting = due[::-1]
        repeated = set()
        with session.progress.meter("testing", len(due)) as advance:
            while waiting or raco.under_way:
                while waiting and len(raco.under_way) < session.options.jobs:
                    file = waiting.pop()
                    session.progress.under_way["testing", file] = f"testing {file}"
                    raco.start(file, flags, self._infos_passed_on_the_way(installation, file))
                tested = raco.next()
                session.progress.end("testing", tested.file)
                if tested.lost_overlay and tested.file not in repeated:
                    repeated.add(tested.file)
                    waiting.append(tested.file)
                    continue
                advance(nearby(tested.file))
                yield tested._replace(status=1, output=tested.output + _LOST_OVERLAY) if tested.lost_overlay else tested

    def _infos_passed_on_the_way(self, installation: Installation, file: str) -> list[str]:
        """List the info files that raco test reads on its way down a folder, but not when it is given one file."""
        tops = [top for tops in installation.search_path.value.tops.values() for top in tops if is_within(file, top)]
        found = []
        _, *above = upwards(os.path.dirname(file))
        for folder in (folder for folder in above if is_within_any(folder, self._session.options.modules)):
            info = installation.info(folder)
            if info.file and not is_within_any(folder, tops) and any(name in info.fields for name in _FIELDS_OF_A_RUN):
                found.append(info.file)
        return found

    def _tell_the_watch(self, passes: Passes, infos: dict[str, Inputs], done: list[Tested]) -> None:
        """Have a change to anything that a test has read bring a round. What tests write does not."""
        attempts = self._session.resources.attempts
        if not attempts:
            return
        disk = Disk(self._session.cache)
        written = {path for tested in done for path in tested.seen.written}
        has_unseen_writers = any(tested.seen.outside for tested in done)
        for file in infos:
            last = passes.last(file) or Outcome()
            inputs = {path: state for path, state in last.inputs.items() if not is_within_any(path, written)}
            if (has_unseen_writers or written) and first_changed(disk, inputs.items()):
                folders = set(map(os.path.dirname, written))
                changed = (path for path in inputs if has_unseen_writers or path in folders)
                inputs |= {path: state_like(disk, path, inputs[path]) for path in changed}
            sources = {
                path: state_like(disk, path, "") for path in last.modules if path != file and passes.is_own(path)
            }
            attempts.latest[f"test:{file}"] = Attempt(infos[file] | sources | inputs, is_always_checked=True)


def _stale_loads(passes: Passes, file: str, outcome: Outcome) -> Iterator[Diagnostic]:
    """Only what a test imports is built for it, and outside the checkout, stale bytecode is not deleted."""
    for module in (path for path, known in outcome.modules.items() if not known and path != file):
        if passes.is_own(module):
            message = f"{nearby(file)} loaded stale bytecode of this module, so its verdict may be wrong"
            yield Place(module).warning("stale-module", message)


def _directories(installation: Installation) -> list[str]:
    return [package.directory for package in installation.checkout.packages]


def _counts(tested: Tested) -> tuple[int, int]:
    """Read raco test's last line: how many tests failed, and how many there were."""
    found = _COUNT.search(tested.output)
    return (int(found[2] or 0), int(found[1] or found[3])) if found else (0, 0)


def _outcome(passes: Passes, tested: Tested, before: Outcome) -> Outcome:
    _, count = _counts(tested)
    doubt = ""
    if tested.status:
        doubt = "it failed last time"
    elif _RANDOM.search(tested.output):
        doubt = "it is declared random"
    elif not tested.seen.is_whole:
        doubt = "what it reads could not be seen"
    outcome = passes.complete(tested.file, before._replace(doubt=doubt, tests=count), tested.seen, tested.seen.used)
    return outcome._replace(has_failed=bool(tested.status))
