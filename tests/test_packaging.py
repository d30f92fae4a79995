"""setupsim as users get it: installed, away from the checkout."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.conftest import require_packages
from tests.support.command import CHECKOUT, SAMPLES, needs
from tests.support.trees import make

OLDEST = CHECKOUT / "tests/oldest-dependencies.txt"
TEST = """
def test_greets(racket_setup):
    done = racket_setup.install("samples/greet")
    assert done.ok and done.launch("greet", "world").stdout == "Hello, world\\n"
"""
# pip's own settings, such as where its index is, may be in the real home.
PIP_ENVIRONMENT = dict(os.environ)


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_oldest_dependencies_are_the_lower_bounds():
    declared = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert [re.split("[,;]", line)[0].replace(">=", "==") for line in declared] == OLDEST.read_text().split()


@needs("git")
@pytest.mark.parametrize("way", ["wheel with the oldest dependencies", "git"])
def test_installed(full, tmp_path, way):
    require_packages("racket-doc")  # which the samples depend on
    project = tmp_path / "project"
    shutil.copytree(CHECKOUT / "setupsim", project / "setupsim", ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md":
        shutil.copy(CHECKOUT / name, project)
    if way == "git":
        identity = "-c", "user.name=test", "-c", "user.email=test@example.org"
        for command in ["init"], ["add", "."], [*identity, "commit", "-m", "test"]:
            call("git", *command, cwd=project)
        wanted = [f"git+{project.as_uri()}"]
    else:
        call(sys.executable, "-m", "build", project, env=PIP_ENVIRONMENT)
        wanted = [*project.glob("dist/*.whl")]
        if sys.version_info < (3, 15):  # the oldest cramjam has no wheel for a later one
            wanted += ["--constraint", OLDEST]
    call(sys.executable, "-m", "venv", "--without-pip", "env")
    scripts = Path("env/bin").absolute()
    call(sys.executable, "-m", "pip", "--python", scripts / "python", "install", "pytest", *wanted, env=PIP_ENVIRONMENT)
    shutil.rmtree(project)

    shutil.copytree(SAMPLES, "samples")
    make(
        tmp_path,
        {
            "test_greet.py": TEST,
            "dodo.py": 'import setupsim\ntask_setup = setupsim.doit_tasks("--from", "samples/greet", "-D")',
        },
    )
    environment = os.environ | {"PATH": f"{full.racket.parent}:/usr/bin:/bin"}
    samples = "--from", "samples", "--from-main", "samples/tone-core", "-D", "--exclude", "examples"
    call(scripts / "setupsim", "run", *samples, env=environment)
    assert call(".setupsim/user/bin/tone") == "440.0 Hz\n"
    call(scripts / "setupsim", "run", *samples, "--platform", "aarch64-macosx", "--prefix", "mac", env=environment)
    call(scripts / "python", "-m", "setupsim", "plan", *samples, "--html", "plan.html", env=environment)
    call(scripts / "setupsim", "check", "samples", env=environment)
    assert "1 passed" in call(scripts / "pytest", "test_greet.py", f"--basetemp={tmp_path}/base", env=environment)
    assert ".  tidy:user/launchers.rktd" in call(scripts / "doit", env=environment)
    (installed,) = tmp_path.glob("env/lib/*/site-packages/setupsim")
    assert (installed / "py.typed").exists() and (installed / "plan.schema.json").exists()
