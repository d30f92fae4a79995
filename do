#!/usr/bin/env python3
"""Makes .venv if need be, and runs one of these. On Windows, write `do` for `./do`.

./do [ARGUMENTS]                doit, which sets up the samples
./do plan                       what that would do
./do test [ARGUMENTS]           pytest, on the first tier of tests or on those that are named
./do test-slow [ARGUMENTS]      the second tier: slow end-to-end tests
./do test-quick [ARGUMENTS]     the tests of the core, in under a minute
./do test-caseless [ARGUMENTS]  the tests of file steps and of sandboxes, on a disk that ignores case
./do test-wine [ARGUMENTS]      `do test`, with a Windows Python under Wine
./do lint                       ruff, import-linter and mypy
./do benchmark [ARGUMENTS]      setupsim against raco setup and raco make
"""

from __future__ import annotations  # so that an older Python gets as far as saying that it is too old

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

VENV = Path(".venv")
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
REQUIREMENTS = {"main": ".", "test": ".[test]", "dev": ".[dev]"}  # each includes those before it
QUICK_TESTS = [
    "tests/core/notation",
    "tests/fs/test_database.py",
    "tests/fs/test_deleting.py",
    "tests/fs/test_memo.py",
    "tests/fs/test_store.py",
    "tests/model/test_info.py",
    "tests/report",
    "tests/steps/compile/test_judging.py",
    "tests/steps/compile/test_schedule.py",
    "tests/frontends/cli/test_make.py",
    "tests/test_promises.py",
]


def call(*command: str | Path, **variables: str) -> None:
    try:
        status = subprocess.call(command, env={**os.environ, **variables})
    except OSError as error:
        sys.exit(f"{command[0]} cannot be run: {error.strerror}")
    if status:
        sys.exit(status)


def make_venv() -> None:
    """Python refuses to make one in a path with a colon, but it works once it is moved there."""
    python = os.environ.get("PYTHON", sys.executable)
    too_old = "setupsim needs Python 3.11 or later. Name one, as in: PYTHON=python3.13 ./do"
    call(python, "-c", f"import sys; sys.version_info >= (3, 11) or sys.exit({too_old!r})")
    if os.pathsep not in str(Path.cwd()):
        call(python, "-m", "venv", "--clear", VENV)
        return
    with tempfile.TemporaryDirectory(dir=plain_temporary_folder()) as folder:
        call(python, "-m", "venv", Path(folder, VENV))
        shutil.rmtree(VENV, ignore_errors=True)
        shutil.move(Path(folder, VENV), VENV)


def plain_temporary_folder() -> str:
    """pip puts folders below it into PYTHONPATH, where a colon would end them."""
    return "/tmp" if os.pathsep in tempfile.gettempdir() else tempfile.gettempdir()


def install(name: str) -> None:
    names = list(REQUIREMENTS)
    stamps = [VENV / f"installed-{each}" for each in names[names.index(name) :]]
    project = Path("pyproject.toml").read_bytes()
    if any(stamp.exists() and stamp.read_bytes() == project for stamp in stamps):
        return
    print("Installing into .venv ...", file=sys.stderr)
    if not PYTHON.exists() or subprocess.call([PYTHON, "-c", "import pip"], stderr=subprocess.DEVNULL):
        make_venv()
    pip = PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"
    call(*pip, "--editable", REQUIREMENTS[name], TMPDIR=plain_temporary_folder())
    call(PYTHON, "-m", "compileall", "-q", "setupsim")
    stamps[0].write_bytes(project)


def main() -> None:
    os.chdir(Path(__file__).parent)
    os.environ["PYTHONUTF8"] = "1"
    signal.signal(signal.SIGINT, lambda number, frame: None)  # Ctrl-C is for the program that is called
    command, *arguments = sys.argv[1:] or [""]
    if command in ("test", "test-slow"):
        install("test")
        if command == "test-slow":
            arguments.append("--slow")
        processes = str((os.cpu_count() or 1) + 1)  # tests also wait, as for a watch
        call(PYTHON, "-m", "pytest", "--numprocesses", processes, "--dist", "worksteal", *arguments)
    elif command == "test-quick":
        install("test")
        call(PYTHON, "-m", "pytest", "--numprocesses", "auto", "--dist", "worksteal", *QUICK_TESTS, *arguments)
    elif command in ("test-caseless", "test-wine"):
        install("test")
        call(PYTHON, "-m", f"tests.support.{command.removeprefix('test-')}", *arguments)
    elif command == "lint":
        install("dev")
        call(PYTHON, "-m", "ruff", "check", ".")
        call(PYTHON, "-m", "ruff", "format", "--check", ".")
        call(PYTHON.with_name("lint-imports"), "--no-cache", "--no-logo")
        call(PYTHON, "-m", "mypy")
    elif command == "benchmark":
        install("test")
        call(PYTHON, "-m", "benchmarks", *arguments)
    else:
        install("main")
        call(PYTHON, "-m", "doit", *sys.argv[1:])


main()
