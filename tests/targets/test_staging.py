import os
import re
import subprocess
from pathlib import Path

import pytest

from tests.conftest import Sandbox
from tests.support.command import SAMPLES, Target, needs
from tests.support.installers import installer
from tests.support.native import CORE, build
from tests.support.trees import changed, contents, files_in, make, package, stamps

MODULE = "#lang racket/base\n"


def final(stage):
    return sorted(f"/{name}" for name in contents(stage))


def assert_never_names(stage):
    assert [path for path in files_in(stage) if stage.name.encode() in path.read_bytes()] == []


def test_the_full_distributions_file_steps(new_installation, tmp_path, monkeypatch):
    racket = new_installation(packages=True)
    racket.link(package(tmp_path / "p", """(define move-shared-files '("d"))""", {"d/x": "x"}), main=True)
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1000000000")
    stages = tmp_path / "first-stage", tmp_path / "second-stage"
    before = stamps(tmp_path)
    racket.run_as_planned(tmp_path, "-nDiIK", "--destdir", stages[0])
    racket.run("-nDiIK", "--destdir", stages[1], "--manifest", tmp_path / "manifest")
    outside = {path for path in changed(before, stamps(tmp_path)) if not any(map(path.is_relative_to, stages))}
    assert outside == {tmp_path / "manifest"} and os.listdir(racket.home) == []
    assert contents(stages[0]) == contents(stages[1])
    assert_never_names(stages[0])
    assert (tmp_path / "manifest").read_text().splitlines() == final(stages[0])
    assert {path.stat().st_mtime for path in stages[0].rglob("*")} == {1000000000}

    racket.run("-nDiIK")

    def content(path):
        """A moved file may be an only copy, so only a stage, which copies it, has its digests."""
        return re.sub(rb';; setupsim contents 1 \["#\\"d\\"".*', b"", path.read_bytes())

    live = map(Path, final(stages[0]))
    assert [path for path in live if content(path) != content(stages[0] / path.relative_to("/"))] == []


def test_bytecode_is_staged_and_installers_are_deferred(small, tmp_path, monkeypatch):
    files = {
        "main.rkt": MODULE + '(require "old.rkt")',
        "old.rkt": MODULE,
        "i.rkt": MODULE + "(provide installer) (define installer exit)",
    }
    source = package(tmp_path / "p", '(define install-collection "i.rkt")', files)
    small.link(source)
    small.run("-iDK", "--avoid-main")
    make(source, {"main.rkt": files["main.rkt"] + "42", "new.rkt": MODULE})
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1000000000")
    stage, before = tmp_path / "the-stage", stamps(tmp_path)
    flags = "-DK", "--destdir", stage, "p"
    assert small.plan(*flags)["install:p"]["deferred"]
    assert "install p: deferred" in small.run(*flags, "--manifest", stage / "manifest").out
    assert all(path.is_relative_to(stage) for path in changed(before, stamps(tmp_path)))
    listed = (stage / "manifest").read_text().splitlines()
    (stage / "manifest").unlink()
    assert listed == final(stage) and sum(name.endswith(".zo") for name in listed) == 5
    assert_never_names(stage)
    assert small.plan(*flags).pending == []

    subprocess.run(["cp", "-Rp", f"{stage}{tmp_path}/.", tmp_path], check=True)
    assert small.run_racket("-l", "p").stdout == "42\n"
    assert all("touched" in note for note in small.plan("-iDK", "p")["compile:p"]["notes"])


@needs("clang")
def test_a_staged_sandbox_works_once_it_is_in_place(small, tmp_path):
    sandbox, stage = Sandbox(tmp_path, *small.where), tmp_path / "the-stage"
    fields = """(define racket-launcher-names '("p")) (define racket-launcher-libraries '("main.rkt"))
                (define move-foreign-libs '("x.so"))"""
    source = package(sandbox.sources / "p", fields, {"main.rkt": MODULE + '(require "n.rkt")', "n.rkt": MODULE + "42"})
    build(source / "x.so", CORE, "-Wl,-rpath,$ORIGIN")
    sandbox.run_as_planned(tmp_path, "--destdir", stage)
    assert not sandbox.prefix.exists()
    assert_never_names(stage)
    (stage / sandbox.prefix.relative_to("/")).rename(sandbox.prefix)
    assert subprocess.check_output([sandbox.user / "bin/p"]) == b"42\n" and sandbox.plan().pending == []


def test_manuals_are_deferred(full, tmp_path):
    plan = Target(*full.where, "--from", SAMPLES, "--destdir", tmp_path / "stage").plan()
    assert plan["doc:greet"]["deferred"] and plan["doc:swatch-credits"]["status"] == "run"


def test_a_manifest_lists_fresh_files_too(sandbox, tmp_path):
    package(sandbox.sources / "p", """(define copy-shared-files '("d"))""", {"d/x": ""})
    sandbox.run()
    sandbox.run("--manifest", "manifest")
    assert (tmp_path / "manifest").read_text().splitlines() == sorted(map(str, files_in(sandbox.prefix)))


def test_a_manifest_lists_what_was_compiled_of_other_packages(small, tmp_path):
    hen = package(tmp_path / "hen", files={"low.rkt": MODULE, "main.rkt": MODULE + "(require egg)"})
    small.link(hen, package(tmp_path / "egg", files={"main.rkt": MODULE + "(require hen/low)"}))
    for _ in range(2):
        small.run("-DK", "--destdir", "stage", "--manifest", "manifest", "hen")
        listed = (tmp_path / "manifest").read_text().splitlines()
        assert listed == final(tmp_path / "stage") and f"{tmp_path}/egg/compiled/main_rkt.zo" in listed


def test_a_module_that_awaits_a_pre_installer_is_only_missing(small, tmp_path):
    files = {"a.rkt": '(require "table.rkt")', "b.rkt": '(require racket/include) (include "part.rktl")', "c.rkt": ""}
    source = make(installer(tmp_path / "p", "1", kind="pre-install"), {name: MODULE + files[name] for name in files})
    small.link(source, package(tmp_path / "q", files={"main.rkt": MODULE + "(require p/table)"}))
    flags = "-DK", "--destdir", "stage", "p", "q"
    warnings = small.run(*flags).err
    assert warnings.count("[awaited-file]") == 3 and warnings.count("[not-staged]") == 1
    assert f"{source}/compiled/c_rkt.zo" in final(tmp_path / "stage")
    make(source, {"c.rkt": MODULE + "(oops)"})
    assert "oops: unbound identifier [compile-error]" in small.fail(*flags)


@pytest.mark.parametrize(
    ("root", "folder"), [("{top}/root", "{top}/root{top}/p"), ("zo/@(version)", "{top}/p/zo/{version}")]
)
def test_bytecode_is_staged_where_the_first_root_will_have_it(small, tmp_path, monkeypatch, root, folder):
    files = {"main.rkt": MODULE + '(require "n.rkt")', "n.rkt": MODULE + "42"}
    small.link(package(tmp_path / "p", files=files))
    monkeypatch.setenv("PLTCOMPILEDROOTS", root.format(top=tmp_path) + ":")
    flags = "-DK", "--avoid-main", "--destdir", "stage", "p"
    small.run(*flags)
    folders = {os.path.dirname(path) for path in final(tmp_path / "stage") if path.endswith(".zo")}
    assert folders == {folder.format(top=tmp_path, version=small.user.name) + "/compiled"}
    assert small.plan(*flags).pending == []
    subprocess.run(["cp", "-Rp", f"stage{tmp_path}/.", tmp_path], check=True)
    assert small.plan("-DK", "--avoid-main", "p").pending == []
