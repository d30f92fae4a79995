"""The store gives back the latest entry of each variant, and keeps within its size."""

import os
import tempfile

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from setupsim.fs.store import Store
from tests.support.trees import files_in, make

KINDS = "v1", "manuals-1", "third-1"
KEYS = "a" * 40, "b" * 40
PUTS = st.tuples(st.sampled_from(KINDS), st.sampled_from(KEYS), st.sampled_from(KEYS), st.binary(max_size=9))


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(PUTS, max_size=10))
def test_any_puts(tmp_path, puts):
    directory, latest = tempfile.mkdtemp(dir=tmp_path), {}
    for kind, key, variant, data in puts:
        Store(directory, 1).put(kind, key, variant, data)
        latest.setdefault((kind, key), {})[variant] = data
    for place in ((kind, key) for kind in KINDS for key in KEYS):
        assert sorted(data for _, data in Store(directory, 1).get(*place)) == sorted(latest.get(place, {}).values())


def test_the_longest_unused_go_first_and_other_files_stay(tmp_path):
    store = Store(str(make(tmp_path / "kept", {"v1/aa/notes/mine": bytes(2 * 10**6)})), 1)
    for number, kind in enumerate(KINDS):
        store.put(kind, KEYS[0], KEYS[0], bytes(400_000))
        os.utime(store.get(kind, KEYS[0])[0].name, (number, number))
    store.mark_used(store.get("v1", KEYS[0])[0].name)
    store.trim()
    assert [len(store.get(kind, KEYS[0])) for kind in KINDS] == [1, 0, 1] and len(
        list(files_in(tmp_path / "kept"))
    ) == 3


def test_a_folder_that_cannot_be_written_is_a_problem_and_a_miss(tmp_path):
    store = Store(str(make(tmp_path, {"kept": "a file"}) / "kept"), 1)
    store.put("v1", KEYS[0], KEYS[0], b"")
    assert store.problem.code == "not-writable" and store.get("v1", KEYS[0]) == []
