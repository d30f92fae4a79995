"""The cache can be deleted at any moment, and what is restored is what building would have left."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from setupsim.frontends.arguments.options import parse_options
from setupsim.fs.cache import fingerprint
from setupsim.model.installation import installation_of
from setupsim.steps.common.ignore_policy import IgnorePolicy
from tests.support.command import cli, needs_unix
from tests.support.manuals import SVG
from tests.support.modules import MODULE
from tests.support.releases import write_earlier_notes
from tests.support.trees import files_in, make, package

MANUALS = "-xiIK", "--avoid-main", "-j", "1", "kite"
LISTED = """(define version "{}") (define scribblings '(("kite.scrbl" (multi-page) ("{}"))))"""
TEXT = """#lang scribble/base
@(require setup/getinfo racket/file racket/runtime-path) @(define-runtime-path here ".") @title{Kite}
V@((get-info/full here) 'version) S@(file->value (build-path here "site-config.rktd")) @(displayln "printed")
"""


@pytest.fixture
def kite(full, tmp_path):
    full.link(
        package(tmp_path / "kite", LISTED.format("1.0", "Gliders"), {"kite.scrbl": TEXT, "site-config.rktd": '"a"'})
    )
    return tmp_path / "kite"


def page(kite):
    return (kite / "doc/kite/index.html").read_text()


def test_what_a_manual_read_outlives_the_cache_whatever_its_name(full, kite, tmp_path):
    full.run(*MANUALS)
    shutil.rmtree(full.home / ".cache")
    (tmp_path / "bin").symlink_to(full.racket.parent)
    assert full.plan(*MANUALS).pending == []
    make(kite, {"site-config.rktd": '"b"'})
    assert cli("run", "--racket", tmp_path / "bin/racket", *MANUALS).status == 0 and "Sb" in page(kite)
    package(kite, LISTED.format("2.0", "Gliders"))
    assert "info.rkt changed" in full.plan(*MANUALS)["doc:kite"]["reason"]

    # The same note, as an earlier release kept it.
    stamp, _, note = (kite / "doc/kite/stamp.sxref").read_text().partition("\n;; setupsim rendering 1 ")
    make(kite, {"doc/kite/stamp.sxref": stamp})
    write_earlier_notes(
        full.home / f".cache/setupsim/{'0' * 16}/notes", "rendered with", kite / "doc/kite/index.html", note
    )
    full.run("-nDiIK", "--avoid-main", "kite")
    shutil.rmtree(full.home / ".cache")
    assert "info.rkt changed" in full.plan(*MANUALS)["doc:kite"]["reason"]


def test_a_manual_reads_a_file_beside_the_folder_of_its_pages(full, kite):
    make(kite, {"kite.scrbl": TEXT.replace("site-config.rktd", "doc/news"), "doc/news": '"old"'})
    full.run(*MANUALS)
    assert full.plan(*MANUALS).pending == []
    make(kite, {"doc/news": '"new"'})
    assert full.plan(*MANUALS)["doc:kite"]["reason"] == f"doc{os.sep}news changed"


def test_damaged_cross_references_are_mended_along_with_another_fault(full, kite):
    full.run(*MANUALS)
    record = kite / "doc/kite/out1.sxref"
    status, data = record.stat(), record.read_bytes()
    record.write_bytes(data[: len(data) // 2].ljust(len(data), b"\0"))
    os.utime(record, ns=(status.st_atime_ns, status.st_mtime_ns))
    make(kite, {"site-config.rktd": '"b"'})
    assert full.plan(*MANUALS)["doc:kite"]["reason"] == "its out1.sxref is damaged"
    full.run(*MANUALS)
    assert "Sb" in page(kite) and full.plan(*MANUALS).pending == []


def link_again(racket, source):
    """raco pkg takes the mark of being in place off a package's manuals, and the builder then adjusts their pages."""
    racket.unlink_user_packages()
    racket.link(source)
    (source / "doc/kite/synced.rktd").unlink()


def test_what_a_manual_read_outlives_linking_it_again_and_a_copy_reads_its_own(full, kite, tmp_path):
    full.run(*MANUALS)
    link_again(full, kite)
    assert "Rendered" not in full.run(*MANUALS).out
    make(kite, {"site-config.rktd": '"b"'})
    assert full.plan(*MANUALS)["doc:kite"]["reason"] == "site-config.rktd changed"

    make(kite, {"site-config.rktd": '"a"'})
    copy = make(shutil.copytree(kite, tmp_path / "copy/kite"), {"site-config.rktd": '"c"'})
    link_again(full, copy)
    full.run(*MANUALS)
    assert "Sc" in page(copy) and full.plan(*MANUALS).pending == []


def test_a_manual_follows_a_collection_that_it_reads_from(full, kite, tmp_path, monkeypatch):
    data = package(tmp_path / "kite-data", files={"word": '"old"'})
    make(kite, {"kite.scrbl": TEXT + '@(file->value (collection-file-path "word" "kite-data"))'})
    full.link(data)
    full.run(*MANUALS)
    moved = "it was rendered with files from another place"
    with monkeypatch.context() as patch:
        patch.setenv("PLTCOLLECTS", f"{make(tmp_path / 'ahead', {'kite-data/word': '1'})}{os.pathsep}")
        assert full.plan(*MANUALS)["doc:kite"]["reason"] == moved
        (tmp_path / "ahead/kite-data/word").unlink()
        assert full.plan(*MANUALS)["doc:kite"]["status"] == "fresh"
    full.unlink_user_packages()
    full.link(kite, make(shutil.copytree(data, tmp_path / "copy/kite-data"), {"word": '"new"'}))
    assert full.plan(*MANUALS)["doc:kite"]["reason"] == moved


def test_a_macro_follows_a_collection_that_it_reads_from(small, tmp_path):
    macro = """(require (for-syntax racket/base))
        (define-syntax (m s) #`#,(call-with-input-file (collection-file-path "word" "kite-data") read)) (m)"""
    source = package(tmp_path / "kite", files={"main.rkt": MODULE + macro})
    small.link(source, package(tmp_path / "old/kite-data", files={"word": "1"}))
    flags = "-DK", "--bytecode-cache", "kept", "kite"
    small.run(*flags)
    assert small.plan(*flags).pending == []
    small.unlink_user_packages()
    small.link(source, package(tmp_path / "new/kite-data", files={"word": "2"}))
    small.run(*flags)
    assert subprocess.check_output([small.racket, "-l", "kite"], env=small.environment, text=True) == "2\n"


def test_a_manual_looks_in_vain_and_writes_into_its_package(full, kite, tmp_path):
    sought = kite / "demo.rkt", tmp_path / "other/NEWS"
    looks = "".join(f'@(format "~a" (file-exists? "{path}"))' for path in sought)
    make(kite, {"kite.scrbl": TEXT + looks + f'@(display-to-file 1 "{kite}/made" #:exists \'truncate)'})
    full.link(package(tmp_path / "other"))
    flags = *MANUALS, "--bytecode-cache", "kept"
    full.run(*flags)
    for path in sought:
        assert full.plan(*flags).pending == []
        path.write_text("#lang racket/base")
        assert full.plan(*flags)["doc:kite"]["reason"].endswith(f"{path.name} changed")
        path.unlink()
    shutil.rmtree(kite / "doc"), (kite / "made").unlink()
    full.run(*flags)
    assert (kite / "made").exists()


def test_the_start_page_follows_its_fields_after_a_killed_rendering(full, kite):
    flags = "--doc-index", *MANUALS
    full.run(*flags)
    index = full.user / "doc/docindex.sqlite"
    dying = (
        "d = sqlite3.connect(sys.argv[1]); d.execute('PRAGMA synchronous = off'); d.execute('DELETE FROM documented')"
    )
    subprocess.run([sys.executable, "-c", f"import os, sqlite3, sys; {dying}; os._exit(0)", index], check=True)
    assert os.path.getsize(f"{index}-journal")
    package(kite, LISTED.format("1.0", "Balloons"))
    full.run(*flags)
    start = (full.user / "doc/index.html").read_text()
    assert "Balloons" in start and "Gliders" not in start and full.plan(*flags).pending == []
    with closing(sqlite3.connect(index)) as database:
        assert database.execute("SELECT COUNT(*) FROM documented").fetchone() > (0,)


@needs_unix("modes")
def test_a_restored_manual_has_its_modes_its_output_and_no_later_page(full, kite, request):
    request.addfinalizer(lambda mask=os.umask(0o002): os.umask(mask))  # noqa: B008
    flags = "--bytecode-cache", "kept", *MANUALS

    def modes():
        return {path: path.stat().st_mode for path in files_in(kite)}

    text = TEXT + '@image["dot.svg"]'
    (make(kite, {"kite.scrbl": text, "dot.svg": SVG.format("")}) / "dot.svg").chmod(0o755)
    full.run(*flags)
    before = modes()
    make(kite, {"kite.scrbl": TEXT + "@section{Later}"})
    full.run(*MANUALS)
    assert (kite / "doc/kite/Later.html").exists()
    shutil.rmtree(kite / "compiled"), (kite / "doc/kite/index.html").unlink()
    (kite / "doc/scribble.css").unlink()
    make(kite, {"kite.scrbl": text})
    outcome = full.run(*flags)
    assert "restored from" in outcome.out and "printed" in outcome.out and modes() == before


def test_a_restored_module_prints_its_warnings_and_swapped_bytecode_shows_without_the_cache(small, tmp_path):
    warning = MODULE + '(require (for-syntax racket/base)) (begin-for-syntax (eprintf "going away\\n"))'
    source = make(tmp_path / "app", {"a.rkt": warning, "b.rkt": MODULE})
    for counts in "0 hits", "2 hits":
        shutil.rmtree(source / "compiled", ignore_errors=True)
        said = cli("make", *small.where, "-v", "--bytecode-cache", "kept", "app").out
        assert counts in said and "going away" in said
    shutil.rmtree(small.home / ".cache")
    shutil.copy(source / "compiled/a_rkt.zo", source / "compiled/b_rkt.zo")
    assert "b.rkt" in cli("make", *small.where, "-v", "app").out


@pytest.mark.parametrize("noted", ["beside it", "in an earlier cache", "nowhere"])
def test_a_manual_without_a_source_goes_back_without_the_cache(core, tmp_path, noted):
    source = package(tmp_path / "p", """(define scribblings '(("p.scrbl")))""", {"doc/p/index.html": "only copy"})
    core.link(source, main=True)
    core.run("-niIKU")
    moved = core.root / "doc/p"
    note = (moved / "synced.rktd").read_text().removeprefix("#t\n")
    if noted != "beside it":
        make(moved, {"synced.rktd": "#t"})
    if noted == "in an earlier cache":
        make(core.home / ".cache/setupsim" / ("0" * 16), {f"origin-{fingerprint(str(moved))}": note})
        core.run("-niIKU")
        assert note in (moved / "synced.rktd").read_text()
    shutil.rmtree(core.home / ".cache")
    (core.root / "share/links.rktd").unlink(), (core.root / "share/pkgs/pkgs.rktd").unlink()
    core.run("-niIKU")
    assert (source / "doc/p/index.html").read_text() == "only copy" and not moved.exists()


def test_reads_are_watched_in_a_checkout_that_is_linked_for_all_users(core, tmp_path):
    core.link(package(tmp_path / "data"), main=True)
    rules = IgnorePolicy(installation_of(parse_options(core.where))).recorded_directories([])

    def is_watched(path):
        return next((wanted for folder, wanted in rules if path.is_relative_to(folder)), True)

    assert is_watched(tmp_path / "data/word") and not is_watched(core.root / "collects/racket/base.rkt")
