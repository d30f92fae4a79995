"""What post-installers create stays when a package is unregistered, and goes when it is purged."""

import hashlib
import json
import shutil

import pytest

from tests.support.command import needs_unix
from tests.support.installers import installer, shell
from tests.support.modules import MODULE
from tests.support.trees import make, package
from tests.support.watching import Watching, eventually
from tests.tools.package.test_packages import succeeds

pytestmark = needs_unix("a shell")


def unpacked(core, name, body):
    """Put in place a package that `register` is to set up."""
    return installer(core.root / "share/pkgs" / name, body, kind="post-install")


def pkg(core, *arguments):
    return succeeds("pkg", *core.where, *arguments).out


def pkg_as(user, core, *arguments):
    return user.succeeds("pkg", *core.where, *arguments).out


def records(core):
    return [path.name for path in core.root.glob("share/pkgs/.setupsim*")]


def test_removing_keeps_state_and_purging_deletes_it(core, user):
    state, key = core.root / "share/p-state", core.root / "etc/p.key"
    making = f"""(local-require racket/random)
        (unless (file-exists? "{key}") (write-to-file (crypto-random-bytes 8) "{key}"))
        (make-directory* "{state}/spool") (display-to-file 1 "{state}/db" #:exists 'truncate)"""
    own = unpacked(core, "p", making)
    pkg_as(user, core, "register", "p")
    made_once = key.read_text()
    listed = pkg_as(user, core, "unregister", "p")
    assert all(f"  {path}\n" in listed for path in (key, state / "db", state / "spool"))
    assert not (own / "compiled").exists()
    pkg_as(user, core, "register", "p")
    make(state, {"db": "changed since", "users-own": "mine"})
    pkg_as(user, core, "unregister", "p")
    assert key.read_text() == made_once
    shutil.rmtree(own)
    purged = pkg_as(user, core, "unregister", "--purge", "p")
    assert f"deleted {key}\n" in purged and f"  {state}/db\n" in purged and f"  {state}/users-own\n" in purged
    assert [path.read_text() for path in core.root.glob("share/pkgs/p.kept-*/**/db")] == ["changed since"]
    assert [path.name for path in state.iterdir()] == ["users-own"] and not key.exists() and records(core) == []


def test_a_file_that_two_post_installers_write_goes_with_the_last(core):
    for name in "p", "q":
        unpacked(core, name, shell(f"echo > {core.root}/share/both"))
        pkg(core, "register", name)
    pkg(core, "unregister", "q")
    for name, stays in ("p", True), ("q", False):
        pkg(core, "unregister", "--purge", name)
        assert (core.root / "share/both").exists() == stays


@pytest.mark.parametrize("owner", ["share", "share/pkgs/other", "home", "home/.config/deep"])
def test_a_purge_spares_what_may_be_the_only_copy_of_anothers_file(core, user, owner):
    core.link(package(core.root / "share/pkgs/other"), main=True)
    conf, backup = make(core.root / owner, {"site.conf": "the only copy"}) / "site.conf", core.root / "share/backup"
    in_racket = f'(display-to-file (list (file->string "{conf}")) "{backup}") (delete-file "{conf}")'
    unpacked(core, "p", in_racket if "deep" in owner else shell(f"(echo saved; cat {conf}) > {backup}; echo > {conf}"))
    pkg_as(user, core, "register", "p")
    pkg_as(user, core, "unregister", "p")
    warning = pkg_as(user, core, "unregister", "--purge", "p")
    assert "the only copy" in backup.read_text() and str(backup) in warning and str(conf) in warning


@pytest.mark.parametrize("way", ["program", "foreign call", "later register"])
def test_a_purge_moves_out_what_may_hold_a_file_that_was_removed_unseen(core, tmp_path, way):
    old, backup = make(tmp_path / "var", {"old": "the only copy"}) / "old", core.root / "etc/backup"
    unlink = f'(local-require ffi/unsafe) ((get-ffi-obj "unlink" #f (_fun _path -> _int)) "{old}")'
    bodies = {
        "program": [shell(f"cp {old} {backup}; rm {old}")],
        "foreign call": [f'(copy-file "{old}" "{backup}") {unlink}'],
        "later register": [
            shell(f"cp {old} {backup}.0; rm {old}"),
            f'(rename-file-or-directory "{backup}.0" "{backup}")',
        ],
    }
    for body in bodies[way]:
        unpacked(core, "p", body)
        pkg(core, "register", "p")
    warning = pkg(core, "unregister", "--purge", "p")
    [folder] = core.root.glob("share/pkgs/p.kept-*")
    assert (folder / backup.relative_to("/")).read_text() == "the only copy" and folder.stat().st_mode & 0o077 == 0
    assert str(folder) in warning and str(backup) in warning and not backup.exists() and records(core) == []


@pytest.mark.parametrize("is_original_deleted", [False, True])
def test_a_purge_deletes_a_copy_only_while_its_original_exists(core, tmp_path, is_original_deleted):
    old, backup = make(tmp_path / "var", {"old": "the only copy"}) / "old", core.root / "etc/backup"
    unpacked(core, "p", f'(display-to-file (list (file->string "{old}")) "{backup}")')
    unpacked(core, "q", f'(delete-file "{old}")' if is_original_deleted else "(void)")
    for name in "p", "q":
        pkg(core, "register", name)
    pkg(core, "unregister", "--purge", "p")
    kept = [path.read_text() for path in core.root.glob("share/pkgs/p.kept-*/**/backup")]
    assert kept == (["(the only copy)"] if is_original_deleted else []) and not backup.exists()


def test_a_purge_spares_a_file_that_another_program_moved_in(core, tmp_path):
    old, moved, key = (
        make(tmp_path / "var", {"old": "the only copy"}) / "old",
        core.root / "etc/new",
        core.root / "etc/key",
    )
    unpacked(core, "p", shell(f"mv {old} {moved}; echo > {key}"))
    pkg(core, "register", "p")
    assert str(moved) in pkg(core, "unregister", "--purge", "p")
    assert moved.read_text() == "the only copy" and not key.exists()


def test_another_programs_file_is_not_taken_for_the_packages(core, tmp_path):
    begun, own, anothers = tmp_path / "begun", core.root / "share/own", core.root / "share/notes"
    waiting = f'(let wait () (unless (file-exists? "{anothers}") (sleep 0.05) (wait)))'
    unpacked(core, "p", f'(display-to-file 1 "{own}") (display-to-file 1 "{begun}") {waiting}')
    with Watching("pkg", *core.where, "register", "p"):
        eventually(begun.exists)
        anothers.write_text("my only notes")
        eventually(lambda: not any("registering" in name for name in records(core)))
    assert str(anothers) not in pkg(core, "unregister", "p")
    assert str(anothers) in pkg(core, "unregister", "--purge", "p")
    assert anothers.exists() and not own.exists() and not begun.exists()


def test_register_is_killed_while_a_post_installer_writes(core, tmp_path):
    made, begun = core.root / "share/made", tmp_path / "begun"
    unpacked(core, "p", shell(f"mkdir -p {made}; echo > {made}/x; [ -e {begun} ] || (touch {begun}; sleep 600)"))
    with Watching("pkg", *core.where, "register", "p"):
        eventually(begun.exists)
    make(core.root, {"share/anothers": ""})
    assert "share/anothers may be from a register of p" in pkg(core, "register", "p")
    pkg(core, "unregister", "--purge", "p")
    assert not made.exists() and (core.root / "share/anothers").exists() and records(core) == []


def test_unregister_says_when_this_racket_never_had_the_package(core, user):
    said = pkg_as(user, core, "unregister", "p")
    assert f"warning: {core.racket} has no record of a package p" in said and "Unregistered" not in said
    assert "nothing was purged" in pkg_as(user, core, "unregister", "--purge", "p")
    assert user.cli("pkg", *core.where, "--deny-warnings", "unregister", "p").status == 1


@pytest.mark.parametrize("is_set_up", [True, False])
def test_a_package_that_an_earlier_release_registered(core, is_set_up):
    """Its note has no digests of shipped files, and lists setup's output together with the post-installer's."""
    own, launcher, key = core.root / "share/pkgs/p", core.root / "bin/p", core.root / "share/p.key"
    package(own, files={"main.rkt": MODULE})
    make(core.root, {"bin/p": "script", "share/p.key": "key", "share/pkgs/p/compiled/main_rkt.zo": "bytecode"})
    generated = [launcher, own / "compiled/main_rkt.zo"]
    record = {
        "format": 1,
        "entry": '#s((sc-pkg-info pkg-info 3) (dir "p") #f #f "p")',
        "collection": "p",
        "is_set_up": is_set_up,
        "receipts": {str(core.root / "lib/launchers.rktd"): '#hash((#(console cs #"p") . ("p")))'},
        "manuals": [],
        "files": [str(path) for path in (own / "info.rkt", own / "main.rkt", *(generated if is_set_up else ()))],
        "made": {},
    }
    made = {str(path): hashlib.sha1(path.read_bytes()).hexdigest() for path in (key, *(() if is_set_up else generated))}
    make(own, {".setupsim-package.json": json.dumps(record)})
    make(own.parent, {".setupsim-registered-p.json": json.dumps(record | {"made": made})})
    assert str(key) in pkg(core, "unregister", "p") and [path.exists() for path in generated] == [is_set_up] * 2
    pkg(core, "register", "p")
    assert key.read_text() == "key"
    pkg(core, "unregister", "--purge", "p")
    assert not key.exists() and records(core) == []
