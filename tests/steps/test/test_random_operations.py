"""Test files and macros, drawn from all of Racket's operations on the outside world, notice each change that matters.

A round is one operation or a pair, as a test file and as a macro. Each path that it touches is then edited, deleted or
replaced in turn. SETUPSIM_OPERATIONS says how many rounds to play. They share their runs of setupsim, in batches.
"""

import random
import re
import shutil
import socketserver
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.against_raco.histories.playing import seeds
from tests.conftest import require_packages
from tests.steps.test.operations import CHANGES, LIBRARIES, OPERATIONS, lay_fixtures, outcome_of
from tests.support.command import cli, needs_unix
from tests.support.modules import MODULE
from tests.support.trees import make, package

pytestmark = needs_unix("links and a shell")
BATCH = 50
SEEDS = list(seeds("SETUPSIM_OPERATIONS", 10))
BATCHES = [SEEDS[start : start + BATCH] for start in range(0, len(SEEDS), BATCH)]
SINGLES = random.Random(0).sample(OPERATIONS, len(OPERATIONS))


class Round(NamedTuple):
    name: str
    operations: list
    changes: list  # each a function and a path


def draw(seed):
    """Every other round is a single operation, until each has had its turn."""
    chance = random.Random(seed)
    is_single = seed % 2 == 0 and seed // 2 < len(SINGLES)
    operations = [SINGLES[seed // 2]] if is_single else chance.choices(OPERATIONS, k=2)
    touched = dict.fromkeys(path for operation in operations for path in operation.touched)
    return Round(f"r{seed}", operations, [(chance.choice(CHANGES), path) for path in touched])


def content_of(question):
    with suppress(OSError):
        return Path(question.decode().strip()).read_bytes() or b"empty"
    return b"none"


class TcpAnswer(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(content_of(self.rfile.readline()))


class UdpAnswer(socketserver.DatagramRequestHandler):
    def handle(self):
        self.wfile.write(content_of(self.packet))


@pytest.fixture
def port():
    """Servers on the loopback interface, which answer a path with its file's content."""
    with (
        socketserver.TCPServer(("127.0.0.1", 0), TcpAnswer) as tcp,
        socketserver.UDPServer(tcp.server_address, UdpAnswer) as udp,
    ):
        for server in tcp, udp:
            threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield tcp.server_address[1]
        tcp.shutdown()
        udp.shutdown()


def printed_by(racket, top, expressions):
    """Evaluate them all in one Racket."""
    lines = "".join(f"(displayln {expression})" for expression in expressions)
    script = make(top.parent, {"script.rkt": f"{MODULE}(require {LIBRARIES}) {lines}"}) / "script.rkt"
    done = racket.run_racket(script)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def describe(each, step):
    change, path = each.changes[step]
    return f"{each.name}: {change.__name__} {path}, after {[operation.expression for operation in each.operations]}"


@pytest.mark.parametrize("batch", BATCHES, ids=lambda batch: f"from-{batch[0]}")
@pytest.mark.parametrize("naming", ["together", "alone"])
def test_a_cached_verdict_is_that_of_a_rerun(full, tmp_path, port, naming, batch):
    """A file that is named alone runs directly, and is recorded by another driver."""
    require_packages("compiler-lib")
    top = package(tmp_path / "kite", '(define collection "kite")')
    rounds = list(map(draw, batch))
    outcomes = {each.name: outcome_of(each.operations, top / each.name, port) for each in rounds}
    for each in rounds:
        lay_fixtures(top / each.name)
    expected = printed_by(full, top, (f'(format "~s" {outcome})' for outcome in outcomes.values()))
    for (name, outcome), value in zip(outcomes.items(), expected, strict=True):
        make(top, {f"{name}.rkt": f"{MODULE}(require {LIBRARIES}) (unless (equal? {outcome} {value}) (exit 1))"})
        lay_fixtures(top / name)

    def test(some, *flags):
        time.sleep(0.05)  # what has only just changed is never cached
        files = [top / f"{each.name}.rkt" for each in some]
        groups = [files] if naming == "together" else [[file] for file in files]
        results = [cli("test", *full.where, "-v", *flags, *group) for group in groups]
        assert all("Tests: " in result.out and "error" not in result.err for result in results), results
        said = "".join(result.out for result in results)
        return (
            max(result.status for result in results),
            dict(re.findall(r"(?m)(r\d+)\.rkt ran, since (.*)", said)),
            said,
        )

    status, _, said = test(rounds)
    assert status == 0, said
    noticed = 0
    for step in range(max(len(each.changes) for each in rounds)):
        rounds = [each for each in rounds if step < len(each.changes)]
        if not rounds:
            break
        for each in rounds:
            lay_fixtures(top / each.name)
            change, path = each.changes[step]
            change(top / each.name / path)
        _, reasons, _ = test(rounds)
        noticed += sum(reason.endswith(" changed") for reason in reasons.values())
        # A file that ran has the verdict of a rerun by itself.
        if cached := [each for each in rounds if each.name not in reasons]:
            status, _, said = test(cached, "--rerun")
            assert status == 0, [
                describe(each, step) for each in cached if f"/{each.name}.rkt\n" in said.partition("Failed")[2]
            ]
        if step == 0:  # those that are never cached have nothing more to show
            rounds = [each for each in rounds if reasons.get(each.name, " changed").endswith(" changed")]
    assert noticed or len(batch) < 10  # or else nothing was cached, and nothing could have gone wrong


@pytest.mark.parametrize("batch", BATCHES, ids=lambda batch: f"from-{batch[0]}")
def test_a_module_is_that_of_a_clean_build(small, tmp_path, port, batch):
    top, saved = tmp_path / "work", tmp_path / "saved"
    rounds = list(map(draw, batch))
    outcomes = {each.name: outcome_of(each.operations, top / each.name / "data", port) for each in rounds}
    (top / ".git").mkdir(parents=True)
    for name, outcome in outcomes.items():
        macro = f"(require (for-syntax racket/base {LIBRARIES})) (define-syntax (m s) (datum->syntax s {outcome}))"
        package(top / name, f'(define collection "{name}")', {"m.rkt": f"{MODULE}{macro} (provide v) (define v (m))"})
        lay_fixtures(top / name / "data")
    # What a macro creates counts as it was left, so its first time differs from a clean build after that by design.
    printed_by(small, top, outcomes.values())

    def build(some):
        outcome = cli("make", *small.where, "-v", *(top / each.name / "m.rkt" for each in some))
        assert outcome.status == 0, outcome
        return [each for each in some if f"{each.name}/m.rkt\n" not in outcome.out]

    def values(some):
        return printed_by(
            small, top, (f'(dynamic-require (string->path "{top / each.name}/m.rkt") \'v)' for each in some)
        )

    assert build(rounds) == []
    shutil.copytree(top, saved, symlinks=True)
    for step in range(max(len(each.changes) for each in rounds)):
        rounds = [each for each in rounds if step < len(each.changes)]
        for each in rounds:
            shutil.rmtree(top / each.name)
            shutil.copytree(saved / each.name, top / each.name, symlinks=True)
            change, path = each.changes[step]
            change(top / each.name / "data" / path)
        # A module that is compiled again is a clean build by itself.
        if kept := build(rounds):
            before = values(kept)
            for each in kept:
                shutil.rmtree(top / each.name / "compiled")
            assert build(kept) == []
            pairs = zip(kept, before, values(kept), strict=True)
            assert [(describe(each, step), old, new) for each, old, new in pairs if old != new] == []
