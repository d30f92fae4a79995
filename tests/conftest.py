import os
import shutil
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from setupsim.model.releases import Release
from tests.support.command import FOR_LINUX, Target
from tests.support.installations import SYSTEM_RACKET, Disposable, merge, original
from tests.support.tiers import LONG, REPEATS, SLOW
from tests.support.trees import make
from tests.support.views import server_port, user, view  # noqa: F401

PACKAGES = "racket-index", "racket-doc", "pict-lib", "compiler-lib", "rackunit-lib", "typed-racket-lib"

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")
# A shell's background job ignores Ctrl-C, and would pass that on to the commands that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")
    parser.addoption("--slow", action="store_true", help="run the second tier of tests, in place of the first")
    parser.addoption("--thorough", action="store_true", help="also run the longest tests, and repeat some")


def pytest_collection_modifyitems(config, items):
    are_named = config.args_source == config.ArgsSource.ARGS or config.getoption("keyword")

    def is_wanted(item):
        if item.get_closest_marker("own_job"):
            return any(item.path.name in argument for argument in config.args)
        if item.nodeid.endswith(REPEATS + LONG):
            return config.getoption("--thorough")
        return are_named or item.nodeid.removeprefix("tests/").startswith(SLOW) == config.getoption("--slow")

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips") and not item.get_closest_marker("host_dependent"):
        report.outcome, report.longrepr = "failed", f"skipped, with --no-skips: {report.longrepr}"
    return report


def require_packages(*names):
    if not SYSTEM_RACKET:
        pytest.skip("needs Racket, on PATH or in SETUPSIM_TEST_RACKET")
    if missing := original().lacks(*names):
        pytest.skip(f"needs the Racket package {', '.join(missing)}")


@pytest.fixture
def pose_as(monkeypatch):
    """Makes setupsim take whichever Racket it meets for another release."""
    has, is_unknown = Release.has, Release.is_unknown.fget

    def pose(version):
        monkeypatch.setattr(Release, "has", lambda self, fact: has(Release(version), fact))
        monkeypatch.setattr(Release, "is_unknown", property(lambda self: is_unknown(Release(version))))
        monkeypatch.setenv("PLT_POSING_AS", version)  # so that no cached plan is reused

    return pose


@pytest.fixture(autouse=True)
def isolated(tmp_path, tmp_path_factory, monkeypatch):
    """No test sees the user's own files, and none can reach the machine's Racket by accident."""
    for name in [name for name in os.environ if name.startswith(("PLT", "XDG_", "SOURCE_DATE", "SETUPSIM_BYTECODE"))]:
        monkeypatch.delenv(name)
    guard = tmp_path_factory.getbasetemp() / "guard"
    refusal = "echo tests must name a disposable Racket >&2\nexit 1\n"
    make(guard, {"racket": f"#!/bin/sh\n{refusal}", "racket.cmd": f"@echo off\n{refusal}"})
    (guard / "racket").chmod(0o755)
    monkeypatch.setenv("PATH", f"{guard}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONWARNINGS", "error::DeprecationWarning")  # as pyproject.toml has it for this process
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("PLTADDONDIR", str(tmp_path / "home/addon"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """Makes an installation once for each worker, since runs on one take turns. Tests change only their user scope."""

    def get(name, **kinds):
        require_packages(*("base", "scribble-lib", "racket-index") if kinds.get("packages") else ())
        base = tmp_path_factory.getbasetemp()
        elsewhere = os.environ.get("SETUPSIM_TEST_INSTALLATIONS")
        root = (Path(elsewhere, base.name) if elsewhere else base) / name
        if not (root / "etc/config.rktd").exists():
            Disposable.create(root, **kinds)
        return root

    return get


class Installation(Disposable, Target):
    def __init__(self, root, home):
        Disposable.__init__(self, root, home)
        Target.__init__(self, "--racket", self.racket)


@pytest.fixture
def new_installation(shared, tmp_path, monkeypatch):
    """Makes a copy that a test may do anything to. setupsim gets the home of the one made last."""
    require_packages()
    roots = []

    def create(name="racket", *, packages=False, split=False):
        root = tmp_path / name
        template = shared("distribution", packages=True) if packages else shared("core")
        if split:
            Disposable.create(root, split=True)
        else:
            for folder in "bin", "collects", "etc", "lib", "share":
                merge(template / folder, root / folder)
        roots.append(root)
        installation = Installation(root, root / "home")
        monkeypatch.setenv("HOME", str(installation.home))
        monkeypatch.setenv("PLTADDONDIR", str(installation.home / "addon"))
        return installation

    yield create
    for root in roots:
        shutil.rmtree(root, ignore_errors=True)


@pytest.fixture
def core(new_installation):
    """Racket with its core collections and no packages."""
    return new_installation()


@pytest.fixture
def small(shared, tmp_path):
    """The shared core installation, with a user scope of this test's own. Run it with --avoid-main."""
    return Installation(shared("core"), tmp_path / "home")


@pytest.fixture
def full(shared, tmp_path):
    """The same with the documentation builder, Racket's own manuals, raco's commands, and Typed Racket.

    The builder looks at every manual that there is, so the rest of the distribution would only cost time.
    """
    return Installation(shared("full", packages=PACKAGES, manuals=True), tmp_path / "home")


@pytest.fixture
def distribution(shared, tmp_path):
    """The same with all of its packages, and no rendered manual."""
    return Installation(shared("distribution", packages=True), tmp_path / "home")


class Sandbox(Target):
    def __init__(self, directory, *where):
        self.sources, self.prefix = directory / "sources", directory / "sandbox"
        self.user, self.main = self.prefix / "user", self.prefix / "main"
        self.sources.mkdir(parents=True, exist_ok=True)
        super().__init__("--from", self.sources, "--prefix", self.prefix, *where)


@pytest.fixture
def sandbox(tmp_path):
    """Takes its packages from `sources`, and has no Racket."""
    return Sandbox(tmp_path, "--no-racket", *FOR_LINUX)
