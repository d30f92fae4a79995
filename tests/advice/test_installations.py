"""Advice about an installation, its files and its Racket."""

import os
import re
import shlex
import shutil

import pytest

from setupsim.core.native import elf
from setupsim.fs import observations
from setupsim.fs import writing as file_operations
from tests.conftest import Sandbox
from tests.support.command import cli, needs
from tests.support.dependencies import deps
from tests.support.installers import installer
from tests.support.manuals import manual
from tests.support.mistakes import KILL_SELF, at_compile_time
from tests.support.modules import FLAGS, MODULE
from tests.support.native import CORE, USER, build
from tests.support.trees import make, package

SHARING = """(define copy-shared-files '("{}"))"""
MOVING = """(define move-shared-files '("data"))"""
FILE_STEPS = "-n", *FLAGS
CHECKING = "-DiI", "--avoid-main", "--check-pkg-deps", "p"


def advises(words, outcome):
    """Return the rest of the line that gives this advice."""
    assert words in outcome.err, outcome.err
    return outcome.err.partition(words)[2].splitlines()[0]


def is_quiet(outcome):
    assert (outcome.status, outcome.err) == (0, "")
    return True


@pytest.fixture
def read_only(monkeypatch):
    """The directories in this set seem to be another user's, since root may write anywhere."""
    closed, is_writable = set(), observations.is_writable
    monkeypatch.setattr(
        observations, "is_writable", lambda path: is_writable(path) and not any(map(path.startswith, map(str, closed)))
    )
    return closed


def test_naming_a_racket(small, tmp_path, monkeypatch, pose_as):
    advises("name a working executable with --racket", cli("plan", *FILE_STEPS))
    make(tmp_path, {"old": "#!/bin/sh\necho setupsim-version 8.6\n"}).joinpath("old").chmod(0o755)
    advises("name a newer one with --racket, or use raco setup", cli("plan", "--racket", tmp_path / "old"))
    monkeypatch.setenv("PATH", "")
    advises("name one with --racket, or set packages up", cli("plan"))
    advises("name one with --racket", cli("pkg", "show"))
    assert is_quiet(small.attempt(*FILE_STEPS)) and cli("pkg", *small.where, "show").status == 0
    assert is_quiet(cli("plan", "--from", package(tmp_path / "p")))
    pose_as("8.7")
    advises("leave it out, or name a newer one", small.attempt(*FILE_STEPS, "--recompile-cache", "c"))
    small.link(package(tmp_path / "p", """(define scribblings '(("m.scrbl" (depends-family))))""", {"m.scrbl": ""}))
    advises("remove it, or use a newer Racket", small.attempt("-niIK", "--avoid-main"))
    pose_as("9.3")
    assert is_quiet(small.attempt("-niIK", "--avoid-main", "--recompile-cache", "c"))


def test_naming_folders(sandbox, tmp_path):
    source = package(sandbox.sources / "p")
    advises("name the directory that holds it", cli("info", "--no-racket", source / "info.rkt"))
    assert is_quiet(cli("info", "--no-racket", source))
    package(sandbox.sources / "q")
    advises("= before the package's own folder", cli("plan", "--no-racket", "--from", f"name={sandbox.sources}"))
    assert is_quiet(cli("plan", "--no-racket", "--from", f"name={source}"))
    make(sandbox.prefix, {"main/mine": ""})
    advises("choose another --prefix, or remove it", sandbox.attempt())
    assert is_quiet(sandbox.attempt("--prefix", "other"))


def test_what_is_in_the_way(sandbox):
    fields = SHARING.format("a") + """(define scribblings '(("m.scrbl" (user-doc))))"""
    package(sandbox.sources / "p")
    sandbox.run()
    package(sandbox.sources / "p", fields, {"a": "new", "m.scrbl": ""})
    make(sandbox.user, {"share/a": "mine", "doc/m/mine": ""})
    advises("move that file away, or pass --overwrite", sandbox.attempt())
    advises("move that directory away, or pass --overwrite", sandbox.attempt())
    assert is_quiet(sandbox.attempt("--overwrite"))


def test_a_name_that_a_broken_package_had(sandbox):
    package(sandbox.sources / "p", SHARING.format("a"), {"a": "p"})
    sandbox.run()
    package(sandbox.sources / "p", "(")
    package(sandbox.sources / "q", SHARING.format("a"), {"a": "q"})
    advises("repair or remove ", sandbox.attempt())
    package(sandbox.sources / "p")
    assert is_quiet(sandbox.attempt())


def test_only_copies(small, tmp_path, read_only):
    source = package(tmp_path / "p", MOVING, {"data/part/x": "precious"})
    small.link(source, package(tmp_path / "q", "", {"data": "q"}))
    small.run(*FILE_STEPS)
    package(tmp_path / "q", SHARING.format("data"))
    advises("the installed file is its only copy; rename one", small.attempt(*FILE_STEPS, "--overwrite"))
    package(tmp_path / "q", SHARING.format("other"), {"other": "q"})
    assert is_quiet(small.attempt(*FILE_STEPS))

    make(source, {"data/part": "a file now"})
    advises("delete it if you do not need it", small.attempt(*FILE_STEPS))
    (kept,) = (path for path in small.home.rglob("x") if path.read_text() == "precious")
    kept.unlink()
    assert is_quiet(small.attempt(*FILE_STEPS))

    package(source, "", {"data/part": "something else"})
    advises("delete the one that you do not want", small.attempt(*FILE_STEPS))
    shutil.rmtree(source / "data")
    read_only.add(source)
    advises("move it back yourself", small.attempt(*FILE_STEPS))
    shutil.move(small.user / "share/data", source)
    assert is_quiet(small.attempt(*FILE_STEPS))


def test_a_link_to_a_moved_file(small, tmp_path):
    small.link(source := package(tmp_path / "p", MOVING, {"data": "precious"}))
    small.run(*FILE_STEPS)
    package(source)
    (source / "data").symlink_to(small.user / "share/data")
    advises("delete the link", small.attempt(*FILE_STEPS))
    (source / "data").unlink()
    assert is_quiet(small.attempt(*FILE_STEPS)) and (source / "data").read_text() == "precious"


def test_links_that_lead_nowhere(small, tmp_path):
    small.link(package(tmp_path / "p", MOVING, {"data": "precious"}))
    small.run(*FILE_STEPS)
    renamed = shutil.move(tmp_path / "p", tmp_path / "new/p")
    advises("until you remove the link, with raco pkg remove", small.attempt(*FILE_STEPS))
    small.run_racket("-l-", "raco", "pkg", "remove", "--no-setup", "p").check_returncode()
    advises("link that package again from where it now is", small.attempt(*FILE_STEPS))
    small.link(renamed)
    assert is_quiet(small.attempt(*FILE_STEPS))
    make(small.user, {"links.rktd": f'((1 2) ("p" "{renamed}"))'})
    advises("repair it with: raco link --repair", small.attempt(*FILE_STEPS))
    small.run_racket("-l-", "raco", "link", "-u", "--repair").check_returncode()
    assert is_quiet(small.attempt(*FILE_STEPS))


def test_a_link_that_a_clean_would_follow(small, tmp_path):
    small.link(package(tmp_path / "p"))
    (tmp_path / "p/compiled").symlink_to(make(tmp_path / "elsewhere", {"x.zo": ""}))
    advises("remove the link, or clean there yourself", small.attempt("-c", "--avoid-main"))
    (tmp_path / "p/compiled").unlink()
    assert is_quiet(small.attempt("-c", "--avoid-main"))


def test_rights(core, tmp_path, read_only):
    installer(core.root / "collects/tool", "1", "home dir user avoid")
    core.link(package(tmp_path / "p", "", {"m.rkt": MODULE}))
    read_only.update(core.root / name for name in ("bin", "lib", "collects", "share", "man"))
    outcome = core.attempt("-nDK")
    advises(", or pass --avoid-main to set up the user scope alone", outcome)
    advises("run as a user who may write there, or pass --avoid-main", outcome)
    assert is_quiet(core.attempt("-nDK", "--avoid-main"))
    read_only.clear()
    advises("run as a user who may write there", outcome)
    assert is_quiet(core.attempt("-nDK"))
    make(tmp_path, {"file": ""})
    advises("make room or permission there", core.attempt(*FLAGS, "--bytecode-cache", "file/kept"))
    shutil.rmtree(tmp_path / "p/compiled")
    assert is_quiet(core.attempt(*FLAGS, "--bytecode-cache", "kept"))


def test_writes_that_fail(sandbox, monkeypatch):
    source = package(sandbox.sources / "p", SHARING.format("a"), {"a": "1"})
    windows, erase = ("--platform", "win32\\x86_64"), file_operations._erase

    def fail(*arguments):
        raise PermissionError(13, "It is in use")

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", fail)
        advises("nothing is lost; run again to finish", sandbox.attempt(*windows))
    assert is_quiet(sandbox.attempt(*windows))
    make(source, {"a": "2"})
    with monkeypatch.context() as patch:
        patch.setattr(file_operations, "_erase", lambda path: fail() if "raco-setup-delete" in path else erase(path))
        advises("a later whole run, or --tidy, deletes it", sandbox.attempt(*windows))
    assert is_quiet(sandbox.attempt(*windows)) and not list(sandbox.user.rglob("raco-setup-delete-*"))


@needs("gcc")
def test_native_libraries(sandbox, tmp_path, monkeypatch):
    core = build(tmp_path / "core/libcore.so", CORE, compiler="gcc")
    linking = f"-L{core.parent}", "-lcore", "-Wl,-rpath,$ORIGIN"
    user = build(sandbox.sources / "p/libuser.so", USER, *linking, compiler="gcc")
    copying = """(define copy-foreign-libs '("{}"))"""
    package(user.parent, copying.format(user.name)), package(core.parent, copying.format(core.name))
    with monkeypatch.context() as patch:
        patch.setattr(elf, "patchelf_executable", lambda: None)
        advises("pip install patchelf", sandbox.attempt())
    advises("install that too, or depend on the package that does", sandbox.attempt())
    assert is_quiet(sandbox.attempt("--from", core.parent))
    colon = "--prefix", "a:b", "--from-main", core.parent
    advises("install the libraries in a path with no colon", sandbox.attempt(*colon))
    assert is_quiet(sandbox.attempt(*colon, "--prefix", "ab"))
    mac = "--platform", "aarch64-macosx", "--prefix", "mac"
    advises("limit the collection to its platform", sandbox.attempt(*mac))
    package(user.parent, copying.format(user.name) + "(define install-platform 'unix)")
    assert is_quiet(sandbox.attempt(*mac))


def test_compiling(small, tmp_path):
    files = {"a.rkt": MODULE + '(require "b.rkt")', "b.rkt": MODULE + '(require "a.rkt")'}
    source = package(tmp_path / "p", "", files | {"c.rkt": MODULE + at_compile_time(KILL_SELF, "ffi/unsafe")})
    small.link(source)
    outcome = small.attempt(*FLAGS)
    advises("move what they share into a module", outcome)
    advises("look for a macro that never ends", outcome)
    make(tmp_path, {"later": MODULE})
    saving = at_compile_time(f'(rename-file-or-directory "{tmp_path}/later" "{source}/c.rkt" #t)')
    make(
        source, {"a.rkt": MODULE + '(require "c.rkt")', "b.rkt": MODULE + '(require "c.rkt")', "c.rkt": MODULE + saving}
    )
    advises("run setup again", small.attempt(*FLAGS))
    assert is_quiet(small.attempt(*FLAGS))


@pytest.mark.parametrize("remedy", ["make", "--from"])
def test_a_stale_module_that_a_sandbox_borrows(small, tmp_path, remedy):
    small.link(package(tmp_path / "my code/lib", "", {"main.rkt": MODULE}))
    sandbox = Sandbox(tmp_path, *small.where)
    package(sandbox.sources / "p", deps('"lib"'), {"m.rkt": MODULE + "(require lib)"})
    outcome, flags = sandbox.attempt("-DK"), []
    if remedy == "make":
        command = advises("as a user who may write there, run: setupsim make ", outcome)
        assert is_quiet(cli("make", *small.where, *shlex.split(command)))
    else:
        flags = shlex.split(advises("compile it in the sandbox, with ", outcome).partition(";")[0])
    assert is_quiet(sandbox.attempt("-DK", *flags))


def test_an_import_without_its_source(small, tmp_path):
    library = package(tmp_path / "lib", "", {"main.rkt": MODULE})
    small.link(library, package(tmp_path / "p", "", {"m.rkt": MODULE + "(require lib)"}))
    small.run(*FLAGS)
    (library / "main.rkt").unlink()
    os.unlink(advises("if it is meant to have no source, delete ", small.attempt(*FLAGS, "p")))
    assert is_quiet(small.attempt(*FLAGS, "p"))
    make(library, {"compiled/main_rkt.zo": "damaged"})
    advises("install its package again", small.attempt(*FLAGS, "p"))
    make(library, {"main.rkt": MODULE})
    assert is_quiet(small.attempt(*FLAGS, "p"))


def test_declaring_dependencies(small, tmp_path):
    source = package(tmp_path / "p", "", {"m.rkt": MODULE + "(require lib)", "tests/t.rkt": MODULE + "(require kit)"})
    base = package(tmp_path / "base", "(define collection 'multi) (define implies '(core))")
    small.link(
        source, base, *(package(tmp_path / name, deps(), {"main.rkt": MODULE}) for name in ("lib", "kit", "idle"))
    )
    advises("define deps, or pass --check-pkg-deps", small.attempt("-DiI", "--avoid-main"))
    package(source, """(define deps (cdr '(1 "base")))""")
    assert advises("add to deps: ", small.attempt(*CHECKING)) == '"lib"'
    advises(" yourself", small.attempt(*CHECKING, "--fix-pkg-deps"))
    package(source, """(define deps '("base" "lib"))""")
    package(source, """(define deps '("base" "lib"))""" + advises("add the line: ", small.attempt(*CHECKING)))
    assert is_quiet(small.attempt(*CHECKING))
    package(source, deps())
    small.attempt(*CHECKING, "--fix-pkg-deps")
    assert is_quiet(small.attempt(*CHECKING))

    unused = *CHECKING, "--unused-pkg-deps"
    package(source, deps('"base" "lib" "kit"', '"idle"'))
    outcome = small.attempt(*unused)
    advises('" to build-deps', outcome), advises('" from ', outcome)
    package(source, deps('"base" "lib"', '"kit"'))
    assert is_quiet(small.attempt(*unused))
    shutil.rmtree(source / "tests/compiled")
    package(source, deps('"base" "lib"', '"kit"', """(define compile-omit-paths '("tests"))"""))
    assert advises("these were not examined: ", small.attempt(*unused)) == "p/tests"


def test_missing_and_old_packages(core, tmp_path):
    def publish(version):
        package(tmp_path / "lib", deps("", more=f'(define version "{version}")'))
        make(tmp_path, {"catalog/pkg/lib": f'#hash((source . "{tmp_path}/lib/") (checksum . "{version}"))'})

    def raco_pkg(*words):
        core.run_racket("-l-", "raco", "pkg", words[0], "--no-setup", *words[1:]).check_returncode()

    core.configure(f'(catalogs . ("file://{tmp_path}/catalog"))')
    core.link(package(tmp_path / "p", deps('("lib" #:version "2.0")')))
    checking = "-n", *CHECKING
    publish("1.0")
    raco_pkg("install", advises("raco pkg install ", core.attempt(*checking)))
    publish("2.0")
    raco_pkg("update", advises("raco pkg update ", core.attempt(*checking)))
    assert is_quiet(core.attempt(*checking))
    package(tmp_path / "p", deps('("racket" #:version "99.0")'))
    advises("use a newer Racket", core.attempt(*checking))
    package(tmp_path / "p", deps('("racket" #:version "8.0")'))
    assert is_quiet(core.attempt(*checking))


def test_a_package_under_its_folders_name(small, tmp_path):
    sandbox = Sandbox(tmp_path, *small.where)
    package(sandbox.sources / "p", deps('"lib"'))
    package(sandbox.sources / "racket-lib", deps("", more='(define collection "lib")'))
    flags = shlex.split(advises("under its folder's name: pass ", sandbox.attempt("-nD")))
    assert is_quiet(sandbox.attempt("-nD", *flags))


def test_manuals(small, full, tmp_path):
    """The core lacks the builder, and the full installation stands for it once that is installed."""
    source = manual(tmp_path / "solo", "solo", '@secref["nowhere"] @section[#:tag "twice"]{One}')
    full.link(source)
    advises("raco pkg install racket-index", small.attempt("-ndDiIK", "--avoid-main", "--doc-pdf", "pdf", "solo"))
    assert full.plan("-nDiIK", "--avoid-main", "--doc-pdf", "pdf", "solo").codes == []
    flags = "-iIK", "--avoid-main", "solo"
    advises("run without -d", full.attempt("-d", *flags))
    package(source, """(define scribblings '(("solo.scrbl") ("solo.scrbl" () (library) "copy")))""")
    outcome = full.attempt(*flags)
    advises("correct each name, or document it", outcome), advises("document each in one place only", outcome)
    package(source, """(define scribblings '(("solo.scrbl")))""")
    make(source, {"solo.scrbl": re.sub("nowhere", "twice", (source / "solo.scrbl").read_text())})
    assert is_quiet(full.attempt(*flags))
