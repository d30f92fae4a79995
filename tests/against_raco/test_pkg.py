"""`setupsim pkg` and `raco pkg` leave the same installation. The catalog is a local directory."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.command import COMMAND
from tests.support.dependencies import MODULE
from tests.support.mistakes import touching, waiting_for
from tests.support.trees import files_in, make, meanings, package, stamps
from tests.support.watching import Watching, eventually

APP = """(define deps '("mid")) (define copy-shared-files '("data"))
    (define racket-launcher-names '("app")) (define racket-launcher-libraries '("main.rkt"))"""


def publish(top, name, fields, files, checksum="1"):
    source = package(top / "sources" / name, fields, files)
    make(top, {f"catalog/pkg/{name}": f'#hash((source . "{source}/") (checksum . "{checksum}"))'})


def publish_macro(top, value):
    publish(top, "lib", "", {"main.rkt": f"{MODULE}(provide m) (define-syntax-rule (m) {value})"}, str(value))


@pytest.fixture
def catalog(tmp_path):
    publish_macro(tmp_path, 1)
    publish(tmp_path, "mid", """(define deps '("lib"))""", {"main.rkt": MODULE + "(require lib) (provide m)"})
    publish(tmp_path, "app", APP, {"main.rkt": MODULE + "(require mid) (m)", "data": ""})
    return lambda racket: racket.configure(f'(catalogs . ("file://{tmp_path}/catalog"))')


def ours(racket, *arguments, **options):
    command = [*COMMAND, "pkg", "--racket", racket.racket, *arguments]
    return subprocess.run(command, env=racket.environment, capture_output=True, text=True, **options)


def theirs(racket, *arguments):
    return racket.run_racket("-N", "raco", "-l-", "raco", "pkg", *arguments)


def outcome(racket, since):
    """Bytecode holds paths, and the trash has times in its names."""
    found = meanings(racket.root, since)
    return {name: name.endswith((".zo", ".dep")) or found[name] for name in found if ".trash" not in name}


@pytest.mark.parametrize(("command", "is_cached"), [("update lib", True), ("remove --no-trash lib", False)])
def test_what_was_added_to_a_package_or_changed_in_it_is_kept(core, catalog, tmp_path, command, is_cached):
    catalog(core)
    publish(tmp_path, "lib", "", {"main.rkt": MODULE, "edited": "published", "dropped": "published too"})
    assert ours(core, "install", "-D", "lib").returncode == 0
    make(core.user / "pkgs/lib", {"edited": "mine", "compiled/key": "secret"})
    publish_macro(tmp_path, 2)
    if not is_cached:
        shutil.rmtree(tmp_path / "sources/lib")
        shutil.rmtree(core.home / ".cache")
    done = ours(core, *command.split())
    kept = Path(re.search(r"(?m)^(.*): warning: .* keeps \d+ files", done.stderr)[1])
    names = {str(path.relative_to(kept)) for path in files_in(kept)}
    assert done.returncode == 0 and ".trash" not in kept.parts and (kept / "compiled/key").read_text() == "secret"
    assert names == {"edited", "compiled/key"} | (set() if is_cached else {"info.rkt", "main.rkt", "dropped"})


def test_a_file_does_not_become_the_packages_own_by_an_update_from_its_folder(core, tmp_path):
    installed = core.user / "pkgs/lib"
    assert ours(core, "install", "-D", "--copy", package(tmp_path / "lib", "", {"main.rkt": MODULE})).returncode == 0
    make(installed, {"mine": "secret"})
    assert ours(core, "update", "-D", "--copy", installed).returncode == 0
    kept = re.search(r"(?m)^(.*): warning: .* keeps 1 file", ours(core, "remove", "-D", "lib").stderr)[1]
    assert Path(kept, "mine").read_text() == "secret"


def test_an_update_replaces_the_moved_files_and_the_manual_without_a_warning(full, tmp_path):
    fields = """(define move-shared-files '("data")) (define move-man-pages '("lib.1"))
        (define scribblings '(("lib.scrbl")))"""
    manual = {"lib.scrbl": "#lang scribble/manual\n@title{Lib}"}
    first = package(tmp_path / "1/lib", fields, manual | {"data/a": "a1", "data/b": "b1", "lib.1": "page 1"})
    second = package(tmp_path / "2/lib", fields, manual | {"data/a": "a2", "lib.1": "page 2"})
    assert ours(full, "install", "--copy", first).returncode == 0
    shutil.rmtree(first)
    make(full.user, {"share/data/mine": "secret"})
    done = ours(full, "update", "-D", "--copy", second)
    assert done.returncode == 0 and "kept" not in done.stdout + done.stderr
    assert {path.name: path.read_text() for path in files_in(full.user / "share/data")} == {"a": "a2", "mine": "secret"}
    (full.user / "share/data/mine").unlink()
    assert ours(full, "remove", "-D", "lib").returncode == 0 and (full.user / "share/data/a").exists()
    assert ours(full, "install", "-D", "--copy", make(second, {"data/a": "a3", "lib.1": "page 3"})).returncode == 0
    assert (full.user / "share/data/a").read_text() == "a3"


@pytest.mark.parametrize("scope", ["-u", "-i"])
def test_install_update_and_remove(new_installation, catalog, tmp_path, scope):
    sides = {tool: new_installation(name) for tool, name in ((theirs, "real"), (ours, "ours"))}
    starts = {tool: stamps(racket.root) for tool, racket in sides.items()}
    for racket in sides.values():
        catalog(racket)
    for command, printed in ("install --auto app", "1\n"), ("update lib", "2\n"), ("remove --auto app", ""):
        verb, *rest = command.split()
        for tool, racket in sides.items():
            done = tool(racket, verb, scope, "-j", "1", *rest)
            assert done.returncode == 0, done.stdout + done.stderr
            assert racket.run_racket("-l", "app").stdout == printed and ("raco setup" in done.stdout) == (
                tool is theirs
            )
        assert outcome(sides[ours], starts[ours]) == outcome(sides[theirs], starts[theirs])
        publish_macro(tmp_path, 2)


def test_options_prompts_and_statuses(core, catalog, tmp_path):
    catalog(core)
    assert ours(core, "show").stdout == theirs(core, "show").stdout != ""
    for arguments in ("install", "--batch", "app"), ("remove", "absent"), ("nonsense",):
        done, real = ours(core, *arguments), theirs(core, *arguments)
        assert (done.returncode, done.stderr) == (real.returncode, real.stderr) and done.returncode
    assert "Setup:" not in ours(core, "install", "--auto", "--dry-run", "app").stdout
    done = ours(core, "install", "--no-setup", "mid", input="y\n")
    assert "Would you like to install" in done.stdout and done.returncode == 0
    assert (core.user / "pkgs/lib").exists() and not list(core.user.rglob("*.zo"))

    publish(tmp_path, "bad", "", {"main.rkt": MODULE + "oops"})
    done = ours(core, "inst", "-D", "bad")
    assert done.returncode == 1 and "oops: unbound" in done.stderr
    make(core.user, {"pkgs/bad/main.rkt": MODULE})
    advised = done.stderr.splitlines()[-1].split()
    assert "-D" in advised and subprocess.run([*COMMAND, *advised[1:]], env=core.environment).returncode == 0
    assert (core.user / "pkgs/bad/compiled/main_rkt.zo").exists()


def test_what_changed_before_a_failure_is_set_up(core, catalog, tmp_path):
    catalog(core)
    assert ours(core, "install", "--auto", "app").returncode == 0
    # raco pkg removes the first, and then finds no folder for the second.
    publish(tmp_path, "last", "", {})
    assert ours(core, "install", "last").returncode == 0
    shutil.rmtree(core.user / "pkgs/last")
    done = ours(core, "remove", "app", "last")
    assert done.returncode == 1, done.stdout
    assert not (core.user / "pkgs/app").exists() and not (core.user / "bin/app").exists()


@pytest.mark.parametrize("flags", [(), ("--skip-installed",)])
def test_an_interrupted_command_is_finished_when_it_is_given_again(small, tmp_path, flags):
    package(tmp_path / "app", "", {"main.rkt": MODULE + touching(tmp_path / "begun") + waiting_for(tmp_path / "go")})
    arguments = "install", "--batch", "-D", "-u", *flags, "app/"
    with Watching("pkg", *small.where, *arguments) as first:
        eventually((tmp_path / "begun").exists)
    (tmp_path / "go").touch()
    assert first.process.returncode and ours(small, *arguments).returncode == 0
    assert (tmp_path / "app/compiled/main_rkt.zo").exists()
