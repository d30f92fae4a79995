"""What runs in a sandbox finds an installation there."""

import subprocess
from pathlib import Path

from tests.conftest import Sandbox
from tests.support.command import Target, needs, needs_unix
from tests.support.installers import installer
from tests.support.trees import changed, contents, make, package, stamps

ROLES = "console-bin", "gui-bin", "lib", "share", "man", "doc", "include", "apps", "pkgs"
FINDERS = "config", "user-collects", *ROLES, *(f"user-{role}" for role in ROLES)
FOLDERS = f"""#lang racket/base
(require setup/dirs racket/system compiler/find-exe)
(provide folders child)
(define (folders who)
  (for ([folder (list (find-system-path 'home-dir) {" ".join(f"(find-{name}-dir)" for name in FINDERS)})])
    (printf "~a ~a\\n" who folder))
  (flush-output))
(define (child who) (system* (find-exe) "-l" "racket/base" "-l" "p/folders" "-e" (format "(void (folders '~a))" who)))
"""
MAIN = """#lang racket/base (require "folders.rkt") (folders 'launcher) (void (child 'its-child))"""


@needs_unix("launchers that are scripts")
def test_every_folder_is_the_sandboxs_for_installers_launchers_and_their_children(small, tmp_path):
    sandbox = Sandbox(tmp_path, *small.where)
    body = """(local-require "folders.rkt" racket/system) (folders 'installer) (child 'child)
              (system "racket -l p/folders && echo made > ~/by-the-shell")"""
    launcher = """(define racket-launcher-names '("p")) (define racket-launcher-libraries '("main.rkt"))"""
    make(installer(sandbox.sources / "p", body, fields=launcher), {"folders.rkt": FOLDERS, "main.rkt": MAIN})
    before = stamps(small.root) | stamps(small.home)
    output = sandbox.run("-K").out + subprocess.check_output([sandbox.user / "bin/p"], env={}, text=True)
    for who in "installer", "child", "launcher", "its-child":
        folders = [Path(line.split(" ", 1)[1]) for line in output.splitlines() if line.startswith(f"{who} /")]
        assert len(folders) == len(FINDERS) + 1
        assert [folder for folder in folders if not (folder.is_dir() and sandbox.prefix in folder.parents)] == []
    assert (sandbox.prefix / ".home/by-the-shell").exists()
    assert changed(before, stamps(small.root) | stamps(small.home)) == set()


def test_an_installer_finds_rackets_headers(core, tmp_path):
    make(core.root, {"include/racketcs.h": "Racket's", "include/zlib.h": "another program's"})
    sandbox = Sandbox(tmp_path, *core.where)
    installer(sandbox.sources / "p", "(void)")
    sandbox.run("-niK")
    assert list(contents(sandbox.main / "include")) == ["racketcs.h"]


def test_the_index_of_manuals_follows_the_installations(core, tmp_path):
    sandbox = Sandbox(tmp_path, *core.where)
    package(sandbox.sources / "p", """(define scribblings '(("p.scrbl")))""", {"p.scrbl": ""})
    for text in "first", "second":
        make(core.root, {"doc/docindex.sqlite": text})
        sandbox.run("-nK")
        assert (sandbox.main / "doc/docindex.sqlite").read_text() == text


def test_a_sandbox_whose_configuration_was_rewritten(sandbox):
    package(sandbox.sources / "p")
    sandbox.run()
    config = sandbox.prefix / "etc/config.rktd"
    config.write_text(config.read_text().partition("\n")[2])
    sandbox.run()
    assert sandbox.plan().pending == []


def test_an_older_sandbox_keeps_its_home(small, tmp_path):
    sandbox = Sandbox(tmp_path, *small.where)
    package(sandbox.sources / "p")
    Sandbox(tmp_path, "--no-racket").run()
    make(sandbox.prefix, {".cache/home/.config/settings": "kept"})
    sandbox.run("-nK")
    assert (sandbox.prefix / ".home/.config/settings").read_text() == "kept"


def test_a_stage_is_refused_for_a_prefix_that_is_no_sandbox(sandbox, tmp_path):
    package(sandbox.sources / "p")
    make(sandbox.prefix, {"etc/config.rktd": "#hash()"})
    assert "not a setupsim sandbox" in sandbox.fail("--destdir", "stage") and contents(tmp_path / "stage") == {}


@needs("git")
def test_git_sees_nothing_of_a_sandbox_and_all_else(tmp_path):
    make(package(tmp_path / "repo/p").parent, {"box/mine.txt": ""})
    subprocess.run(["git", "init", "-q", "repo"], check=True)
    Target("--no-racket", "--from", "repo/p", "--prefix", "repo/box").run()
    status = subprocess.check_output(["git", "-C", "repo", "status", "--porcelain", "-uall"], text=True)
    assert status.splitlines() == ["?? box/mine.txt", "?? p/info.rkt"]
