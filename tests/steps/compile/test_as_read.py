"""A module is recorded as built from what the compiler read, and for the place that it holds."""

import os
import shutil
import sys
import time

import pytest

from setupsim.fs import database, observations
from setupsim.steps.compile.execution.build import Build
from tests.support.command import cli
from tests.support.mistakes import at_compile_time, logging_to
from tests.support.modules import FLAGS, MODULE, age
from tests.support.trees import make, package

MACRO = MODULE + "(provide v) (define-syntax-rule (v) {})"
CACHE = "--bytecode-cache", "kept"
KNOWING = MODULE + "(require (for-syntax racket/base {})) (define-syntax (m s) (datum->syntax s {})) (display (m))"


def printed(racket, *flags):
    racket.run(*FLAGS, *flags)
    assert [a["reason"] for a in racket.plan(*FLAGS, *flags).actions if a["status"] != "fresh"] == []
    return racket.run_racket("-l", "app").stdout


def test_an_edit_of_a_held_library_is_undone(core, tmp_path):
    library = make(core.root / "collects/lib", {"main.rkt": MACRO.format(1)})
    core.raco_make(library / "main.rkt")
    age(library)
    core.link(package(tmp_path / "app", "", {"main.rkt": MODULE + "(require lib) (display (v))"}))
    make(library, {"main.rkt": MACRO.format(2)})
    assert "stale-module" in core.attempt(*FLAGS, *CACHE).err
    make(library, {"main.rkt": MACRO.format(1)})
    assert printed(core, *CACHE) == "1"


@pytest.mark.parametrize("victim", ["macro.rkt", "part"])
def test_a_save_that_is_undone_poisons_nothing(small, tmp_path, victim):
    """The file is replaced just before it is read, and put back just after."""
    source, texts = tmp_path / "app", {"macro.rkt": MACRO, "part": "(display {})"}
    make(tmp_path, {"other": texts[victim].format(2), "original": texts[victim].format(1)})

    def saving(name):
        moving = f'(rename-file-or-directory "{tmp_path / name}" "{source / victim}" #t)'
        return at_compile_time(f'(when (file-exists? "{tmp_path / name}") {moving})')

    using = '(define-syntax-rule (use m) (require m)) (use (file "macro.rkt")) (include "part") (display (v))'
    main = MODULE + "(require racket/include)" + saving("other") + using + saving("original")
    small.link(package(source, "", {"main.rkt": main, **{name: text.format(1) for name, text in texts.items()}}))
    small.attempt(*FLAGS, "-j", "1", *CACHE)
    assert printed(small, *CACHE) == "11"
    shutil.rmtree(source / "compiled")
    assert printed(small, *CACHE) == "11"


@pytest.mark.parametrize("compiler", ["setupsim", "raco"])
def test_bytecode_that_holds_its_path_is_stale_elsewhere(small, tmp_path, compiler):
    main = KNOWING.format("", "(path->string (syntax-source s))")
    small.link(package(tmp_path / "old/app", "", {"main.rkt": main, "plain.rkt": MODULE}))
    small.run(*FLAGS) if compiler == "setupsim" else small.raco_setup(*FLAGS)
    small.unlink_user_packages()
    small.link((tmp_path / "old").rename(tmp_path / "new") / "app")
    assert {path.stem for path in small.plan(*FLAGS).paths("writes") if path.suffix == ".zo"} == {"main_rkt"}
    assert printed(small) == f"{tmp_path}/new/app/main.rkt"


def test_bytecode_that_holds_its_packages_name_is_stale_under_another(small, tmp_path):
    main = KNOWING.format("setup/path-to-relative", "(path->relative-string/library (syntax-source s))")
    first = package(small.user / "pkgs/first", '(define collection "app")', {"main.rkt": main})
    small.link(first)
    assert printed(small, *CACHE) == "<pkgs>/first/main.rkt"
    small.unlink_user_packages()
    small.link(first.rename(first.with_name("second")))
    assert printed(small, *CACHE) == "<pkgs>/second/main.rkt"


def test_a_directory_that_two_roots_lead_to_is_compiled_once(small, tmp_path, monkeypatch):
    package(tmp_path / "real/app", "", {"main.rkt": MODULE + '(require "macro.rkt")', "macro.rkt": MACRO.format(1)})
    (tmp_path / "link").symlink_to("real")
    small.link(tmp_path / "link/app")
    monkeypatch.setenv("PLTCOLLECTS", f"{tmp_path}/real:")
    assert small.run(*FLAGS, "-v").out.count("compiling") == 3 and small.plan(*FLAGS).pending == []


def test_whole_second_times_lose_no_edit(small, tmp_path, monkeypatch):
    """This disk is simulated: every time that setupsim reads is cut to the second."""
    exact = observations._raw_signature

    def coarse(path):
        mode, size, modified, changed, inode = exact(path)
        return mode, size, modified // 10**9 * 10**9, changed // 10**9 * 10**9, inode

    monkeypatch.setattr(observations, "_raw_signature", coarse)
    source = package(tmp_path / "app", "", {"main.rkt": MODULE + '(require "macro.rkt") (display (v))'})
    small.link(source)
    for value in "1234":
        os.utime(make(source, {"macro.rkt": MACRO.format(value)}) / "macro.rkt", (5, 5))
        small.run(*FLAGS)
        make(source, {"macro.rkt": MACRO.format(0)})
        assert small.plan(*FLAGS).pending == ["compile:app"]


def test_a_changed_comment_costs_one_compile(small, tmp_path):
    files = {f"m{n}.rkt": f'{MODULE}(require "m{n - 1}.rkt")' + logging_to(tmp_path / "log", n) for n in (1, 2)}
    source = package(tmp_path / "app", "", {"m0.rkt": MODULE, **files})
    small.link(source)
    small.run(*FLAGS, *CACHE)
    shutil.rmtree(source / "compiled")
    make(source, {"m0.rkt": MODULE + "; a comment"})
    assert "3 hits, 1 miss" in small.run(*FLAGS, *CACHE).out and (tmp_path / "log").read_text() == "1\n2\n"


def test_notes_outlive_an_upgrade(small, tmp_path, monkeypatch, request):
    source = package(tmp_path / "app", "", {"main.rkt": MODULE + "(display 1)"})
    small.link(source)
    small.run(*FLAGS)
    old = (source / "compiled/main_rkt.zo").read_bytes()
    make(source, {"main.rkt": MODULE + "(display 2)"})
    small.run(*FLAGS)
    monkeypatch.setattr(sys, "version", "another Python's")
    database.code_stamp.cache_clear()
    request.addfinalizer(database.code_stamp.cache_clear)
    (source / "compiled/main_rkt.zo").write_bytes(old)
    assert printed(small) == "2"


def test_an_include_that_a_macro_names_is_taken_from_the_copy(small, tmp_path):
    """No text says which file it is, so in a record without a mark the entry is only presumed to be another place's."""
    macro = '(define-syntax (m s) (datum->syntax s (list \'include (string-append "pa" "rt")))) (m)'
    main = MODULE + "(require racket/include (for-syntax racket/base))" + macro
    old = make(tmp_path / "old/app", {"main.rkt": main, "part": "(display 1)"})
    small.raco_make(old / "main.rkt")
    small.link(package(shutil.copytree(old, tmp_path / "new/app"), "", {"part": "(display 2)"}))
    assert printed(small) == "2"


def test_an_include_that_a_macro_names_is_taken_from_a_collections_copy(small, tmp_path):
    macro = '(define-syntax (m s) (datum->syntax s (list \'include (string-append "pa" "rt")))) (m)'
    main = MODULE + "(require racket/include (for-syntax racket/base))" + macro
    small.link(package(tmp_path / "first", "", {"main.rkt": main, "part": "(display 1)"}))
    small.raco_make(tmp_path / "first/main.rkt")
    small.link(make(shutil.copytree(tmp_path / "first", tmp_path / "app"), {"part": "(display 2)"}))
    assert printed(small) == "2"


def test_an_image_that_was_recompressed_after_building_is_trusted_until_it_changes(core):
    """Debian does that to its packages, whose files then have whole seconds for times."""
    reading = '(register-external-file (path->complete-path "icon.png"))'
    files = {"m.rkt": MODULE + at_compile_time(reading, "compiler/cm-accomplice"), "icon.png": "loose"}
    source = make(core.root / "collects/icons", files)
    core.run_racket("-l", "racket/base", "-l", "compiler/cm", "-e", f'(current-directory "{source}")', "-e", _COMPILE)
    make(source, {"icon.png": "tight"})
    unpacked = (int(time.time()),) * 2
    for path in source.rglob("*.*"):
        os.utime(path, unpacked)
    time.sleep(0.05)  # a file that has only just changed is not noted
    assert core.plan("-DiIK", "icons")["compile:icons"]["reason"].endswith("up to date")
    core.run("-DiIK", "icons")
    os.utime(make(source, {"icon.png": "other"}) / "icon.png", unpacked)
    assert "compile:icons" in core.plan("-DiIK", "icons").pending


_COMPILE = '(managed-compile-zo "m.rkt")'


def test_a_build_is_cut_short_between_a_save_and_its_recording(small, tmp_path, monkeypatch):
    """Racket hashes the include after the save, so its record would pass for that of the new text."""
    saving = at_compile_time(
        f'(when (file-exists? "{tmp_path}/new") (rename-file-or-directory "{tmp_path}/new" "part" #t))'
    )
    make(tmp_path, {"m.rkt": MODULE + '(require racket/include) (include "part")' + saving, "part": "1", "new": "2"})

    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Build, "succeeded", interrupt)
        assert cli("make", *small.where, "m.rkt").status == 130
    assert cli("make", *small.where, "m.rkt").status == 0 and small.run_racket("m.rkt").stdout == "2\n"
