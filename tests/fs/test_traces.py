"""Making a trace of a recorder's events, without Racket."""

import os
import time

import pytest

from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.fs.recording import Recording
from setupsim.fs.traces import NAMES, UNKNOWN, Trace, content_of, state_like
from setupsim.steps.test.log import TestLog
from tests.support.command import needs_unix
from tests.support.trees import make


def now():
    return Disk(Cache())


def recorded(*events):
    time.sleep(0.03)  # so that the files are older than the work
    recording = Recording()
    for operation, path, *rest in events:
        recording.add(operation, str(path), *map(str, rest))
    return recording


def afterwards(recording):
    return recording.trace_afterwards(now(), lambda path: False)


def test_each_look_notices_only_what_it_could_see(tmp_path):
    make(tmp_path, {"d/read": "1", "d/probed": "1"})
    folder = tmp_path / "d"
    events = ("read", folder / "read", "file"), ("probe", folder / "probed", "file"), ("list", folder, "folder")
    trace = afterwards(recorded(*events))
    assert trace.first_changed(now()) is None
    make(folder, {"read": "2", "probed": "2"})
    assert list(trace.changed(now())) == [str(folder / "read")]
    (folder / "probed").unlink()
    assert len(list(trace.changed(now()))) == 3


@pytest.mark.parametrize("change", ["rewrite", "delete", "swap the folder"])
@needs_unix("inodes")
def test_a_change_after_the_start_leaves_the_state_unknown(tmp_path, change):
    file = make(tmp_path, {"d/x": "1", "older/x": "2"}) / "d/x"
    recording = recorded(("read", file, "file", file.stat().st_ino))
    if change == "rewrite":
        file.write_text("1")
    elif change == "delete":
        file.unlink()
    else:
        file.parent.rename(tmp_path / "gone")
        (tmp_path / "older").rename(file.parent)
    assert afterwards(recording) == {str(file): UNKNOWN}


def test_only_what_it_created_in_the_temporary_folder_is_exempt(tmp_path, monkeypatch):
    temporary = make(tmp_path / "tmp", {"checkout/x": ""})
    monkeypatch.setenv("TMPDIR", str(temporary))

    def unknown_after_writing(name):
        recording = recorded(("write", temporary / name, "absent"))
        make(temporary, {name: ""})
        return UNKNOWN in afterwards(recording).values()

    assert not unknown_after_writing("rkttmp17981234561798123456789")
    assert unknown_after_writing("fixed-name") and unknown_after_writing("checkout/17981234561798123456789")


def test_a_listing_ignores_a_compiled_folder_only_while_it_holds_just_bytecode(tmp_path):
    trace = Trace({str(tmp_path): state_like(now(), str(tmp_path), NAMES)})
    make(tmp_path, {"compiled/a_rkt.zo": "", "compiled/drracket/a_rkt.dep": ""})
    assert not trace.first_changed(now())
    make(tmp_path, {"compiled/test.rkt": ""})
    assert trace.first_changed(now())


def test_the_states_of_earlier_releases_still_hold(tmp_path):
    make(tmp_path, {"d/a": "1", "d/compiled/a_rkt.zo": ""})
    stored = {
        "d": "names 2a978d99494e3a8b635237389cb9e9af56612ddf",
        "d/a": "356a192b7913b04c54574d18c28d46e6395428ab",
        "d/compiled": "folder",
        "b": "absent",
    }
    trace = Trace.from_json({os.path.normpath(tmp_path / name): state for name, state in stored.items()})
    assert not trace.first_changed(now()) and content_of(now(), str(tmp_path / "d/a")) == stored["d/a"]


def test_a_log_is_read_as_far_as_its_events_are_whole(tmp_path):
    log = TestLog(str(make(tmp_path, {"log": b"begin\x001\0\0/\0probe\0/x\0abs"}) / "log"))
    log.read_new_events()
    assert (log.processes_begun, log.paths) == (1, [])
    with open(log.file, "ab") as stream:
        stream.write(b"ent\0\0end\0\0\0\0")
    log.read_new_events()
    assert (log.processes_ended, log.paths) == (1, [os.path.normpath("/x")])
