"""Foreign libraries, shared files and man pages: ownership, boundaries, and never losing the only copy."""

import os
import shutil

import pytest

from setupsim.core.notation.reader import read
from tests.support.caseless import is_caseless
from tests.support.trees import contents, make, package, stamps

FLAGS = "-nDiIK", "--avoid-main"


@pytest.fixture
def moved(small, tmp_path):
    """A package whose library exists only where it has been installed."""
    source = package(tmp_path / "p", """(define move-foreign-libs '("only.so"))""", {"only.so": "precious"})
    small.link(source)
    small.run_as_planned(tmp_path, *FLAGS)
    assert not (source / "only.so").exists()
    return source


def shares(tmp_path, name, file="x.txt", content=None, verb="copy"):
    return package(tmp_path / name, f"""(define {verb}-shared-files '("{file}"))""", {file: content or name})


@pytest.mark.parametrize(
    "mistake",
    [
        lambda p: package(p, """(define move-foreign-libs '("only.so")"""),
        lambda p: package(p, """(define move-foreign-libs "only.so")"""),
        lambda p: package(p, """(define move-foreign-libs '("only.so")) (define install-platform 5)"""),
        lambda p: package(p, """(define copy-foreign-libs '("only.so"))"""),
        lambda p: package(p, """(define move-foreign-libs '("onyl.so"))"""),
        lambda p: package(p, """(define move-shared-files '("only.so"))"""),
        lambda p: package(p, "(define compile-omit-paths 5)"),
        lambda p: (p / "info.rkt").write_bytes(b""),
        lambda p: (p / "info.rkt").rename(p / "Info.rkt"),
    ],
    ids=["syntax", "shape", "platform", "now a copy", "file name", "other field", "omissions", "empty", "case"],
)
def test_a_typo_leaves_the_collections_files_alone(small, moved, tmp_path, mistake):
    small.link(shares(tmp_path, "other"))
    mistake(moved)
    assert "nfo.rkt:" in small.fail(*FLAGS)
    assert (small.user / "lib/only.so").read_text() == "precious" and b"only.so" in (
        small.user / "lib/libs.rktd"
    ).read_bytes()
    assert (small.user / "share/x.txt").exists()


def test_a_misspelled_field_is_a_typo_too(small, moved):
    package(moved, """(define move-foriegn-libs '("only.so"))""")
    assert "misspelling of move-foreign-libs" in small.run(*FLAGS).err and (small.user / "lib/only.so").exists()


def test_a_typo_above_protects_sub_collections(small, tmp_path):
    shares(package(tmp_path / "p"), "sub", verb="move")
    small.link(tmp_path / "p")
    small.run(*FLAGS)
    package(tmp_path / "p", "(")
    small.fail(*FLAGS)
    assert (small.user / "share/x.txt").exists()


def test_a_link_to_a_missing_directory_only_warns(small, moved, tmp_path):
    moved.rename(tmp_path / "unmounted")
    small.link(shares(tmp_path, "other"))
    assert "missing-link" in small.run(*FLAGS).err
    assert (small.user / "lib/only.so").exists() and (small.user / "share/x.txt").exists()


def test_a_link_to_an_empty_directory_only_warns(small, moved):
    (moved / "info.rkt").unlink()
    assert "which is empty" in small.run(*FLAGS).err and (small.user / "lib/only.so").exists()


def test_cr_line_ends_and_a_comment(small, moved):
    make(moved, {"info.rkt": """#lang info\r; why\r(define move-foreign-libs '("only.so"))\r"""})
    assert "cr-line-ends" in small.run(*FLAGS).err and (small.user / "lib/only.so").exists()
    make(moved, {"info.rkt": """#lang info\r(define a ";")\r(define move-foreign-libs '("only.so")) ; why\r"""})
    assert small.run(*FLAGS).err == ""


def test_damaged_links_tidy_nothing(small, moved):
    make(small.user, {"links.rktd": '(("p"'})
    assert "links.rktd:1:" in small.fail(*FLAGS)
    assert (small.user / "lib/only.so").exists()


def test_another_platform_does_not_tidy_the_only_copy(small, moved):
    package(moved, """(define move-foreign-libs '("only.so")) (define install-platform 'windows)""")
    small.run(*FLAGS)
    assert (small.user / "lib/only.so").exists()


def test_a_removed_packages_copy_is_tidied_and_its_moved_file_stays(small, tmp_path):
    fields = """(define move-foreign-libs '("only.so")) (define copy-foreign-libs '("copied.so"))"""
    installed = package(small.user / "pkgs/p", fields, {"only.so": "x", "copied.so": "y"})
    small.link(installed)
    small.run(*FLAGS)
    small.unlink_user_packages()
    shutil.rmtree(installed)
    assert small.plan(*FLAGS, "json").paths("deletes") == set()
    plan = small.run_as_planned(tmp_path, *FLAGS)
    assert plan.paths("deletes") == {small.user / "lib/copied.so"} and plan.codes == ["kept-file"]
    assert (small.user / "lib/only.so").exists() and small.plan(*FLAGS).codes == []


def test_a_missing_source_keeps_the_installed_copy(small, tmp_path):
    small.link(shares(tmp_path, "p"))
    small.run(*FLAGS)
    (tmp_path / "p/x.txt").unlink()
    assert "p/info.rkt:2:0: error: copy-shared-files names x.txt" in small.fail(*FLAGS)
    assert (small.user / "share/x.txt").read_text() == "p"


def test_two_collections_with_one_name(small, tmp_path):
    small.link(shares(tmp_path, "a", verb="move"), shares(tmp_path, "b"))
    errors = small.fail(*FLAGS)
    assert "a/info.rkt:2" in errors and "b/info.rkt:2" in errors and not (small.user / "share/x.txt").exists()
    assert small.plan(*FLAGS, "a").codes == ["name-clash"]
    small.run(*FLAGS, "--overwrite")
    assert (small.user / "share/x.txt").read_text() == "b" and (tmp_path / "a/x.txt").exists()


def test_not_even_overwrite_replaces_a_declared_only_copy(small, moved, tmp_path):
    small.link(package(tmp_path / "z", """(define copy-foreign-libs '("only.so"))""", {"only.so": "other"}))
    assert "only copy" in small.fail(*FLAGS, "--overwrite")
    package(moved, "(")
    assert "cannot tell" in small.fail(*FLAGS, "--overwrite")
    assert (small.user / "lib/only.so").read_text() == "precious"


def test_clashes_across_fields(sandbox):
    fields = """(define copy-shared-files '("a/x" "tool-exe-icon.png")) (define move-shared-files '("b/x"))
                (define racket-launcher-names '("tool")) (define racket-launcher-libraries '("t.rkt"))"""
    package(
        sandbox.sources / "p",
        fields,
        dict.fromkeys(["a/x", "b/x", "tool-exe-icon.png", "t.rkt", "t.desktop", "t.png"], ""),
    )
    assert sum(action["status"] == "blocked" for action in sandbox.plan().actions) == 4


@pytest.mark.parametrize(
    ("platform", "codes"),
    [("x86_64-linux", set()), ("aarch64-macosx", {"name-clash"}), ("win32\\x86_64", {"name-clash"})],
)
def test_clashes_by_case(sandbox, platform, codes):
    if is_caseless(sandbox.sources):
        codes = {"name-clash"}
    shares(sandbox.sources, "a", "Read.me"), shares(sandbox.sources, "b", "read.ME")
    assert set(sandbox.plan("--platform", platform).codes) == codes


def test_a_file_that_no_receipt_lists(small, tmp_path):
    small.link(shares(tmp_path, "p"), shares(tmp_path, "q", "same.txt"))
    make(small.user, {"share/x.txt": "mine", "share/same.txt": "q", "share/unrelated": "mine"})
    assert "no receipt lists" in small.fail(*FLAGS)
    assert (small.user / "share/x.txt").read_text() == "mine"
    assert read((small.user / "share/shares.rktd").read_bytes()).items() == ((b"same.txt", ("q",)),)
    small.run(*FLAGS, "--overwrite")
    assert (small.user / "share/x.txt").read_text() == "p" and (small.user / "share/unrelated").exists()


@pytest.mark.parametrize("name", ["shares.rktd", "info-cache.rktd", "applications", "pkgs"])
def test_the_installations_own_files_are_never_replaced(core, tmp_path, name):
    core.link(shares(tmp_path, "p", name), main=True)
    assert "belongs to the installation" in core.fail("-nDiIK", "--overwrite")


def test_a_damaged_receipt_deletes_nothing_and_is_rebuilt(small, moved):
    make(small.user, {"lib/libs.rktd": '#hash((#"stray.so" . ("gone")', "lib/stray.so": ""})
    assert "damaged-receipt" in small.run(*FLAGS).err
    assert (small.user / "lib/stray.so").exists()
    assert read((small.user / "lib/libs.rktd").read_bytes()).items() == ((b"only.so", ("p",)),)


def test_receipt_entries_cannot_reach_outside(small, tmp_path):
    keys = "../victim", tmp_path / "victim", "..", ".", "", "libs.rktd"
    libraries = " ".join(f'(#"{key}" . ("gone"))' for key in keys)
    launchers = '#hash((#(console cs "../victim") . ("gone")) (5 . 6))'
    make(small.user, {"lib/libs.rktd": f"#hash({libraries})", "lib/launchers.rktd": launchers, "victim": ""})
    make(tmp_path, {"victim": ""})
    before = contents(tmp_path)
    small.run(*FLAGS)
    assert contents(tmp_path) == before


def test_links_cannot_lead_writes_outside(small, tmp_path):
    fields = """(define copy-man-pages '("p.1")) (define move-shared-files '("out/victim" "../outside/victim2"))
                (define copy-foreign-libs '("lib.so"))"""
    source = package(tmp_path / "p", fields, {"p.1": "", "lib.so": "new"})
    outside = make(tmp_path / "outside", {"victim": "kept", "victim2": "kept"})
    make(small.user, {"lib/libs.rktd": '#hash((#"lib.so" . ("p")))', "man/.keep": ""})
    (source / "out").symlink_to(outside)
    (small.user / "man/man1").symlink_to(outside)
    (small.user / "lib/lib.so").symlink_to(outside / "victim")
    small.link(source)
    before = stamps(outside)
    assert small.fail(*FLAGS).count("[outside-scope]") == 3
    assert stamps(outside) == before and (small.user / "lib/lib.so").read_text() == "new"


def test_a_link_to_the_users_own_file_is_moved_aside(small, tmp_path):
    small.link(package(tmp_path / "p", """(define copy-shared-files '("p.conf"))""", {"p.conf": "default"}))
    small.run(*FLAGS)
    installed = small.user / "share/p.conf"
    installed.unlink()
    installed.symlink_to(make(tmp_path, {"my.conf": "mine"}) / "my.conf")
    small.run_as_planned(tmp_path, *FLAGS)
    [kept] = installed.parent.glob("p.conf.kept-*")
    assert kept.is_symlink() and kept.read_text() == "mine" and installed.read_text() == "default"


def test_a_loop_of_links_does_not_hang(small, tmp_path):
    source = package(tmp_path / "p", """(define copy-shared-files '("data"))""", {"data/f": "", "a/f": "", "b/f": ""})
    for link, target in ("data/up", "."), ("self", "self"), ("a/b", "../b"), ("b/a", "../a"):
        (source / link).symlink_to(target)
    small.link(source)
    assert set(small.plan(*FLAGS).codes) == {"link-loop", "unreadable"}


def test_a_source_that_is_also_copied_is_not_moved_away(small, tmp_path):
    fields = """(define move-foreign-libs '("d" "libx.so.1" "libx.so")) (define copy-shared-files '("d/f"))"""
    source = package(tmp_path / "p", fields, {"d/f": "f", "libx.so.1": "x"})
    (source / "libx.so").symlink_to("libx.so.1")
    small.link(source)
    small.run_as_planned(tmp_path, *FLAGS)
    assert sorted(os.listdir(source)) == ["d", "info.rkt"] and (small.user / "lib/libx.so").read_text() == "x"


def test_a_directory_is_replaced_whole_and_modes_are_kept(small, tmp_path):
    source = package(tmp_path / "p", """(define copy-shared-files '("d"))""", {"d/old": "", "d/tool": ""})
    small.link(source)
    small.run(*FLAGS)
    (source / "d/old").unlink()
    (source / "d/tool").chmod(0o750)
    small.run_as_planned(tmp_path, *FLAGS)
    assert contents(small.user / "share/d") == contents(source / "d")


def test_pkgs_sets_up_only_that_package(small, tmp_path):
    for name in "one", "two":
        shares(package(tmp_path / name, "(define collection 'multi)"), "common", f"{name}.txt")
        small.link(tmp_path / name)
    assert small.plan(*FLAGS, "--pkgs", "one").names("shared-file") == ["one.txt"]
    assert small.plan(*FLAGS, "--pkgs", "three").codes == ["not-found"]
