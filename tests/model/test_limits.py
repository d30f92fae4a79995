"""What is absurdly large gets a clear refusal, and no more processes are started than may run."""

import os

import pytest

from setupsim.model.processors import default_jobs
from tests.support.command import cli, needs_unix
from tests.support.trees import make, package


def doubled(element, times):
    return f"(define a0 '({element}))" + "".join(f"(define a{n + 1} (append a{n} a{n}))" for n in range(times))


@pytest.mark.parametrize(
    "fields",
    [
        doubled("1", 60),
        doubled('("p.scrbl")', 14) + "(define scribblings a14)",
        doubled('"p.scrbl"', 14) + "(define copy-shared-files a14)",
    ],
)
def test_a_list_that_doubles(tmp_path, fields):
    outcome = cli("check", package(tmp_path / "p", fields, {"p.scrbl": ""}))
    assert outcome.status == 1 and "info.rkt:2:" in outcome.out and "[limit]" in outcome.out


@needs_unix("paths this long")
def test_folders_nested_a_thousand_deep(sandbox):
    folder = package(sandbox.sources / "p")
    for _ in range(1100):
        (folder := folder / "d").mkdir()
    assert "nested deeper than the limit" in sandbox.fail() and "nested deeper" in cli("check", sandbox.sources).out
    while folder.name == "d":
        folder.rmdir()
        folder = folder.parent


@pytest.mark.parametrize(
    ("groups", "files", "most"),
    [
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("3:cpu,cpuacct:/x", {"cpu,cpuacct/cpu.cfs_quota_us": "200000", "cpu,cpuacct/cpu.cfs_period_us": "100000"}, 2),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 5),
    ],
)
def test_the_default_number_of_jobs(tmp_path, monkeypatch, groups, files, most):
    """The control groups and the five allowed processors are simulated."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: set(range(5)), raising=False)
    make(make(tmp_path, {"proc/self/cgroup": groups}) / "sys/fs/cgroup", files)
    assert default_jobs(str(tmp_path)) == most
