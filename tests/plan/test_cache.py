"""A cache never hides a change."""

import os
import shutil
import subprocess
import sys
import time

import pytest

from setupsim.fs import database
from setupsim.plan import planner as planning
from setupsim.steps.compile.sources import SourceRules
from tests.support.installers import installer
from tests.support.trees import make, package, stamps

FLAGS = "-DiIK", "--avoid-main"
MODULE = "#lang racket/base\n"
FIELDS = """(define copy-shared-files '("data")) (define racket-launcher-names '("tool"))
            (define racket-launcher-flags (list (list (if (getenv "MODE") (getenv "MODE") "a"))))"""


def settle(racket):
    """Runs until the plan itself is cached, and shows that it is."""
    racket.run(*FLAGS)
    time.sleep(0.05)
    racket.run(*FLAGS)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planning, "make_plan", None)
        assert racket.plan(*FLAGS).pending == []


@pytest.fixture
def racket(core, tmp_path, monkeypatch):
    monkeypatch.setenv("PLT_INFO_ALLOW_VARS", "MODE")
    files = {"data": "1", "main.rkt": MODULE + '(require racket/include) (include "part") 1', "part": "1"}
    core.link(package(tmp_path / "p", FIELDS, files))
    settle(core)
    return core


def disguised(path, old, new):
    status = path.stat()
    path.write_bytes(path.read_bytes().replace(old, new))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert path.stat().st_size == status.st_size


def test_each_kind_of_change_is_seen(racket, tmp_path, monkeypatch):
    source = tmp_path / "p"
    changes = [
        (lambda: disguised(source / "main.rkt", b") 1", b") 2"), "compile:p"),
        (lambda: disguised(source / "part", b"1", b"2"), "compile:p"),
        (lambda: disguised(source / "data", b"1", b"2"), "shared-file:data"),
        (lambda: disguised(source / "info.rkt", b'"a"', b'"b"'), "launcher:tool"),
        (lambda: disguised(racket.user / "share/data", b"2", b"3"), "shared-file:data"),
        (lambda: (racket.user / "bin/tool").unlink(), "launcher:tool"),
        (lambda: (racket.user / "lib/launchers.rktd").unlink(), "receipt:user/launchers.rktd"),
        (lambda: (source / "compiled/main_rkt.zo").unlink(), "compile:p"),
        (lambda: os.truncate(source / "compiled/main_rkt.zo", 200), "compile:p"),
        (lambda: make(source, {"new/m.rkt": MODULE}), "compile:p"),
        (lambda: make(source, {"tool.desktop": "[Desktop Entry]"}), "launcher:tool"),
        (lambda: racket.link(package(tmp_path / "q")), "compile:q"),
        (lambda: monkeypatch.setenv("MODE", "c"), "launcher:tool"),
        (
            lambda: racket.configure(f'(compiled-file-roots . ("{tmp_path}/zo" same)) (installation-name . "other")'),
            None,
        ),
    ]
    for number, (change, expected) in enumerate(changes):
        change()
        plan = racket.plan(*FLAGS)
        assert expected in plan.pending if expected else "launcher:tool" not in plan.ids, number
        settle(racket)
        if number == 1:
            assert racket.run_racket("-l", "p").stdout == "2\n2\n"


def test_an_edit_during_a_run_is_seen_by_the_next(racket, tmp_path, monkeypatch):
    make_plan = planning.make_plan

    def decide_then_edit(*arguments):
        plan = make_plan(*arguments)
        disguised(tmp_path / "p/data", b"1", b"2")
        return plan

    shutil.rmtree(racket.home / ".cache")
    with monkeypatch.context() as patch:
        patch.setattr(planning, "make_plan", decide_then_edit)
        assert "nothing to do" in racket.run(*FLAGS).out
    assert racket.plan(*FLAGS).pending == ["shared-file:data"]


def test_a_new_racket_is_asked_again(racket, tmp_path):
    real = racket.racket.rename(racket.racket.with_name("real"))
    make(racket.root, {"bin/racket": f'#!/bin/sh\n{real} "$@" | sed \'s/probe("[0-9.]*"/probe("99.0"/\'\n'})
    racket.racket.chmod(0o755)
    (racket.user.parent / "99.0").symlink_to(racket.user)
    assert "built by" in racket.plan(*FLAGS)["compile:p"]["reason"]


def test_another_setupsims_cache_is_not_used(racket, monkeypatch, request):
    calls, make_plan = [], planning.make_plan
    monkeypatch.setattr(sys, "version", "another Python's")
    database.code_stamp.cache_clear()
    request.addfinalizer(database.code_stamp.cache_clear)
    monkeypatch.setattr(planning, "make_plan", lambda *arguments: calls.append(arguments) or make_plan(*arguments))
    assert racket.plan(*FLAGS).pending == [] and len(calls) == 1


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-9], lambda data: data[:40] + b"x" + data[41:]]
)
def test_a_damaged_cache_costs_only_time(racket, tmp_path, damage):
    files = [path for path in (racket.home / ".cache").rglob("*") if path.is_file()]
    for path in files:
        path.write_bytes(damage(path.read_bytes()))
    before = stamps(tmp_path)
    settle(racket)
    assert len(files) == 1 and stamps(tmp_path) == before


def test_a_plan_writes_no_cache_and_a_run_needs_none(small, tmp_path):
    small.link(package(tmp_path / "p"))
    small.plan(*FLAGS)
    assert not (small.home / ".cache").exists()
    make(small.home, {".cache": "a file in the way"})
    small.run(*FLAGS)


def test_an_edit_is_planned_from_its_own_collection_alone(racket, tmp_path, monkeypatch):
    racket.link(*(package(tmp_path / name, "", {"main.rkt": MODULE}) for name in "qr"))
    settle(racket)
    surveyed, group = [], SourceRules.group
    monkeypatch.setattr(SourceRules, "group", lambda self, name, rest: surveyed.append(name) or group(self, name, rest))
    make(tmp_path / "q", {"main.rkt": MODULE + "1", ".main.rkt.swp": ""})
    assert racket.plan(*FLAGS).pending == ["compile:q"] and surveyed == ["q"]
    package(tmp_path / "r", '(define version "2.0")')
    assert racket.plan(*FLAGS).pending == ["info-domain:user", "compile:q", "compile:r"] and "p" not in surveyed


def test_a_plan_with_a_pre_installer_is_kept_too(small, tmp_path):
    small.link(installer(tmp_path / "p", "(void)", kind="pre-install"))
    for _ in range(3):
        small.run("-DK", "--avoid-main")
        time.sleep(0.05)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planning, "make_plan", None)
        assert small.plan("-DK", "--avoid-main").pending[0] == "pre-install:p"


def test_with_nothing_to_do_no_info_file_or_source_is_opened(sandbox):
    package(sandbox.sources / "p", "", {"m.rkt": "#lang racket/base"})
    for _ in range(3):
        time.sleep(0.05)  # so that the files are old enough for a plan to be kept
        sandbox.run()
    spying = (
        "import sys; sys.addaudithook(lambda event, on: event == 'open' and print(on[0])); import setupsim.__main__"
    )
    said = subprocess.check_output([sys.executable, "-c", spying, "run", *sandbox.where], text=True)
    assert "nothing to do" in said and ".py" in said and ".rkt" not in said
