"""Nothing is deleted unless setup made it and can make it again, or the same content exists elsewhere."""

import pytest

from setupsim.engine.cache import Cache
from setupsim.engine.disk import Disk
from setupsim.engine.trees import contents
from setupsim.execution.files import Files
from setupsim.values.effects import Grounds, Twin
from tests.support.modules import FLAGS, MODULE
from tests.support.trees import files_in, make, package


@pytest.mark.parametrize("grounds", [Grounds.BYTECODE, Grounds.TEMPORARY, Grounds.RECORD, Grounds.MANUAL])
def test_grounds_that_do_not_hold(tmp_path, grounds):
    make(tmp_path, {"notes/thesis.txt": "precious"})
    for name in "notes", "notes/thesis.txt":
        with pytest.raises(OSError, match="It is kept"):
            Files.within(str(tmp_path)).delete(str(tmp_path / name), grounds)
    assert (tmp_path / "notes/thesis.txt").exists()


def test_a_twin_must_be_whole(tmp_path):
    make(tmp_path, {"source/a": "a", "source/b": "b", "copy/a": "a"})
    source = str(tmp_path / "source")
    twin = Twin(str(tmp_path / "copy"), contents(Disk(Cache()), source))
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
