"""Packages that are given as archives."""

import shutil
import tarfile
import zipfile

import pytest

from tests.support.command import FOR_LINUX, Target, cli, needs_unix
from tests.support.trees import contents, make, package

SHARES = """(define copy-shared-files '("x"))"""


def from_archive(archive):
    return Target("--no-racket", *FOR_LINUX, "--from", archive)


@needs_unix("modes")
@pytest.mark.parametrize("suffix", ["zip", "tgz"])
def test_what_raco_pkg_create_makes(small, tmp_path, suffix):
    source = package(tmp_path / "kite", SHARES, {"x": "1", "sub/é.txt": "", "run.sh": ""})
    (source / "run.sh").chmod(0o755)
    small.run_racket("-l-", "raco", "pkg", "create", "--format", suffix, source).check_returncode()
    from_archive(f"kite.{suffix}").run_as_planned(tmp_path)
    assert contents(tmp_path / ".setupsim/user/pkgs/kite") == contents(source)


def test_the_copy_follows_the_archive_whose_one_folder_is_the_package(tmp_path):
    for files in {"x": "1", "gone": ""}, {"x": "2"}:
        shutil.rmtree(tmp_path / "top", ignore_errors=True)
        package(tmp_path / "top", SHARES, files)
        shutil.make_archive("kite-1.0", "gztar", base_dir="top")
        from_archive("kite=kite-1.0.tar.gz").run()
        assert contents(tmp_path / ".setupsim/user/pkgs/kite") == contents(tmp_path / "top")
    assert (tmp_path / ".setupsim/user/share/x").read_text() == "2"


def test_a_mistake_is_placed_in_the_archive(tmp_path):
    shutil.make_archive("kite", "zip", package(tmp_path / "kite", SHARES))
    assert "kite.zip/info.rkt:2" in from_archive("kite.zip").fail()
    assert "kite.zip/info.rkt:2" in cli("check", "kite.zip").out


def test_bad_archives(tmp_path):
    make(tmp_path, {"torn.zip": "PK", "torn.tgz": "", "old.plt": ""})
    with zipfile.ZipFile("up.zip", "w") as archive:
        archive.writestr("../escaped", "")
    with tarfile.open("link.tar", "w") as archive:
        link = tarfile.TarInfo("out")
        link.type, link.linkname = tarfile.SYMTYPE, "a/../.."
        archive.addfile(link)
    for name in "torn.zip", "torn.tgz", "up.zip", "link.tar":
        error = from_archive(name).fail()
        assert f"{name}: error" in error and "[bad-archive]" in error
    assert ".plt archive, which is not supported" in from_archive("old.plt").attempt().err
