"""Manuals in the bytecode cache."""

import shutil
import subprocess

import pytest

from tests.support.manuals import FLAGS, indexed, manual
from tests.support.trees import files_in, make

CACHED = *FLAGS, "-I", "--bytecode-cache", "kept"


def pages(racket, top):
    files = (path for folder in (top / "left/doc", top / "right/doc", racket.user / "doc") for path in files_in(folder))
    return {path: path.read_bytes() for path in files if path.suffix in (".html", ".js", ".css", ".sxref")}


def next_job(racket, top):
    made = (top / name / folder for name in ("left", "right") for folder in ("doc", "compiled"))
    for folder in *made, racket.user / "doc", racket.home / ".cache":
        shutil.rmtree(folder)


def restored(outcome):
    return sorted(line.split()[1] for line in outcome.out.splitlines() if "restored from the bytecode cache" in line)


def test_a_second_job_at_the_same_paths(full, tmp_path, monkeypatch):
    reading = f'@(require racket/file) @(file->string "{make(tmp_path, {"data": "First"})}/data") @secref["vain"]'
    full.link(manual(tmp_path / "left", "right", reading), manual(tmp_path / "right", "left"))
    first = full.run(*CACHED)
    before, tags = pages(full, tmp_path), sorted(indexed(full).split())
    next_job(full, tmp_path)
    with monkeypatch.context() as patch:
        start = subprocess.Popen
        patch.setattr(subprocess, "Popen", lambda command, **more: _unless_a_worker(start, command, more))
        second = full.run(*CACHED)
    assert {"left:", "right:"} <= set(restored(second)) and second.err == first.err and "vain" in first.err
    assert pages(full, tmp_path) == before and sorted(indexed(full).split()) == tags
    assert full.plan(*CACHED).pending == [] and "rendering" not in full.raco_setup("-I", *FLAGS[:1], *FLAGS[2:]).stdout

    next_job(full, tmp_path)
    make(tmp_path, {"data": "Second"})
    assert "left:" not in restored(full.run(*CACHED))
    assert "Second" in (tmp_path / "left/doc/left/index.html").read_text()


def _unless_a_worker(start, command, options):
    if any(str(word).endswith("worker.rkt") for word in command):
        pytest.fail("Racket was set to work")
    return start(command, **options)


def test_what_it_links_to_and_where_it_is_are_inputs_and_damage_is_a_miss(full, tmp_path):
    flags = "-iIK", "--avoid-main", "--bytecode-cache", "kept", "left", "right"
    left, right = manual(tmp_path / "left", "right"), manual(tmp_path / "right", "left")
    full.link(left, right)
    full.run(*flags)
    next_job(full, tmp_path)
    make(right, {"right.scrbl": (right / "right.scrbl").read_text().partition("@defthing")[0]})
    outcome = full.run(*flags)
    assert "undefined tag" in outcome.err and "doc=right&amp;rel=" not in (left / "doc/left/index.html").read_text()

    next_job(full, tmp_path)
    for entry in files_in(tmp_path / "kept/manuals-1"):
        entry.write_bytes(entry.read_bytes()[:-40])
    full.unlink_user_packages()
    full.link(left, shutil.move(right, tmp_path / "moved/right"))
    assert restored(full.run(*flags)) == [] and (tmp_path / "moved/right/doc/right/index.html").exists()
