"""Every command, on a machine that is awkward but ordinary.

The user is not root, and cannot write to Racket. The locale is C. The checkout, the home folder and the temporary
folder have spaces, accents and colons in their paths, and setupsim's own source has the first two. The repository has
`.github` and `.venv` in it.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.conftest import PACKAGES, require_packages
from tests.support.command import CHECKOUT, needs_unix
from tests.support.installations import Disposable
from tests.support.trees import make

pytestmark = [needs_unix("another user"), pytest.mark.own_job]

NOBODY = 65534
REPOSITORY = {
    "info.rkt": """#lang info (define collection 'multi) (define deps '("base" "rackunit-lib"))
        (define build-deps '("scribble-lib"))""",
    "kite/info.rkt": """#lang info (define scribblings '(("kite.scrbl"))) (define copy-shared-files '("wind.txt"))
        (define racket-launcher-names '("kite")) (define racket-launcher-libraries '("main.rkt"))
        (define install-collection "install.rkt")""",
    "kite/main.rkt": "#lang racket/base (require kite/word) (module+ main (display word))",
    "kite/word.rkt": '#lang racket/base (provide word) (define word "flies")',
    "kite/install.rkt": "#lang racket/base (provide installer) (define (installer a b c d) (void))",
    "kite/test.rkt": '#lang racket/base (require rackunit kite/word) (check-equal? word "flies")',
    "kite/kite.scrbl": "#lang scribble/base\n@title{Kite}",
    "kite/wind.txt": "",
    ".git/HEAD": "ref: refs/heads/main\n",
    ".github/workflows/ci.yml": "name: CI\n",
    ".venv/pyvenv.cfg": "",
    ".venv/lib/site.py": "",
    "dodo.py": 'import setupsim\ntask_setup = setupsim.doit_tasks("--from", ".", "-D", "--prefix=by doit é")\n',
}


class Machine:
    def __init__(self, top, racket):
        self.home, self.temporary, self.checkout = top / "hôme: 1", top / "tëmp: 2", top / "wörk: 3/kite"
        make(self.checkout, REPOSITORY)
        (self.home / ".cache").mkdir(parents=True)
        self.temporary.mkdir()
        source = top / "sétup sim"
        shutil.copytree(CHECKOUT / "setupsim", source / "setupsim", ignore=shutil.ignore_patterns("drivers-*"))
        self.user = {} if os.geteuid() else {"user": NOBODY, "group": NOBODY, "extra_groups": []}
        if self.user:
            subprocess.run(
                ["chown", "-R", f"{NOBODY}:{NOBODY}", self.home, self.temporary, self.checkout.parent], check=True
            )
        self.environment = {
            "PATH": f"{racket.parent}:/usr/bin:/bin",
            "HOME": str(self.home),
            "TMPDIR": str(self.temporary),
            "LC_ALL": "C",
            "PYTHONPATH": str(source),
            "PYTHONWARNINGS": "error::DeprecationWarning",
        }

    def start(self, *command):
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.Popen(
            command, cwd=self.checkout, env=self.environment, encoding="utf-8", **streams, **self.user
        )

    def finish(self, process, status):
        output, _ = process.communicate(timeout=300)
        assert status in (None, process.returncode) and "Traceback" not in output, output
        assert list(self.temporary.iterdir()) == [], output
        return output

    def run(self, *command, status=0):
        return self.finish(self.start(*command), status)

    def setupsim(self, *arguments, status=0):
        return self.run(sys.executable, "-m", "setupsim", *arguments, status=status)


@pytest.fixture(scope="module")
def top():
    """Unlike pytest's own folders, another user can enter it."""
    require_packages(*PACKAGES)
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        Disposable.create(Path(folder, "racket"), packages=PACKAGES, manuals=True)
        subprocess.run(["chmod", "-R", "a+rX,a-w", Path(folder, "racket")], check=True)
        yield Path(folder)


@pytest.fixture(params=["cache", "read-only cache"])
def machine(top, request):
    folder = Path(tempfile.mkdtemp(dir=top))
    folder.chmod(0o755)
    made = Machine(folder, top / "racket/bin/racket")
    if request.param == "read-only cache":
        (made.home / ".cache").chmod(0o555)
    return made


def test_the_commands_of_an_author(machine):
    assert "collection" in machine.setupsim("info", ".")
    assert "Checked 1 package" in machine.setupsim("check", ".")
    machine.setupsim("make", ".")
    assert machine.setupsim("exec", "--", "racket", "-l", "kite").endswith("flies")
    assert "1 test passed" in machine.setupsim("test")
    make(machine.checkout, {"kite/word.rkt": REPOSITORY["kite/word.rkt"].replace("flies", "falls")})
    assert "1/1 test failures" in machine.setupsim("test", status=1)
    with machine.start(sys.executable, "-m", "setupsim", "make", "--watch", ".") as watch:
        assert next(line for line in watch.stdout if line.startswith("Watching"))
        watch.send_signal(signal.SIGINT)
        machine.finish(watch, 130)


def test_a_sandbox(machine):
    assert "Launchers" in machine.setupsim("plan", "--from", ".", "-D")
    machine.setupsim("run", "--from", ".", "-D")
    assert machine.run(".setupsim/user/bin/kite") == "flies"
    assert machine.setupsim("exec", "--prefix", ".setupsim", "--", "racket", "-l", "kite") == "flies"
    machine.run(sys.executable, "-m", "doit")
    assert machine.run("by doit é/user/bin/kite") == "flies"
    assert ".zo" in machine.setupsim("plan", "--from", ".", "--clean", "-v")
    machine.setupsim("run", "--from", ".", "--clean")


def test_an_installation(machine):
    machine.setupsim("pkg", "install", "--batch", "--link", "--name", "kite", "../kite")
    (launcher,) = machine.home.glob("**/bin/kite")
    assert machine.run(launcher) == "flies" and (machine.checkout / "kite/doc/kite/index.html").exists()
    output = machine.setupsim("pkg", "remove", "--batch", "-D", "kite")
    assert not launcher.exists(), output


def test_the_commands_that_need_a_private_view(machine):
    """Where the system allows none, they must say so."""
    for command in ("plan", "--rehearse", "--from", ".", "-D"), ("check", "--lifecycle", "."):
        output = machine.setupsim(*command, status=None)
        assert ": error: " not in output or "[no-view]" in output, output
    assert "Staged kite" in machine.setupsim("pkg", "--destdir", "../stâge: 4", "install", "--batch", "-D", "../kite")
