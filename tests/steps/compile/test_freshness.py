"""After a run that succeeds, a program prints what a build from scratch prints, whatever happened before."""

import os
import shutil
import time

import pytest

from tests.conftest import Sandbox
from tests.support.trees import files_in, make, package, stamps

FLAGS = "-DiIK", "--avoid-main"
MODULE = "#lang racket/base\n"


def macro(value):
    return f"{MODULE}(provide v) (define-syntax-rule (v) {value})"


def user_of(module):
    return f"{MODULE}(require {module}) (display (v))"


def library(directory, value):
    return package(directory, '(define collection "lib")', {"main.rkt": macro(value)})


def printed(racket, *flags):
    racket.run(*FLAGS, *flags)
    assert racket.plan(*FLAGS, *flags).pending == []
    done = racket.run_racket("-l", "app")
    return done.stdout + done.stderr


@pytest.fixture
def app(tmp_path):
    return package(tmp_path / "app", "", {"main.rkt": user_of("lib")})


def test_a_restored_backup(small, app, tmp_path):
    small.link(library(tmp_path / "lib", 1), app)
    assert printed(small) == "1"
    shutil.copytree(tmp_path / "lib", tmp_path / "backup")
    library(tmp_path / "lib", 2)
    assert printed(small) == "2"
    shutil.rmtree(tmp_path / "lib")
    (tmp_path / "backup").rename(tmp_path / "lib")
    (app / "main.rkt").touch()
    assert printed(small) == "1"


@pytest.mark.parametrize("way", ["links file", "symbolic link", "search path"])
def test_an_import_resolves_to_an_older_build(small, app, tmp_path, way, monkeypatch):
    for value in 1, 2:
        library(tmp_path / f"v{value}/lib", value)
    for value in 1, 2, 1:
        shutil.rmtree(small.user, ignore_errors=True)
        small.link(app)
        if way == "search path":
            monkeypatch.setenv("PLTCOLLECTS", f"{tmp_path}/v{value}:")
        elif way == "links file":
            small.link(tmp_path / f"v{value}/lib")
        else:
            (small.user / "collects").mkdir()
            (small.user / "collects/lib").symlink_to(tmp_path / f"v{value}/lib")
        small.run(*FLAGS)
        assert small.run_racket("-l", "app", PLTCOLLECTS=os.environ.get("PLTCOLLECTS", ":")).stdout == str(value)


def test_ss_for_rkt(small, app, tmp_path):
    small.link(make(library(tmp_path / "lib", 1), {"main.ss": macro(2)}), app)
    assert printed(small) == "1"
    (tmp_path / "lib/main.rkt").unlink()
    assert printed(small) == "2"


def test_an_include_is_replaced_by_an_older_file(small, tmp_path):
    files = {"main.rkt": MODULE + '(require racket/include) (include "part")', "old": "1", "part": "2"}
    small.link(app := package(tmp_path / "app", "", files))
    assert printed(small) == "2\n"
    os.utime((app / "old").rename(app / "part"), (5, 5))
    assert printed(small) == "1\n"


def users_of(path, *, computed):
    """A module for each way to name another by a relative path, and a `main` that runs them."""
    users = {
        "plain.rkt": user_of(f'"{path}"'),
        "language.rkt": f'#lang s-exp "{path}"\n(display (v))',
        "primitive.rkt": f'{MODULE}(#%require "{path}") (display (v))',
        "including.rkt": f'{MODULE}(require racket/include) (include "part") (display (v))',
    }
    users |= {"computed.rkt": user_of('racket/require) (require (path-up "common/m.rkt")')} if computed else {}
    main = MODULE + "".join(f'(require "{name}")' for name in users)
    return users | {"part": f'(require "{path}")', "main.rkt": main}


def language(value):
    return macro(value) + "(provide (all-from-out racket/base))"


@pytest.mark.parametrize("file", ["common/m.rkt", "common/m.ss"])
def test_a_checkout_is_copied_with_its_bytecode(small, tmp_path, file):
    make(tmp_path / "one", {file: language(1)})
    small.link(package(tmp_path / "one/app", "", users_of("../common/m.rkt", computed=file.endswith(".rkt"))))
    assert set(printed(small)) == {"1"}
    make(shutil.copytree(tmp_path / "one", tmp_path / "two"), {file: language(2)})
    small.unlink_user_packages()
    small.link(tmp_path / "two/app")
    assert set(printed(small)) == {"2"}

    small.unlink_user_packages()
    small.link(shutil.copytree(tmp_path / "two/app", tmp_path / "alone/app"))
    assert "alone/common/m.rkt" in small.fail(*FLAGS)


def test_a_collection_is_copied_under_another_name(small, tmp_path):
    small.link(package(tmp_path / "old", "", {"m.rkt": language(1), **users_of("m.rkt", computed=False)}))
    small.run(*FLAGS)
    small.link(make(shutil.copytree(tmp_path / "old", tmp_path / "app"), {"m.rkt": language(2)}))
    assert printed(small) == "2222"


def test_a_folder_is_moved_to_another_collection(small, tmp_path):
    old = package(tmp_path / "old", "", {"m.rkt": macro(1), "sub/user.rkt": user_of('"../m.rkt"')})
    small.link(old, app := package(tmp_path / "app", "", {"m.rkt": macro(2)}))
    small.run(*FLAGS)
    (old / "sub").rename(app / "sub")
    make(app, {"main.rkt": MODULE + '(require "sub/user.rkt")'})
    assert printed(small) == "2"


def test_a_namesake_in_a_comment_is_no_reason_to_compile(small, tmp_path):
    files = {"main.rkt": MODULE + '; (require "list.rkt")\n(require racket/list)', "list.rkt": MODULE}
    small.link(package(tmp_path / "app", "", files))
    small.raco_setup(*FLAGS, "-j", "1").check_returncode()
    assert small.plan(*FLAGS).pending == []


def test_a_language_gains_a_reader_submodule(small, tmp_path):
    reader = "(module reader syntax/module-reader racket/base #:wrapper1 (lambda (read) (cons '(display {}) (read))))"
    lib = package(tmp_path / "lib", "", {"main.rkt": MODULE, "lang/reader.rkt": reader.format(1)})
    small.link(lib, package(tmp_path / "app", "", {"main.rkt": "#lang lib\n"}))
    flags = "--bytecode-cache", tmp_path / "kept"
    assert printed(small, *flags) == "1"
    make(lib, {"main.rkt": MODULE + reader.format(2)})
    assert printed(small, *flags) == "2"


def test_bytecode_is_left_behind_by_a_file_that_moves_to_another_package(small, app, tmp_path):
    first, second = library(tmp_path / "first", 1), package(tmp_path / "second", '(define collection "lib")')
    small.link(first, second, app)
    assert printed(small) == "1"
    (first / "main.rkt").unlink()
    library(second, 2)
    warning = small.run(*FLAGS, "app").err
    assert "source is gone" in warning and f"delete {first}/compiled/main_rkt.zo" in warning
    assert small.plan(*FLAGS, "app").pending == []
    assert printed(small) == "2"


def test_an_import_that_is_meant_to_have_no_source(small, tmp_path):
    lib, common = library(tmp_path / "lib", 1), make(tmp_path / "common", {"m.rkt": MODULE})
    small.link(lib, package(tmp_path / "app", "", {"main.rkt": user_of('lib "../common/m.rkt"')}))
    small.run(*FLAGS)
    package(lib, "(define assume-virtual-sources #t)")
    for source in lib / "main.rkt", common / "m.rkt":
        source.unlink()
    assert small.plan(*FLAGS, "app").codes == ["stale-module"]
    (common / "compiled/m_rkt.dep").unlink()
    assert printed(small, "app") == "1" and small.plan(*FLAGS, "app").codes == []


def test_dates_in_the_future(small, app, tmp_path):
    small.link(library(tmp_path / "lib", 1), app)
    for value in 1, 1, 2:
        os.utime(library(tmp_path / "lib", value) / "main.rkt", (time.time() + 3600,) * 2)
        assert printed(small) == str(value)
        assert all(path.stat().st_mtime <= time.time() for path in files_in(tmp_path))


def test_an_include_from_the_future_is_copied_into_a_sandbox(small, tmp_path):
    sandbox, files = Sandbox(tmp_path, *small.where), {"main.rkt": MODULE + '(require racket/include) (include "part")'}
    small.link(app := package(sandbox.sources / "app", "", files | {"part": "1"}))
    small.run(*FLAGS)
    moment = time.time() - 10
    for path in files_in(app):
        os.utime(path, (moment + 3600 * (path.name == "part"),) * 2)
    sandbox.run("-DK")
    assert sandbox.plan("-DK").pending == []


@pytest.mark.parametrize("module", ['"../common/n.rkt"', '"linked/n.rkt"'])
def test_modules_outside_every_collection(small, tmp_path, module):
    common = make(tmp_path / "common", {"m.rkt": macro(1), "n.rkt": MODULE + '(require "m.rkt") (provide v)'})
    app = package(tmp_path / "app", """(define compile-omit-paths '("linked"))""", {"main.rkt": user_of(module)})
    (app / "linked").symlink_to(common)
    small.link(app)
    for value in 1, 2:
        make(common, {"m.rkt": macro(value)})
        assert common / "compiled/m_rkt.zo" in {path.resolve() for path in small.plan(*FLAGS).paths("writes")}
        assert printed(small) == str(value)


def test_a_stale_module_that_a_sandbox_may_not_compile(small, tmp_path):
    outside = make(tmp_path / "outside", {"m.rkt": macro(1)})
    sandbox = Sandbox(tmp_path, *small.where)
    package(sandbox.sources / "app", "", {"main.rkt": user_of(f'(file "{outside}/m.rkt")')})
    assert "stale-module" in sandbox.run("-DK").err and os.listdir(outside) == ["m.rkt"]
    assert sandbox.plan("-DK").pending == ["compile:app"]
    assert (
        small.run_racket(
            "-l", "racket/base", "-l", "compiler/cm", "-e", '(managed-compile-zo "outside/m.rkt")'
        ).returncode
        == 0
    )
    assert sandbox.run("-DK").err == "" and sandbox.plan("-DK").pending == []
    os.utime(make(outside, {"m.rkt": macro(2)}) / "m.rkt", (5, 5))
    before = stamps(outside)
    assert "Racket loads old bytecode" in sandbox.fail("-DK") and stamps(outside) == before


def test_a_borrowed_module_whose_import_is_replaced_by_one_without_bytecode(small, tmp_path):
    lib = package(tmp_path / "lib", "", {"main.rkt": user_of('"m.rkt"'), "m.rkt": macro(1)})
    small.link(lib)
    small.run(*FLAGS)
    sandbox = Sandbox(tmp_path, *small.where)
    package(sandbox.sources / "app", """(define deps '("base" "lib"))""", {"main.rkt": MODULE + "(require lib)"})
    (make(lib, {"m.ss": macro(2)}) / "m.rkt").unlink()
    assert "Racket loads old bytecode" in sandbox.fail("-DK")


@pytest.mark.parametrize("saved", ["main.rkt", "part"])
def test_a_file_is_saved_while_it_is_compiled(small, tmp_path, saved):
    text = f"""{MODULE}(require racket/include (for-syntax racket/base racket/file)) (include "part")
        (define-syntax (save stx)
          (when (file-exists? "{tmp_path}/next") (rename-file-or-directory "{tmp_path}/next" "{saved}" #t)) #'1)
        (save)"""
    small.link(package(tmp_path / "app", "", {"main.rkt": text, "part": "1"}))
    make(tmp_path, {"next": text + " 2" if saved == "main.rkt" else "2"})
    assert "saved-while-compiling" in small.run(*FLAGS).err
    assert "2" in printed(small)


@pytest.mark.parametrize("is_due", [False, True])
def test_an_import_is_rebuilt_while_its_user_is_compiled(small, app, tmp_path, is_due):
    lib, other = library(tmp_path / "lib", 2), tmp_path / "other"
    small.link(lib, app)
    small.run(*FLAGS, "lib")
    lib.rename(other)
    library(lib, 1)
    if not is_due:
        small.run(*FLAGS, "lib")
    swap = f'(rename-file-or-directory "{lib}" "{tmp_path}/gone") (rename-file-or-directory "{other}" "{lib}")'
    hook = f'(require (for-syntax racket/base)) (begin-for-syntax (when (directory-exists? "{other}") {swap}))'
    make(app, {"main.rkt": user_of("lib") + hook})
    assert "rebuilt by another program" in small.run(*FLAGS, "-j", "1", "app").err
    assert printed(small) == "2"


@pytest.mark.parametrize(
    "damage",
    [
        lambda data, other: data[: len(data) // 2],
        lambda data, other: data[:-40] + bytes(8) + data[-32:],
        lambda data, other: data + b"x",
        lambda data, other: other,
    ],
    ids=["cut", "zeros", "longer", "another module's"],
)
def test_damaged_bytecode(small, tmp_path, damage):
    files = {"main.rkt": MODULE + '(require "k.rkt") (display 2)', "k.rkt": "(module k '#%kernel (display 1))"}
    small.link(app := package(tmp_path / "app", "", files))
    small.run(*FLAGS)
    for path in app / "compiled/k_rkt.zo", app / "compiled/main_rkt.zo":
        before = path.stat()
        path.write_bytes(damage(path.read_bytes(), (app / "compiled/info_rkt.zo").read_bytes()))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert printed(small) == "12"


def test_a_damaged_record_without_its_bytecode(small, app, tmp_path):
    small.link(make(library(tmp_path / "lib", 1), {"compiled/main_rkt.dep": '("8.7" ta6le ("'}), app)
    assert printed(small, "app") == "1"


def test_damage_to_the_directory_of_submodules(small, tmp_path):
    """Without the cache, which would tell that the file has changed."""
    small.link(app := package(tmp_path / "app", "", {"main.rkt": MODULE + "(module+ main) (module+ test)"}))
    small.raco_setup(*FLAGS, "-j", "1").check_returncode()
    bytecode = app / "compiled/main_rkt.zo"
    data = bytecode.read_bytes()
    branches = data.index(b"\x04main") + 13
    assert any(data[branches : branches + 8]) and small.plan(*FLAGS).pending == []
    bytecode.write_bytes(data[:branches] + bytes(8) + data[branches + 8 :])
    assert "damaged" in small.plan(*FLAGS)["compile:app"]["reason"]


def test_an_import_that_is_gained_during_the_run(small, tmp_path):
    lib = make(library(tmp_path / "lib", 1), {"mid.rkt": MODULE + "(require lib) (provide w) (define w (v))"})
    small.link(lib, package(tmp_path / "app", "", {"main.rkt": MODULE}))
    small.run(*FLAGS)
    old = {name: (lib / name).read_bytes() for name in ("main.rkt", "compiled/main_rkt.zo", "compiled/main_rkt.dep")}
    library(lib, 2)
    small.run(*FLAGS)
    for name in old:
        os.utime(make(lib, {name: old[name]}) / name, (5, 5))
    make(tmp_path / "app", {"main.rkt": MODULE + "(require lib/mid) (display w)"})
    assert printed(small, "app") == "1"


def test_a_shim_starts_another_racket(small, tmp_path):
    shim = make(tmp_path, {"shim": f'#!/bin/sh\nexec {small.racket} -A "$(cat {tmp_path}/choice)" "$@"\n'}) / "shim"
    shim.chmod(0o755)
    small.link(package(tmp_path / "app"))
    small.where = "--racket", shim
    make(tmp_path, {"choice": f"{tmp_path}/other"})
    time.sleep(0.05)  # what changed this instant is not cached
    assert "nothing to do" in small.run(*FLAGS).out
    make(tmp_path, {"choice": str(small.user.parent)})
    assert "compile:app" in small.plan(*FLAGS).pending
