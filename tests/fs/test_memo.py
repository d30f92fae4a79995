"""A cached result is what recomputing it would give, whatever has happened to the files."""

import os
import shutil
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from setupsim.fs import disk as disk_module
from setupsim.fs.cache import Cache
from setupsim.fs.cached_results import CachedResults
from setupsim.fs.disk import Disk
from setupsim.fs.memo import memoised
from setupsim.fs.observations import FILE
from tests.support.trees import make

NAMES = st.sampled_from(["a/x", "a/y", "b/x", "b/deep/z"])
EVENTS = st.one_of(
    st.tuples(st.just("write"), NAMES, st.integers(0, 2)),
    st.tuples(st.just("delete"), NAMES),
    st.tuples(st.sampled_from(["ask", "ask", "next process", "empty the cache", "swap folders"])),
)


class Project:
    """Sums up two folders, with a cached result for each, and one for the whole."""

    def __init__(self, top):
        self.top, self.calls = top, []
        self.start()

    def start(self):
        self.cache = Cache(str(self.top / "cache"))
        self.cached = CachedResults(self.cache.database, "test", "request")

    def ask(self, is_saved=True):
        self.cached.refresh()
        disk = Disk(self.cache, self.cached)

        def folder(path):
            self.calls.append(os.path.basename(path))
            names = disk.entries(path).items()
            below = {name: os.path.join(path, name) for name, _ in names}
            return {name: disk.digest(below[name]) if kind == FILE else part(below[name]) for name, kind in names}

        def part(path):
            return disk.memo.get_or_compute(path, None, lambda: folder(path)).value

        def whole():
            self.calls.append("whole")
            return [part(str(self.top / name)) for name in "ab"]

        answer = disk.memo.get_or_compute("whole", None, whole, is_saved=is_saved).value
        self.cache.save(self.cached)
        return answer

    def afresh(self):
        other = Project(self.top)
        other.cache, other.cached = Cache(), CachedResults()
        return other.ask()


@pytest.fixture
def settled(monkeypatch):
    """Every file counts as old enough, so each write here must give it another size."""
    monkeypatch.setattr(disk_module, "is_old", lambda signature, now: True)


@pytest.fixture
def project(tmp_path, settled):
    project = Project(make(tmp_path, {"a/x": "1", "b/x": "2"}))
    project.ask()
    project.calls.clear()
    return project


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(EVENTS, max_size=14), st.booleans())
def test_any_history(tmp_path, events, is_saved):
    project = Project(make(Path(tempfile.mkdtemp(dir=tmp_path)), {"a/x": "", "b/x": ""}))
    top = project.top
    for event in [*events, ("ask",)]:
        match event:
            case "write", name, value:
                make(top, {name: str(value)})
            case "delete", name:
                (top / name).unlink(missing_ok=True)
            case ("swap folders",):
                for old, new in ("a", "c"), ("b", "a"), ("c", "b"):
                    (top / old).rename(top / new)
            case ("next process",):
                project.start()
            case ("empty the cache",):
                shutil.rmtree(top / "cache", ignore_errors=True)
            case _:
                assert project.ask(is_saved) == project.afresh()


def test_only_what_rests_on_a_change_is_worked_out_again(project):
    project.start()
    project.ask()
    assert project.calls == []
    make(project.top, {"a/x": "longer"})
    project.ask()
    assert project.calls == ["whole", "a"]


def test_a_result_that_does_not_last_is_not_kept_but_its_reads_count(tmp_path, settled):
    file, cached, calls = str(make(tmp_path, {"f": "1"}) / "f"), CachedResults(), []

    def ask():
        cached.refresh()
        disk = Disk(Cache(), cached)

        def inner():
            return disk.memo.get_or_compute(
                "inner", None, lambda: calls.append(1) or disk.read(file), lambda value: False
            ).value

        return disk.memo.get_or_compute("outer", None, inner).value

    assert (ask(), ask(), len(calls)) == (b"1", b"1", 1)
    make(tmp_path, {"f": "22"})
    assert ask() == b"22"


def test_a_recorded_answer_counts_as_read_for_each_who_gets_it(tmp_path, settled):
    file, cached = str(make(tmp_path, {"f": "1"}) / "f"), CachedResults()
    disk = Disk(Cache(), cached)
    read = disk.memo.recorded(disk.read)
    for name in "first", "second":
        disk.memo.get_or_compute(name, None, lambda: read(file))
    assert cached.recall("second", None).value == b"1" and not cached.recall("second", "other inputs")
    make(tmp_path, {"f": "22"})
    assert cached.refresh() and not cached.recall("first", None) and not cached.recall("second", None)


def test_what_is_kept_of_deleted_projects_goes(tmp_path, settled):
    sizes = []
    for number in range(100):
        top = make(tmp_path / f"project{number}", {f"a/{name}": "text" for name in range(30)})
        cache = Cache(str(tmp_path / "cache"))
        disk = Disk(cache, CachedResults(cache.database, "test", str(number)))
        disk.memo.get_or_compute(
            "all", None, lambda disk=disk, top=top: [disk.digest(str(path)) for path in top.glob("a/*")]
        )
        cache.save(disk.cached)
        shutil.rmtree(top)
        sizes.append((tmp_path / "cache/cache.sqlite").stat().st_size)
    assert sizes[-1] < 1.2 * sizes[40]


def test_looking_ahead(tmp_path):
    make(tmp_path, {"source/f": "copied", "box/gone": "", "box/stays": ""})
    box, disk = str(tmp_path / "box"), Disk(Cache())
    copy, given_content, gone = (os.path.join(box, name) for name in ("copy", "given", "gone"))
    disk.expect(box, {copy: str(tmp_path / "source"), given_content: b"text", gone: None})
    assert list(disk.entries(box)) == ["copy", "given", "stays"] and disk.exists_now(gone) and not disk.exists(gone)
    assert (disk.read(os.path.join(copy, "f")), disk.read(given_content)) == (b"copied", b"text")
    assert sorted(os.listdir(box)) == ["gone", "stays"]


def test_a_memoised_function_is_keyed_on_its_arguments_and_follows_its_inputs(tmp_path):
    calls = []

    @memoised(version="version")
    def read(owner, name):
        calls.append(name)
        return owner.disk.read(str(tmp_path / name))

    def owner(version=1, namespace="first"):
        disk = Disk(Cache(), cached)
        return SimpleNamespace(disk=disk, memo=disk.memo, memo_namespace=namespace, version=version)

    cached = CachedResults()
    for name in "ab":
        (tmp_path / name).write_text(name)
    assert [read(owner(), name) for name in "abab"] == [b"a", b"b", b"a", b"b"]
    assert calls == ["a", "b"]

    read(owner(namespace="second"), "a")
    read(owner(), "a")
    assert calls == ["a", "b", "a"]

    read(owner(version=2), "b")
    assert calls == ["a", "b", "a", "b"]

    (tmp_path / "a").write_text("edited")
    cached.refresh()
    assert read(owner(), "a") == b"edited"
