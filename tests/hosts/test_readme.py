"""The README's commands, as it gives them, in a copy of the project."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.conftest import require_packages
from tests.support.command import CHECKOUT, needs_unix
from tests.support.guides import code_blocks, follow

pytestmark = needs_unix("a shell")

FIRST_SCREEN, *EXAMPLES = code_blocks(CHECKOUT / "README.md")


@pytest.fixture
def clone(tmp_path):
    """It shares the environment that the tests run in, so nothing has to be installed again."""
    for name in "do", "dodo.py", "pyproject.toml":
        shutil.copy(CHECKOUT / name, tmp_path)
    shutil.copytree(CHECKOUT / "sample-collections", tmp_path / "sample-collections")
    return tmp_path


def shell(text, environment):
    done = subprocess.run(
        ["sh", "-ec", text], env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    assert done.returncode == 0 and "Warning" not in done.stdout, text + done.stdout
    return done.stdout


def tools_without_racket(folder):
    folder.mkdir()
    for name in "sh", "cat":
        (folder / name).symlink_to(shutil.which(name))
    (folder / "python3").symlink_to(os.path.realpath(sys.executable))
    return str(folder)


def first_screen(clone, environment):
    """Follow it up to the tests, which are what is running, and return the output of the suggested command."""
    (clone / ".venv").symlink_to(CHECKOUT / ".venv")
    plan, build, tests = FIRST_SCREEN[1].splitlines()
    assert tests.startswith("./do test ") and "./do test " in "".join(
        (CHECKOUT / "README.md").read_text().splitlines()[:35]
    )
    assert "Launchers" in shell(plan, environment) and not (clone / ".setupsim").exists()
    *_, last = shell(build, environment).splitlines()
    assert not re.search(r"(?m)^ +[+-] ", shell(plan, environment))
    assert last.startswith("Try: ")
    return shell(last.removeprefix("Try: "), environment)


@pytest.mark.own_job
def test_the_first_screen_without_a_racket(clone):
    environment = os.environ | {"PATH": tools_without_racket(clone / "tools")}
    assert first_screen(clone, environment).startswith("#!/bin/sh")


@pytest.mark.own_job
def test_the_first_screen_with_a_racket(clone, full):
    require_packages("racket-doc")
    environment = full.environment | {"PATH": f"{full.racket.parent}:{tools_without_racket(clone / 'tools')}"}
    assert first_screen(clone, environment) == "Hello, world\n"


def test_the_examples(clone, full, monkeypatch):
    require_packages("racket-doc")
    # The pip that comes with Python 3.11 uses a deprecated module itself.
    monkeypatch.setenv("PYTHONWARNINGS", os.environ["PYTHONWARNINGS"] + ",ignore:pkg_resources is deprecated")
    printed = follow(EXAMPLES, full, clone)
    assert "Hello, doit\n" in printed and "1 passed" in printed and printed.endswith("Hello, world\n")
