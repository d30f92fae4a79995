"""Random histories on a real Racket. SETUPSIM_HISTORIES and SETUPSIM_HISTORY_SEED ask for more, or other, ones."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import suppress
from itertools import count
from pathlib import Path
from unittest.mock import patch

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule, run_state_machine_as_test

import setupsim
from setupsim.world.disk.cache import Cache
from tests.conftest import Installation
from tests.support.command import COMMAND
from tests.support.trees import make, package

FLAGS = "-DiIK", "--avoid-main", "-j", "2"
EVENTS = 10
HITS = []  # in the bytecode cache, for each run
# Loads the program twice: as Racket would, and then with every module of this history compiled afresh.
BOTH_WAYS = """
(define (show) (parameterize ([current-namespace (make-base-namespace)]) (dynamic-require 'app #f) (newline)))
(show)
(define usual (current-load/use-compiled))
(define (afresh path name)
  (define source (if (file-exists? path) path (path-replace-extension path #".ss")))
  (cond [(regexp-match? #rx"/history-" path)
         (define-values (directory file must-be-directory?) (split-path source))
         (parameterize ([current-load-relative-directory directory]) ((current-load) source name))]
        [else (usual path name)]))
(parameterize ([current-load/use-compiled afresh]) (show))
"""
MOVED = """(define move-foreign-libs '("native/only.so")) (define move-shared-files '("data"))"""

then = st.sampled_from(["whole", None, "app", None])
editable = st.sampled_from(["lib/core", "lib/main", "lib/part", "common/m", "app/own", "app/main", "lib/extra"])
folders = st.sampled_from(["lib", "common", "app"])


def text_of(name, value, *, extra=False):
    """Every value is copied into its importers' bytecode, so any stale module shows."""
    if name == "lib/part":
        return f"(define-syntax-rule (part) {value})"
    imports, macro, others = {
        "lib/core": ("", "core", ""),
        "lib/extra": ('"core.rkt"', "extra", "(core)"),
        "lib/main": ('"core.rkt" racket/include', "lib", "(core) (part)"),
        "common/m": ("lib/core", "common", "(core)"),
        "app/own": ("", "own", ""),
        "app/main": (
            'lib "own.rkt" "../common/m.rkt"' + " lib/extra" * extra,
            "app",
            "(lib) lib-value (own) (common) common-value" + " (extra) extra-value" * extra,
        ),
    }[name]
    body = '(include "part")' * (name == "lib/main") + f"(define-syntax-rule ({macro}) (list {value} {others}))"
    body += f"(define {macro}-value ({macro})) (provide {macro} {macro}-value)" + "(write (app))" * (name == "app/main")
    return f"(module m racket/base (require {imports}) {body})"


class History(RuleBasedStateMachine):
    """All histories share one bytecode cache, and take turns with two installations."""

    def __init__(self, roots, base, played):
        super().__init__()
        root, self.flags = roots[len(played) % 2], (*FLAGS, "--bytecode-cache", base / "kept")
        if len(played) % 3 == 2:  # or else little would be left to the compiler
            self.flags = FLAGS
        self.top, self.played, self.events = Path(tempfile.mkdtemp(prefix="history-", dir=base)), played, 0
        self.racket = Installation(root, self.top / "home")
        os.environ.update(HOME=str(self.racket.home), PLTADDONDIR=str(self.racket.home / "addon"))
        self.values, self.extra, self.is_data_linked = count(1), False, True
        self.repository, self.current = self.top / "repository", self.top / "current"
        for version in "ab":
            self.library = package(self.top / version / "lib")
            for name in "lib/core", "lib/main", "lib/part", "lib/extra":
                self.write(name)
        package(self.repository / "app")
        for name in "common/m", "app/own", "app/main":
            self.write(name)
        self.precious = {"only.so": "library", "first": "first"}
        package(self.top / "data", MOVED, {"native/only.so": "library", "data/first": "first"})
        self.link()
        self.run("whole")

    def folder(self, name):
        return self.library.resolve() if name == "lib" else self.repository / name

    def path(self, name):
        folder, file = name.split("/")
        path = self.folder(folder) / file
        older = path.with_suffix(".ss")
        return path if file == "part" else older if older.exists() else path.with_suffix(".rkt")

    def write(self, name):
        path = self.path(name)
        make(path.parent, {path.name: text_of(name, next(self.values), extra=self.extra)})

    def link(self):
        with suppress(FileNotFoundError):
            self.racket.unlink_user_packages()
        self.racket.link(self.library, self.repository / "app", *[self.top / "data"] * self.is_data_linked)

    def run(self, selection):
        flags = (*self.flags, "app") if selection == "app" else self.flags
        self.plan(flags)
        HITS.append(sum(map(int, re.findall(r"cache: (\d+) hit", self.racket.run(*flags).out))))
        done = self.racket.run_racket("-l", "racket/base", "-e", BOTH_WAYS)
        assert done.returncode == 0, done.stderr
        loaded, afresh = done.stdout.splitlines()
        assert loaded == afresh
        assert not any(action["status"] in ("run", "maybe") for action in self.plan(flags)["actions"])
        for name, content in self.precious.items():
            places = *(self.top / "data").rglob(name), *self.racket.user.rglob(name)
            assert content in [place.read_text() for place in places], name

    def plan(self, flags):
        """It is the same without the kept results. The facts stay: only they can tell that bytecode was swapped."""

        def planned():
            return setupsim.make_plan(*self.racket.where, *flags).to_json()

        plan, path = planned(), Cache.path
        with patch.object(Cache, "path", lambda cache, name: None if name.startswith("plan-") else path(cache, name)):
            afresh = planned()
        # What needs a new time depends on whether the clock has reached the next second.
        assert afresh == plan or afresh == planned()
        return plan

    def done(self, selection):
        self.events += 1
        if selection:
            self.run(selection)

    def teardown(self):
        self.run("whole")
        self.played.append(self.events)
        shutil.rmtree(self.top)

    @rule(name=editable, shift=st.sampled_from([None, 0, -5000, 5000]), then=then)
    def edit(self, name, shift, then):
        """With the present time, the time that it had, or one in the past or the future."""
        before = self.path(name).stat().st_mtime
        self.write(name)
        if shift is not None:
            os.utime(self.path(name), (time.time() + shift if shift else before,) * 2)
        self.done(then)

    @rule(name=editable, shift=st.sampled_from([0, 5000]), then=then)
    def touch(self, name, shift, then):
        os.utime(self.path(name), (time.time() + shift,) * 2)
        self.done(then)

    @rule(then=then)
    def gain_or_lose_an_import(self, then):
        self.extra = not self.extra
        self.write("app/main")
        self.done(then)

    @rule(name=st.sampled_from(["lib/core", "common/m", "app/own"]), then=then)
    def rename(self, name, then):
        path = self.path(name)
        path.rename(path.with_suffix(".rkt" if path.suffix == ".ss" else ".ss"))
        self.write(name)
        self.done(then)

    @rule(name=folders, part=st.sampled_from(["", "compiled"]), then=then)
    def swap_with_a_backup(self, name, part, then):
        """The first time, this only makes the backup."""
        folder, backup = self.folder(name) / part, self.top / f"backup-{name}-{part}"
        if folder.exists():
            spare = shutil.copytree(folder, self.top / "spare")
            if backup.exists():
                shutil.rmtree(folder)
                backup.rename(folder)
            spare.rename(backup)
        self.done(then)

    @rule(version=st.sampled_from("ab"), symbolic=st.booleans(), then=then)
    def link_another_library(self, version, symbolic, then):
        self.current.unlink(missing_ok=True)
        self.current.symlink_to(self.top / version)
        self.library = (self.current if symbolic else self.top / version) / "lib"
        self.link()
        self.done(then)

    @rule(keep=st.booleans(), then=then)
    def copy_or_move_the_checkout(self, keep, then):
        self.repository = (shutil.copytree if keep else shutil.move)(
            self.repository, self.top / f"r{next(self.values)}"
        )
        self.write("common/m")
        self.link()
        self.done(then)

    @rule(name=folders, number=st.integers(0, 9), how=st.sampled_from(["cut", "zeros", "delete"]), then=then)
    def damage(self, name, number, how, then):
        files = sorted(self.folder(name).glob("compiled/*"))
        for path in files[number % max(len(files), 1) :][:1]:
            status, data = path.stat(), path.read_bytes()
            path.unlink()
            if how != "delete":
                half = len(data) // 2
                path.write_bytes(data[:half] + bytes(len(data) - half) * (how == "zeros"))
                os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
        self.done(then)

    @rule(tool=st.sampled_from(["make", "make", "setup"]), then=then)
    def use_rackets_own_tools(self, tool, then):
        """They may well fail, or leave stale bytecode."""
        if tool == "setup":
            self.racket.raco_setup(*FLAGS[:2], "-j", "1", "lib", "app")
        else:  # what raco make does; the core has no such command
            call = f'(managed-compile-zo "{self.path("app/main")}")'
            self.racket.run_racket("-l", "racket/base", "-l", "compiler/cm", "-e", call)
        self.done(then)

    @rule(name=editable, delay=st.floats(0, 0.6), then=then)
    def edit_and_kill_a_run(self, name, delay, then):
        self.write(name)
        command = [*COMMAND, "run", *self.racket.where, *self.flags]
        with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as run:
            run.stdout.readline()
            time.sleep(delay)
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
        self.done(then)

    @rule(change=st.sampled_from(["undeclare", "declare", "link", "reappear", "typo"]), then=then)
    def change_what_is_moved(self, change, then):
        if change == "link":
            self.is_data_linked = not self.is_data_linked
            self.link()
        elif change == "reappear":
            name = f"file{next(self.values)}"
            self.precious[name] = name
            make(self.top / "data/data", {name: name})
        else:
            package(
                self.top / "data", {"declare": MOVED, "undeclare": "", "typo": MOVED.replace("move", "mve")}[change]
            )
        self.done(then)


def test_random_histories(small, core, tmp_path):
    wanted, played = int(os.environ.get("SETUPSIM_HISTORIES", "3")), []
    for number in count(int(os.environ.get("SETUPSIM_HISTORY_SEED", "0"))):
        remaining = wanted - sum(events >= EVENTS for events in played)
        if remaining <= 0:
            break
        options = settings(
            max_examples=remaining + 1,  # the first is nearly empty
            stateful_step_count=EVENTS + 2,
            derandomize=False,
            phases=[Phase.generate],  # shrinking would take hours
            suppress_health_check=list(HealthCheck),
        )
        run_state_machine_as_test(
            seed(number)(lambda: History((small.root, core.root), tmp_path, played)), settings=options
        )
    print(f"{sum(events >= EVENTS for events in played)} full histories, {sum(played)} events, {sum(HITS)} cache hits")
    assert sum(HITS)
