"""Snapshots of trees, and their differences."""

import os

from setupsim.core.snapshots import Changes, diff, rewritten
from setupsim.fs.trees import snapshot
from tests.support.command import needs_unix
from tests.support.trees import make


def relative(paths, root):
    return tuple(os.path.relpath(path, root) for path in paths)


@needs_unix("links and modes")
def test_a_change_is_one_of_kind_content_or_mode(tmp_path):
    root = make(tmp_path / "t", dict.fromkeys(["edited", "mode", "kind", "same", "untouched", "gone/f"], "old"))
    (root / "link").symlink_to("gone")
    before = snapshot([str(root)])
    make(root, {"edited": "new", "new/f": "", "same.new": "old"})
    (root / "same.new").replace(root / "same")
    (root / "mode").chmod(0o700)
    for name in "kind", "link", "gone/f":
        (root / name).unlink()
    (root / "kind").mkdir()
    (root / "link").symlink_to("new")
    after = snapshot([str(root)])
    found = [relative(paths, root) for paths in diff(before, after)]
    assert found == [("new", "new/f"), ("edited", "kind", "link", "mode"), ("gone/f",)]
    assert relative(rewritten(before, after), root) == ("same",)


def test_without_digests_every_write_is_a_change(tmp_path):
    root = make(tmp_path / "t", {"same": "old", "untouched": "", "skipped/f": ""})

    def take():
        return snapshot([str(root)], skip=lambda path: path.endswith("skipped"), digest=None)

    before = take()
    make(root, {"skipped/new": "", "same.new": "old"})
    (root / "same.new").replace(root / "same")
    assert diff(before, take()) == Changes(modified=(str(root / "same"),))


def test_changes_add_up():
    first = Changes(created=("brief", "new"), deleted=("back",))
    second = Changes(created=("back",), modified=("new",), deleted=("brief",))
    assert first.then(second) == Changes(created=("new",), modified=("back",))
