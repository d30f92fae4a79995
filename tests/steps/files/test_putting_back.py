"""A moved file is an only copy, so it goes back to its package when it is no longer wanted."""

import re
import shutil
from pathlib import Path

import pytest

from tests.support.command import needs_unix
from tests.support.trees import contents, make, package

FLAGS = "-nDiIK", "--avoid-main"
FIELDS = """(define move-foreign-libs '("native/only.so")) (define move-shared-files '("data"))
            (define move-man-pages '("p.1")) (define copy-shared-files '("copied"))"""
FILES = {"native/only.so": "precious", "data/a": "a", "data/deep/b": "b", "p.1": "page", "copied": "c"}


@pytest.fixture(params=["setupsim", "raco"])
def moved(request, small, tmp_path):
    source = package(tmp_path / "p", FIELDS, FILES)
    small.link(source)
    if request.param == "raco":
        small.raco_setup(*FLAGS).check_returncode()
    else:
        small.run(*FLAGS)
    assert not (source / "data").exists() and small.plan(*FLAGS).pending == []
    return source


def is_back(small, source, library="native/only.so"):
    files = {library if name == "native/only.so" else name: text for name, text in FILES.items()}
    return {name: (source / name).read_text() for name in files} == files and not list(small.user.glob("share/data"))


def test_unlinking(small, moved, tmp_path):
    small.unlink_user_packages()
    small.run(*FLAGS, "json")  # which forgets the package in the info-domain cache, and tidies nothing
    plan = small.run_as_planned(tmp_path, *FLAGS)
    assert f"put back as {moved}/native/only.so" in plan["tidy:user/libs.rktd"]["reason"]
    assert is_back(small, moved) and not (small.user / "share/copied").exists()


def test_another_branch_and_back(small, moved, tmp_path):
    noted = "origin" in (small.user / "lib/libs.rktd").read_text()
    package(moved)
    small.run_as_planned(tmp_path, *FLAGS)
    assert is_back(small, moved, "native/only.so" if noted else "only.so")
    if noted:
        package(moved, FIELDS)
        small.run_as_planned(tmp_path, *FLAGS)
        assert (small.user / "lib/only.so").read_text() == "precious"


def test_part_of_a_folder_reappears(small, moved, tmp_path):
    make(moved, {"data/deep/c": "c", "data/a": "newer"})
    small.run_as_planned(tmp_path, *FLAGS)
    found = {name: data for name, (data, _) in contents(small.user / "share/data").items()}
    assert found == {"a": b"newer", "deep/b": b"b", "deep/c": b"c"} and not (moved / "data").exists()
    assert [path.read_text() for path in small.user.glob("share/data.kept-*/a")] == ["a"]


def test_a_file_appears_in_place_of_a_folder(small, moved):
    make(moved, {"data/deep": "now a file"})
    aside = re.search(r"moved to (.*) \[kept-file\]", small.run(*FLAGS).err)[1]
    assert Path(aside, "b").read_text() == "b"
    assert [(small.user / "share/data" / name).read_text() for name in ("a", "deep")] == ["a", "now a file"]


def test_a_move_becomes_a_copy(small, moved):
    package(moved, FIELDS.replace("move-foreign", "copy-foreign"))
    assert "missing-file" in small.fail(*FLAGS)
    package(moved, FIELDS.replace("native/only.so", "copied"))
    small.run(*FLAGS)
    assert (moved / "native/only.so").read_text() == "precious"


def test_another_checkout_is_linked(small, moved, tmp_path):
    small.unlink_user_packages()
    small.link(package(tmp_path / "second/p", FIELDS, dict.fromkeys(FILES.keys() - {"data/deep/b"}, "second")))
    small.run_as_planned(tmp_path, *FLAGS)
    assert {name: (moved / name).read_text() for name in FILES} == FILES
    assert contents(small.user / "share/data").keys() == {"a"}


def test_something_else_is_in_the_way(small, moved, tmp_path):
    small.unlink_user_packages()
    make(moved, {"p.1": "another"})
    assert "kept-file" in small.run(*FLAGS).err
    assert ((moved / "p.1").read_text(), (small.user / "man/man1/p.1").read_text()) == ("another", "page")
    (moved / "p.1").unlink()
    assert small.run(*FLAGS).err == "" and is_back(small, moved)


@needs_unix("links")
@pytest.mark.parametrize("name", ["data", "data/a"])
def test_a_link_to_the_moved_file_is_no_copy_of_it(small, moved, name):
    (moved / name).parent.mkdir(exist_ok=True)
    (moved / name).symlink_to(small.user / "share" / name)
    small.unlink_user_packages()
    assert "delete the link" in small.run(*FLAGS).err and (moved / "data/a").read_text() == "a"
    (moved / name).unlink()
    assert small.run(*FLAGS).err == "" and is_back(small, moved)


@needs_unix("links")
def test_a_copy_whose_source_is_a_link_to_it_is_an_only_copy(small, moved):
    installed = small.user / "share/copied"
    (moved / "copied").unlink()
    (moved / "copied").symlink_to(installed)
    installed.write_text("my edit")
    small.run(*FLAGS)
    small.unlink_user_packages()
    assert "kept-file" in small.run(*FLAGS).err and installed.read_text() == "my edit"


@pytest.mark.parametrize("more_fields", ["", '(define pre-install-collection "i.rkt")'])
def test_a_file_that_was_added_to_a_sandboxs_copy_and_moved_is_an_only_copy(sandbox, more_fields):
    fields = f"""(define move-shared-files '("data")) {more_fields}"""
    source = package(sandbox.sources / "p", fields, {"data/a": "a", "i.rkt": "#lang racket/base"})
    package(sandbox.sources / "q")
    sandbox.run()
    make(sandbox.user, {"pkgs/p/data/mine": "mine"})
    sandbox.run()
    shutil.rmtree(source)
    assert "kept-file" in sandbox.run().err
    assert [path.name for path in (sandbox.user / "share/data").iterdir()] == ["mine"]


def test_another_package_takes_the_name(small, moved, tmp_path):
    small.unlink_user_packages()
    small.link(package(tmp_path / "q", """(define copy-foreign-libs '("only.so"))""", {"only.so": "other"}))
    small.run_as_planned(tmp_path, *FLAGS)
    assert is_back(small, moved) and (small.user / "lib/only.so").read_text() == "other"


def test_a_checkout_that_was_renamed(small, tmp_path):
    small.link(package(tmp_path / "p", FIELDS, FILES))
    small.run(*FLAGS)
    small.unlink_user_packages()
    small.link(package((tmp_path / "p").rename(tmp_path / "new"), '(define collection "p")'))
    small.run(*FLAGS)
    assert is_back(small, tmp_path / "new")


def test_a_renamed_checkout_that_adds_to_one_of_rackets_collections(small, tmp_path):
    small.link(package(tmp_path / "old/json", FIELDS, FILES))
    small.run(*FLAGS)
    small.unlink_user_packages()
    small.link(make((tmp_path / "old").rename(tmp_path / "new") / "json", {"data/c": "c"}))
    small.run(*FLAGS)
    assert contents(small.user / "share/data").keys() == {"a", "deep/b", "c"}


def test_a_checkout_that_is_gone_may_only_have_been_renamed(small, moved, tmp_path):
    small.unlink_user_packages()
    renamed = shutil.move(moved, tmp_path / "renamed/p")
    said = small.run(*FLAGS).err
    assert "link that package again" in said and not moved.exists() and (small.user / "lib/only.so").exists()
    small.link(renamed)
    assert small.run(*FLAGS).err == ""
    small.unlink_user_packages()
    small.run(*FLAGS)
    assert is_back(small, renamed)


def test_a_manual_without_a_source(core, tmp_path):
    source = package(tmp_path / "p", """(define scribblings '(("m.scrbl")))""", {"doc/m/index.html": "page"})
    before = contents(source)
    core.link(source, main=True)
    core.run("-niIK")
    assert (core.root / "doc/m/index.html").exists() and not (source / "doc/m").exists()
    make(core.root, {"share/links.rktd": "()"})
    core.run_as_planned(tmp_path, "-niIK")
    assert contents(source) == before and not (core.root / "doc/m").exists()


@pytest.mark.parametrize("collection", ["p", "q"])
def test_another_package_takes_the_old_path_of_a_renamed_checkout(small, tmp_path, collection):
    old = package(tmp_path / "p", FIELDS, FILES)
    small.link(old)
    small.run(*FLAGS)
    (tmp_path / "new").mkdir()
    renamed = package(old.rename(tmp_path / "new/p"))
    small.unlink_user_packages()
    small.link(package(old, f'(define collection "{collection}")'))
    table = small.user / "pkgs/pkgs.rktd"
    table.write_text(table.read_text().replace('("p" .', '("stranger" .'))
    small.link(renamed)
    small.run(*FLAGS)
    assert is_back(small, renamed) and not (old / "data").exists()
