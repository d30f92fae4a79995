"""Nothing is deleted unless setup made it and can make it again, or the same content exists elsewhere."""

import pytest

from setupsim.core.effects import MovedTo, Replaceable
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.fs.trees import contents
from setupsim.fs.writing import Files
from tests.support.command import cli
from tests.support.modules import FLAGS, MODULE
from tests.support.trees import files_in, make, package

FILES_ONLY = "-nDiIK", "--avoid-main"


@pytest.mark.parametrize("proof", [Replaceable.BYTECODE, Replaceable.TEMPORARY, Replaceable.RECORD, Replaceable.MANUAL])
def test_grounds_that_do_not_hold(tmp_path, proof):
    make(tmp_path, {"notes/thesis.txt": "precious"})
    for name in "notes", "notes/thesis.txt":
        with pytest.raises(OSError, match="It is kept"):
            Files.within(str(tmp_path)).delete(str(tmp_path / name), proof)
    assert (tmp_path / "notes/thesis.txt").exists()


def test_a_twin_must_be_whole(tmp_path):
    make(tmp_path, {"source/a": "a", "source/b": "b", "copy/a": "a"})
    source = str(tmp_path / "source")
    twin = MovedTo(str(tmp_path / "copy"), contents(Disk(Cache()), source))
    with pytest.raises(OSError, match="is not whole"):
        Files.within(str(tmp_path)).delete(source, twin)
    make(tmp_path, {"copy/b": "b"})
    Files.within(str(tmp_path)).delete(source, twin)
    assert not (tmp_path / "source").exists()


def test_trimming_the_bytecode_cache_leaves_a_users_files(small, tmp_path, monkeypatch):
    own = {"v1/ab/notes/todo.txt": "x", "v1/plan.txt": "x", "manuals-1/ab/cd/e": "x", "readme": "x"}
    make(tmp_path / "kept", own)
    small.link(package(tmp_path / "p", "", {"m.rkt": MODULE}))
    monkeypatch.setenv("SETUPSIM_BYTECODE_CACHE_SIZE", "0")
    assert "2 misses" in small.run(*FLAGS, "--bytecode-cache", "kept").out
    assert set(files_in(tmp_path / "kept")) == {tmp_path / "kept" / name for name in own}


def test_a_file_that_was_added_to_an_installed_folder_stays(small, tmp_path):
    source = package(tmp_path / "p", """(define copy-shared-files '("data"))""", {"data/a": "1", "data/b": "1b"})
    small.link(source)
    small.run(*FILES_ONLY)
    data = make(small.user / "share/data", {"notes.txt": "mine", "a": "edited"})
    (source / "data/b").unlink()
    plan = small.run_as_planned(tmp_path, *FILES_ONLY)
    (aside,) = small.user.glob("share/data.kept-*/a")
    assert (aside.read_text(), (data / "a").read_text(), (data / "notes.txt").read_text()) == ("edited", "1", "mine")
    assert data / "b" in plan.paths("deletes") and any(str(aside) in each["message"] for each in plan.diagnostics)
    package(source)
    assert "notes.txt" in small.run(*FILES_ONLY).err and list(files_in(data)) == [data / "notes.txt"]


def test_bytecode_without_a_source_is_named_when_it_goes_and_its_namesakes_stay(small, tmp_path):
    source = package(tmp_path / "p", "", {"m.rkt": MODULE})
    assert cli("make", *small.where, source).status == 0
    (source / "m.rkt").unlink()
    make(source, {"compiled/notes_rkt.zo": "no bytecode", "compiled/notes_rkt.dep": "no record"})
    outcome = cli("make", *small.where, source)
    assert "m_rkt.zo: its source is gone" in outcome.out + outcome.err and not (source / "compiled/m_rkt.zo").exists()
    assert {b"no bytecode", b"no record"} <= {path.read_bytes() for path in files_in(source)}


def test_a_manual_that_raco_moved_out_of_a_renamed_package_stays(core, tmp_path):
    make(core.root, {"doc/kite/index.html": "the only manual", "doc/kite/synced.rktd": ""})
    make(core.root, {"collects/setup/scribble.rkt": MODULE})  # manuals are only tidied where there is a builder
    assert "doc/kite/index.html" in core.run("-nxiIK", "--only", "--tidy", "--sync-docs-only").err
    assert (core.root / "doc/kite/index.html").exists()
