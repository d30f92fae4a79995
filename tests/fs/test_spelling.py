"""Two names can be one file."""

import os
import unicodedata

import pytest

from tests.conftest import Sandbox
from tests.support.caseless import is_caseless, mounted
from tests.support.command import cli
from tests.support.mistakes import logging_to
from tests.support.modules import FLAGS, MODULE
from tests.support.trees import make, package

pytestmark = pytest.mark.host_dependent
COMPOSED, DECOMPOSED = (unicodedata.normalize(form, "café.txt") for form in ("NFC", "NFD"))


@pytest.fixture
def disk(tmp_path):
    if is_caseless(tmp_path):
        yield tmp_path
        return
    with mounted(tmp_path) as place:
        if not place:
            pytest.skip("needs FUSE, to mount a disk that ignores case")
        yield place


def respell(path, name):
    """By way of another name, since Wine passes over a rename that changes only case."""
    path.rename(path.with_name("between")).rename(path.with_name(name))


def require_one_file(disk, first, second):
    if not (make(disk / "probe", {first: ""}) / second).exists():
        pytest.skip("needs a disk that ignores Unicode form")


@pytest.mark.parametrize("verb", ["copy", "move"])
@pytest.mark.parametrize(("old", "new"), [("Table.txt", "table.txt"), (COMPOSED, DECOMPOSED)], ids=["case", "form"])
def test_a_shared_file_is_respelled(disk, verb, old, new):
    require_one_file(disk, old, new)
    sandbox = Sandbox(disk, "--no-racket")
    source = package(sandbox.sources / "p", f"""(define {verb}-shared-files '("{old}"))""", {old: "precious"})
    sandbox.run()
    package(source, f"""(define {verb}-shared-files '("{new}"))""")
    sandbox.run()
    assert sandbox.plan().pending == []
    respell(source / old, new)
    sandbox.run()
    assert (sandbox.user / "share" / new).read_text() == "precious" and sandbox.plan().pending == []
    assert verb == "move" or new in os.listdir(sandbox.user / "share")


def test_the_only_copy_of_a_moved_library_survives_a_new_spelling(small, disk, monkeypatch):
    racket = type(small)(small.root, disk / "home")
    monkeypatch.setenv("PLTADDONDIR", str(racket.home / "addon"))
    racket.link(package(disk / "p", """(define move-foreign-libs '("Only.so"))""", {"Only.so": "precious"}))
    racket.run("-n", *FLAGS)
    package(disk / "p", """(define move-foreign-libs '("only.so"))""")
    racket.run("-n", *FLAGS)
    assert (racket.user / "lib/only.so").read_text() == "precious" and racket.plan("-n", *FLAGS).pending == []


def test_a_module_a_folder_and_a_package_are_respelled_in_a_sandbox(disk):
    sandbox = Sandbox(disk, "--no-racket")
    source = package(sandbox.sources / "App", "", {"Util.rkt": "precious", "Sub/m.rkt": "too"})
    sandbox.run()
    for path in source / "Util.rkt", source / "Sub", source:
        respell(path, path.name.lower())
        sandbox.run()
        assert sandbox.plan().pending == []
    copy = sandbox.user / "pkgs/app"
    assert sorted(os.listdir(copy)) == ["info.rkt", "sub", "util.rkt"] and (copy / "sub/m.rkt").read_text() == "too"


def test_two_spellings_clash_and_none_replaces_the_installations_own(disk):
    sandbox = Sandbox(disk, "--no-racket", "--platform", "x86_64-linux")
    for name, file in ("a", "Data"), ("b", "data"), ("c", "SHARES.rktd"):
        package(sandbox.sources / name, f"""(define copy-shared-files '("{file}"))""", {file: name})
    said = sandbox.fail()
    assert "names ignore case on this disk" in said and "belongs to the installation itself" in said


def test_a_prefix_in_another_spelling_still_holds_the_source(disk):
    package(disk / "box/p")
    assert "is inside --prefix" in cli("run", "--no-racket", "--from", disk / "box/p", "--prefix", disk / "BOX").err


def test_avoid_main_is_not_passed_by_another_spelling(small, disk):
    """The main scope has a collection on this disk, and the user's links file names it in another case."""
    source = package(disk / "Main/p", "", {"m.rkt": MODULE})
    config = f'#hash((collects-search-dirs . (#f "{source.parent}")))'
    make(disk, {"etc/config.rktd": config, "racket": f'#!/bin/sh\nexec "{small.racket}" -G "{disk}/etc" "$@"\n'})
    (disk / "racket").chmod(0o755)
    make(small.user, {"links.rktd": f'(("alias" "{disk}/MAIN/P"))'})
    outcome = cli("run", "--racket", disk / "racket", *FLAGS)
    assert "not-set-up" in outcome.err and not (source / "compiled").exists()


def test_a_require_in_another_case_is_compiled_once(small, disk, tmp_path):
    files = {"main.rkt": MODULE + '(require "UTIL.rkt" p/Util)', "util.rkt": MODULE + logging_to(tmp_path / "log", "u")}
    small.link(package(disk / "p", "", files))
    small.run(*FLAGS)
    assert small.plan(*FLAGS).pending == [] and (tmp_path / "log").read_text() == "u\n"
    make(disk / "p", {"util.rkt": MODULE + "1"})
    assert small.run(*FLAGS, "-v").out.count("compiling") == 2 and small.plan(*FLAGS).pending == []
