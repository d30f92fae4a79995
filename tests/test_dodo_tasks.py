import shutil
import subprocess
import sys

import pytest

from tests.support.command import CHECKOUT, FOR_UNIX, SAMPLES, outcome_of
from tests.support.trees import contents, make, package, stamps


def doit(*arguments, status=0):
    done = subprocess.run([sys.executable, "-m", "doit", *arguments], capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return outcome_of(status, done.stdout + done.stderr, "").out


def ran(output):
    return [line[3:] for line in output.splitlines() if line.startswith(".  ")]


@pytest.fixture
def checkout(tmp_path):
    """The project's own dodo.py, without a Racket."""
    shutil.copytree(SAMPLES, tmp_path / SAMPLES.name)
    flags = "".join(f'"{flag}", ' for flag in ("--no-racket", *FOR_UNIX))
    make(tmp_path, {"dodo.py": (CHECKOUT / "dodo.py").read_text().replace('doit_tasks("', f'doit_tasks({flags}"')})
    return tmp_path / ".setupsim"


def test_a_second_run_redoes_only_what_must_always_run(checkout):
    assert "launcher:greet" in ran(doit())
    assert ran(doit()) == ["pre-install:swatch", "install:swatch", "post-install:swatch", "setup"]
    before = stamps(checkout)
    assert "launcher:greet" in ran(doit("-a"))
    assert stamps(checkout)[checkout / "user/bin/greet"] != before[checkout / "user/bin/greet"]


def test_list_info_and_one_task(checkout):
    assert "launcher:greet" in doit("list", "--all") and "launcher:greet" not in doit("list")
    assert "does not exist yet" in doit("info", "launcher:greet", status=1)
    assert contents(checkout) == {}
    doit("launcher:greet")
    assert [path.name for path in (checkout / "user/bin").iterdir()] == ["greet"]
    assert "up-to-date" in doit("info", "launcher:greet")


@pytest.mark.parametrize("kind", ["thread", "process"])
def test_in_parallel(checkout, kind):
    doit()
    expected = contents(checkout)
    shutil.rmtree(checkout)
    doit("-n", "2", "-P", kind)
    assert contents(checkout) == expected
    assert ran(doit()) == ["pre-install:swatch", "install:swatch", "post-install:swatch", "setup"]


def test_a_bad_info_file_fails_the_run_but_not_the_other_packages(checkout, tmp_path):
    package(tmp_path / SAMPLES.name / "bad", "(define")
    assert "bad/info.rkt:2:0: error" in doit(status=1) and (checkout / "user/bin/greet").exists()


@pytest.mark.parametrize("flags", [(), ("-n", "2")], ids=["serial", "processes"])
def test_a_users_own_tasks_with_racket(small, tmp_path, flags):
    generate = """(provide pre-installer) (define (pre-installer home dir)
        (with-output-to-file (build-path dir "n.rkt") #:exists 'truncate
          (lambda () (display "#lang racket/base 42"))))"""
    fields = """(define racket-launcher-names '("p")) (define racket-launcher-libraries '("n.rkt"))
                (define pre-install-collection "i.rkt")"""
    package(tmp_path / "p", fields, {"i.rkt": f"#lang racket/base {generate}"})
    dodo = f"""import setupsim
task_racket = setupsim.doit_tasks("--from", "p", "--racket", {str(small.racket)!r}, "-K")
def task_use():
    return {{"actions": [".setupsim/user/bin/p > answer"], "task_dep": ["launcher:p"]}}
"""
    make(tmp_path, {"dodo.py": dodo})
    doit(*flags)
    bytecode = tmp_path / ".setupsim/user/pkgs/p/compiled/n_rkt.zo"
    assert (tmp_path / "answer").read_text() == "42\n" and bytecode.exists()
    assert "delete <user-pkgs>/p/compiled/n_rkt.zo" in doit("clean", "--dry-run") and bytecode.exists()
    doit("clean")
    assert not bytecode.exists()


@pytest.mark.parametrize("flags", [(), ("-n", "2")], ids=["serial", "processes"])
def test_what_a_pre_installer_gives_rise_to_is_a_task(small, tmp_path, flags):
    generate = """#lang racket/base (require racket/file) (provide pre-installer)
        (define (pre-installer home dir)
          (make-directory* (build-path dir "sub"))
          (display-to-file "" (build-path dir "sub/data") #:exists 'truncate)
          (display-to-file "#lang info (define copy-shared-files '(\\"data\\"))" (build-path dir "sub/info.rkt")
                           #:exists 'truncate))"""
    package(tmp_path / "p", '(define pre-install-collection "i.rkt")', {"i.rkt": generate})
    dodo = f'import setupsim\ntask_all = setupsim.doit_tasks("--from", "p", "--racket", {str(small.racket)!r}, "-K")'
    make(tmp_path, {"dodo.py": dodo})
    assert "shared-file:data" not in doit("list", "--all")
    assert "shared-file:data" in ran(doit(*flags)) and (tmp_path / ".setupsim/user/share/data").exists()
