"""Neither tool renders again what the other has rendered."""

import re

from tests.support.manuals import FLAGS, indexed, manual
from tests.support.trees import make, stamps


def built(tmp_path):
    return {path: stamp[0] for path, stamp in stamps(tmp_path).items() if path.suffix in (".zo", ".html")}


def test_after_setupsim_raco_has_nothing_to_do(full, tmp_path):
    full.link(manual(tmp_path / "left", "right"), manual(tmp_path / "right", "left"))
    assert full.run(*FLAGS).err == ""
    for name, other in ("left", "right"), ("right", "left"):
        page = (tmp_path / name / "doc" / name / "index.html").read_text()
        assert re.search(f'<a href="[^"]*{other}-value[^>]*RktValLink', page)
    assert "left-value" in indexed(full) and "right-value" in (full.user / "doc/search/plt-index.js").read_text()
    before = built(tmp_path)
    done = full.raco_setup(*FLAGS)
    assert done.returncode == 0 and "rendering" not in done.stdout and built(tmp_path) == before

    manual(tmp_path / "left", "right", "@defthing[added void?]")
    plan = full.plan(*FLAGS)
    assert (plan["doc:left"]["status"], plan["doc:right"]["status"], plan["doc:search"]["status"]) == (
        "run",
        "maybe",
        "maybe",
    )
    assert "doc:search" not in full.plan("--avoid-main", "left").ids
    full.run(*FLAGS)
    assert "added" in indexed(full) and full.plan("-I", *FLAGS).pending == []

    full.unlink_user_packages()
    full.run("--avoid-main", "-iIK")
    assert "left-value" not in indexed(full) + (full.user / "doc/search/plt-index.js").read_text()
    assert full.plan("--avoid-main", "-iIK").pending == []


def test_after_raco_setupsim_has_nothing_to_do(full, tmp_path):
    full.link(manual(tmp_path / "left", "right"), manual(tmp_path / "right", "left"))
    assert full.raco_setup(*FLAGS).returncode == 0
    assert full.plan(*FLAGS).pending == ["post-install:left", "post-install:right"]

    # What raco rendered is a pre-rendered manual in another installation.
    (full.user / "doc/docindex.sqlite").unlink()
    for name in "left", "right":
        (tmp_path / name / "doc" / name / "synced.rktd").unlink()
    make(tmp_path / "left", {"left.scrbl": (tmp_path / "left/left.scrbl").read_text() + "Changed."})
    full.run("--sync-docs-only", *FLAGS)
    assert "left-value" in indexed(full) and "Changed." not in (tmp_path / "left/doc/left/index.html").read_text()


def test_an_edit_that_refers_to_another_manual_for_the_first_time(full, tmp_path):
    """After an edit, the builder is told only of the manuals that were referred to before."""
    full.link(*(manual(tmp_path / name, name) for name in ("left", "right")))
    full.run("--avoid-main", "left", "right")
    manual(tmp_path / "left", "right")
    assert full.run("--avoid-main", "left").err == ""
    assert (
        "right" in (tmp_path / "left/doc/left/index.html").read_text()
        and full.plan("-I", "--avoid-main", "left").pending == []
    )
    done = full.raco_setup("--avoid-main", "left", "right")
    assert done.returncode == 0 and "rendering" not in done.stdout
    manual(tmp_path / "right", "right", "@defthing[added void?]")
    assert full.plan("--avoid-main", "left", "right")["doc:left"]["reason"] == "depends on right, which is rebuilt"


def test_the_installations_start_page_does_not_bring_the_users_with_it(new_installation):
    racket = new_installation(packages=True)
    racket.run("-niIKx", "scribblings/main")
    assert (racket.root / "doc/index.html").exists() and not (racket.user / "doc/index.html").exists()
