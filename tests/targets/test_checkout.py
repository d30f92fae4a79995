"""A checkout builds as it is, installed or not, and `exec` runs anything where Racket finds it."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.support.command import COMMAND, cli, needs, needs_unix, process
from tests.support.modules import FLAGS, MODULE
from tests.support.trees import files_in, make, package, stamps
from tests.support.watching import Watching

KITE = '(define collection "kite") (define deps \'("base"))'
FILES = {"main.rkt": MODULE + "(provide v) (define v 1)", "sub/use.rkt": MODULE + "(require kite) (display v)"}


def test_several_packages_from_a_subfolder_leave_the_installation_alone(small, tmp_path, monkeypatch):
    top = make(tmp_path / "clone", {".git/HEAD": ""})
    package(top / "kite-lib", "(define collection 'multi)", {"kite/main.rkt": FILES["main.rkt"]})
    package(
        top / "kite-test",
        """(define collection "flights") (define deps '("kite-lib"))""",
        {"a/b.rkt": FILES["sub/use.rkt"]},
    )
    monkeypatch.chdir(top / "kite-test/a")
    outcome = cli("make", *small.where, ".")
    assert outcome.status == 0 and outcome.err.count("\n") == 1 and "plain racket does not find kite-lib" in outcome.err
    assert cli("make", *small.where, ".") == (0, "", "") and not (small.home / "addon").exists()
    child = '(system* (find-executable-path "racket") "-l" "flights/a/b")'
    done = process(
        "exec", *small.where, "--", "racket", "-l", "racket/base", "-l", "racket/system", "-e", f"(void {child})"
    )
    assert (done.status, done.out) == (0, "1") and small.run_racket("-l", "kite").returncode == 1


@pytest.mark.parametrize("is_main", [False, True])
def test_nothing_falls_back_on_an_installed_copy(core, tmp_path, is_main):
    core.link(package(tmp_path / "kite", KITE, FILES), main=is_main)
    second = shutil.copytree(tmp_path / "kite", tmp_path / "kite-feature")
    make(second, {"main.rkt": MODULE + "(provide v) (define v 2)"})
    done = process("exec", *core.where, "racket", "-l", "kite/sub/use", cwd=second)
    assert done.out == "2" and "uses another copy of kite;" in done.err
    assert core.run_racket("-l", "kite/sub/use").stdout == "1"
    (second / "main.rkt").unlink()
    outcome = cli("make", *core.where, second)
    assert outcome.status == 1 and "kite-feature/sub/use.rkt:2:9: error" in outcome.err


@pytest.mark.parametrize("is_installed", [False, True])
def test_a_program_has_the_users_own_folders_and_packages(small, tmp_path, is_installed):
    source = package(tmp_path / "kite", KITE, FILES)
    small.link(package(tmp_path / "wind", "", {"main.rkt": MODULE + '(display "wind ")'}))
    if is_installed:
        small.link(shutil.copytree(source, tmp_path / "installed/kite"))
    make(small.user, {"share/note": "shared"})
    program = """(require wind pkg/path setup/dirs racket/file)
        (display-to-file "kept" (build-path (find-system-path 'addon-dir) "saved"))
        (printf "~a ~a" (path->pkg "main.rkt") (file->string (build-path (find-user-share-dir) "note")))"""
    done = process("exec", *small.where, "racket", "-l", "racket/base", "-e", program, cwd=source)
    assert done.out == "wind kite shared" and (small.home / "addon/saved").read_text() == "kept"


def test_an_installed_package_that_needs_the_hidden_copy(small, tmp_path):
    def kite(folder, value):
        return package(tmp_path / folder, KITE, {"main.rkt": f"{MODULE}(provide v) (define-syntax-rule (v) {value})"})

    user = package(
        tmp_path / "user", """(define deps '("kite"))""", {"main.rkt": MODULE + "(require kite) (display (v))"}
    )
    small.link(kite("old/kite", 1), user)
    small.run(*FLAGS)
    before = stamps(user)
    source = make(kite("kite", 2), {"both.rkt": MODULE + "(require user)"})
    done = process("exec", *small.where, "racket", "both.rkt", cwd=source)
    assert done.out == "2" and "the modules of user hold code of the installed copy" in done.err
    assert stamps(user) == before and small.run_racket("-l", "user").stdout == "1"
    assert cli("make", *small.where, "-v", source) == (0, "", "")
    in_place = f"""(require compiler/compiler) ((compile-zos #f #:module? #t) '("{user}/main.rkt") 'auto)"""
    done = process("exec", *small.where, "racket", "-l", "racket/base", "-e", in_place, cwd=source)
    assert "compiled this installed module in place" in done.err and small.run_racket("-l", "user").stdout == "1"


@pytest.mark.parametrize("tool", ["setupsim", "raco"])
@pytest.mark.parametrize("has_same_fields", [False, True])
def test_a_setup_under_exec_keeps_what_the_hidden_copy_installed(small, tmp_path, tool, has_same_fields):
    fields = """(define racket-launcher-names '("kite")) (define racket-launcher-libraries '("main.rkt"))
        (define move-shared-files '("data"))"""
    small.link(package(tmp_path / "old/kite", KITE + fields, FILES | {"data": "the only copy"}))
    small.run(*FLAGS)
    source = package(tmp_path / "kite", KITE + (fields if has_same_fields else ""), FILES | {"data": "unreleased"})
    setups = {
        "setupsim": [*COMMAND, "run", *small.where, *FLAGS],
        "raco": ["racket", "-l-", "raco", "setup", "-xDK", "--avoid-main", "--tidy", "kite"],
    }
    assert process("exec", *small.where, *setups[tool], cwd=source).status == 0
    assert (small.user / "bin/kite").exists() and (small.user / "share/data").read_text() == "the only copy"
    assert (source / "data").exists()


@pytest.mark.parametrize(("command", "fields"), [("exec", ""), ("test", """(define copy-shared-files '("data"))""")])
def test_the_setup_library_loses_nothing_that_the_hidden_copy_installed(full, tmp_path, command, fields):
    moving = """(define move-shared-files '("data"))"""
    full.link(package(tmp_path / "old/kite", KITE + moving, FILES | {"data/key": "the only copy"}))
    full.run(*FLAGS, "kite")
    call = """(setup #:collections '(("kite")) #:make-docs? #f #:avoid-main? #t #:tidy? #t #:jobs 1)"""
    source = package(
        tmp_path / "kite", KITE + fields, {"t.rkt": f"{MODULE}(require setup/setup) {call}", "data/key": ""}
    )
    words = ["racket", "t.rkt"] if command == "exec" else ["t.rkt"]
    done = process(command, *full.where, *words, cwd=source)
    assert done.status == 0 and "data.kept-1" in done.out + done.err
    assert (full.user / "share/data.kept-1/key").read_text() == "the only copy"


def test_a_test_that_compiles_an_installed_package_in_place_does_not_change_it(full, tmp_path):
    user = package(tmp_path / "user", "", {"main.rkt": MODULE + "(require kite) (display (v))"})
    full.link(macro_package(tmp_path / "old/kite", 1), user)
    in_place = f"""(require compiler/compiler) ((compile-zos #f #:module? #t) '("{user}/main.rkt") 'auto)"""
    done = process(
        "test", *full.where, "t.rkt", cwd=make(macro_package(tmp_path / "kite", 2), {"t.rkt": MODULE + in_place})
    )
    assert (
        "compiled this installed module in place" in done.out + done.err and full.run_racket("-l", "user").stdout == "1"
    )


def test_packages_are_installed_updated_and_removed_under_exec(core, tmp_path):
    core.link(macro_package(tmp_path / "old/kite", 1))
    source = macro_package(tmp_path / "kite", 2)
    first = package(tmp_path / "1/wind", "", {"main.rkt": MODULE + "(display 1)", "old.rkt": MODULE})
    second = package(tmp_path / "2/wind", "", {"main.rkt": MODULE + "(display 2)"})

    def pkg(command, *words):
        words = "racket", "-l-", "raco", "pkg", command, "--no-setup", *words
        assert process("exec", *core.where, *words, cwd=source).status == 0

    pkg("install", "--copy", first)
    pkg("update", "--copy", second)
    assert core.run_racket("-l", "wind").stdout == "2" and core.run_racket("-l", "wind/old").returncode == 1
    pkg("remove", "wind")
    assert not (core.user / "pkgs/wind").exists()
    pkg("install", "--link", first)
    assert core.run_racket("-l", "wind").stdout == "1"


@needs("git")
def test_raco_setup_calls_no_installer_of_the_checkout(small, tmp_path):
    fields = KITE + '(define pre-install-collection "i.rkt") (define post-install-collection "i.rkt")'
    installers = f"""(provide pre-installer (rename-out [pre-installer post-installer]))
        (define (pre-installer . arguments) (make-directory "{tmp_path.as_posix()}/installed"))"""
    source = package(tmp_path / "kite", fields, {"i.rkt": MODULE + installers})
    outcome = process("exec", *small.where, "racket", "-l-", "setup", "-DK", "--avoid-main", "kite", cwd=source)
    assert outcome.status == 0 and "calls no installer" in outcome.err and not (tmp_path / "installed").exists()


def test_a_worktree_of_a_package_that_is_named_after_its_folder(small, tmp_path):
    clone = package(tmp_path / "kite", "", FILES)
    for words in "init -q", "add .", "-c user.name=t -c user.email=t@t commit -qm t", "worktree add -q ../other":
        subprocess.run(["git", *words.split()], cwd=clone, check=True)
    make(tmp_path / "other", {"main.rkt": MODULE + "(provide v) (define v 2)"})
    runs = [process("exec", *small.where, "racket", "sub/use.rkt", cwd=tmp_path / name) for name in ("kite", "other")]
    assert [run.out for run in runs] == ["1", "2"]
    assert "[name-clash]" in cli("make", *small.where, "kite", "other").err
    inner = shutil.move(tmp_path / "other", clone / "inner")
    make(inner, {"sub/use.rkt": MODULE + "(require kite) only-in-the-other-main"})
    assert cli("make", *small.where, "kite").status == 0 and cli("make", *small.where, inner).status == 1


@needs_unix("links")
@pytest.mark.parametrize("target", ["kite", "kite/tests"])
def test_a_checkout_that_is_entered_through_a_link_of_another_name(small, tmp_path, monkeypatch, target):
    small.link(package(tmp_path / "old/kite", "", {"main.rkt": MODULE + '(display "old")'}))
    package(tmp_path / "kite", "", {"main.rkt": MODULE + '(display "new")', "tests/t.rkt": MODULE})
    (tmp_path / "work").symlink_to(target)
    monkeypatch.setenv("PWD", str(tmp_path / "work"))
    assert process("exec", *small.where, "racket", "-l", "kite", cwd=tmp_path / "work").out == "new"


def test_the_overlay_is_deleted_under_a_watch(small, tmp_path):
    source = package(tmp_path / "kite", KITE, FILES)
    with Watching("make", "--watch", *small.where, "kite") as watch:
        watch.round()
        shutil.rmtree(tmp_path / "home/.local/state")
        make(source, {"sub/use.rkt": FILES["sub/use.rkt"] + " 2"})
        assert "built use.rkt" in watch.round()


def test_a_folders_manuals_are_compiled(full, tmp_path):
    package(tmp_path / "p", """(define scribblings '(("p.scrbl")))""", {"p.scrbl": "#lang scribble/base\n@titel{P}"})
    assert cli("make", *full.where, "p").err.startswith("p/p.scrbl:2:1: error: titel")


def test_a_watch_follows_what_a_package_implies(small, tmp_path):
    small.link(
        package(tmp_path / "all", """(define implies '("part"))"""), package(tmp_path / "part", "", {"m.rkt": MODULE})
    )
    with Watching("watch", *small.where, *FLAGS, "--pkgs", "all") as watch:
        assert "m.rkt" in watch.round()


@needs_unix("signals")
def test_exec_becomes_the_command(small, tmp_path):
    source = package(
        tmp_path / "kite",
        KITE,
        {"m.rkt": MODULE + '(require (for-syntax racket/base)) (begin-for-syntax (display "noise"))'},
    )
    done = process("exec", *small.where, "--", "sh", "-c", "echo data; exit 7", cwd=source)
    assert (done.status, done.out) == (7, "data\n") and "noise" in done.err
    killed = subprocess.run([*COMMAND, "exec", *small.where, "sh", "-c", "kill -PIPE $$"], cwd=source)
    assert killed.returncode == -signal.SIGPIPE and process("exec", *small.where, "no-such", cwd=source).status == 127
    make(source, {"m.rkt": MODULE + "x"})
    assert process("exec", *small.where, "echo", "ran", cwd=source)[:2] == (1, "")


def test_exec_tells_a_missing_program_from_one_that_cannot_run(small, tmp_path, monkeypatch):
    source = package(tmp_path / "kite", KITE)
    tools = make(tmp_path / "tools", {"plain-file": ""})
    (tmp_path / "loop").symlink_to("loop")  # which even root cannot enter
    monkeypatch.setenv("PATH", os.pathsep.join([str(tmp_path / "loop"), str(tools), os.environ["PATH"]]))
    assert process("exec", *small.where, "no-such", cwd=source).status == 127
    assert process("exec", *small.where, "plain-file", cwd=source).status == 126


def test_exec_in_a_sandbox(small, tmp_path):
    assert (
        cli("run", *small.where, "-DK", "--from", package(tmp_path / "kite", KITE, FILES), "--prefix", "box").status
        == 0
    )
    assert process("exec", *small.where, "--prefix", "box", "racket", "-l", "kite/sub/use") == (0, "1", "")
    assert "there is no sandbox here" in process("exec", *small.where, "--prefix", "kite", "true").err


def macro_package(folder, value):
    return package(folder, KITE, {"main.rkt": f"{MODULE}(provide v) (define-syntax-rule (v) {value})"})


@pytest.mark.parametrize("has_copy", [True, False])
def test_an_undeclared_importer_is_never_compiled_in_place(small, tmp_path, has_copy):
    """It finds the name only as it is compiled, so that nothing but its real imports can tell."""
    importing = """(require (for-syntax racket/base))
        (define-syntax (use stx) (datum->syntax stx `(require ,(string->symbol (string-append "ki" "te")))))
        (use) (display (v))"""
    user = package(
        tmp_path / "user",
        "",
        {
            "main.rkt": MODULE + '(require "inner.rkt" "plain.rkt")',
            "inner.rkt": MODULE + importing,
            "plain.rkt": MODULE,
        },
    )
    small.link(user, *([macro_package(tmp_path / "old/kite", 1)] if has_copy else []))
    if has_copy:
        small.run(*FLAGS)
    make(user, {"plain.rkt": MODULE + "(void)"})
    before = stamps(user)
    source = make(macro_package(tmp_path / "kite", 2), {"both.rkt": MODULE + "(require user)"})
    for _ in range(2):
        assert process("exec", *small.where, "racket", "both.rkt", cwd=source).out == "2"
    changed = {name for name, stamp in stamps(user).items() if before.get(name) != stamp and "_rkt" in str(name)}
    assert {str(name).rpartition("/")[2] for name in changed} == {"plain_rkt.zo", "plain_rkt.dep"}
    assert (source / "compiled/both_rkt.zo").exists() and cli("make", *small.where, "-v", source) == (0, "", "")
    assert small.run_racket("-l", "user").stdout == ("1" if has_copy else "")


@needs_unix("links")
def test_what_a_program_saves_reaches_the_users_folder_and_needs_no_cache(small, tmp_path):
    small.link(macro_package(tmp_path / "old/kite", 1))
    make(small.user, {"settings": "old"})
    wind = package(tmp_path / "wind", "", {"main.rkt": MODULE + '(display "wind")'})
    program = f"""(require setup/dirs setup/link racket/file racket/system)
        (define home (build-path (find-system-path 'addon-dir) (get-installation-name)))
        (delete-directory/files "{tmp_path}/home/.cache")
        (make-directory (build-path home "notes"))
        (display-to-file "mine" (build-path home "notes" "a"))
        (call-with-atomic-output-file (build-path home "settings") (lambda (out path) (display "new" out)))
        (void (links "{wind}" #:user? #t))
        (void (system "racket -l racket/base -l kite -e '(display (v))'"))
        (exit 3)"""
    source = macro_package(tmp_path / "kite", 2)
    assert process("exec", *small.where, "racket", "-l", "racket/base", "-e", program, cwd=source)[:2] == (3, "2")
    assert [(small.user / name).read_text() for name in ("notes/a", "settings")] == ["mine", "new"]
    assert small.run_racket("-l", "racket/base", "-l", "wind", "-l", "kite", "-e", "(display (v))").stdout == "wind1"
    assert not list(small.user.glob("*.kept-*"))


@needs_unix("links")
def test_folders_that_are_named_after_the_installation_stay_apart(small, tmp_path):
    small.link(macro_package(tmp_path / "old/kite", 1))
    program = """(require setup/dirs racket/file)
        (for ([kind '(addon-dir pref-dir)])
          (define folder (build-path (find-system-path kind) (get-installation-name)))
          (make-directory* folder)
          (display-to-file kind (build-path folder "state") #:exists 'truncate))
        (display (build-path (find-system-path 'pref-dir) (get-installation-name) "state"))"""
    source = macro_package(tmp_path / "kite", 2)
    preferences = Path(process("exec", *small.where, "racket", "-l", "racket/base", "-e", program, cwd=source).out)
    assert preferences.parent.name == small.user.name and preferences.read_text() == "pref-dir"
    assert (small.user / "state").read_text() == "addon-dir"


@needs_unix("links and a shell")
def test_a_program_that_copies_or_moves_a_linked_folder_loses_nothing(small, tmp_path):
    small.link(macro_package(tmp_path / "old/kite", 1))
    make(small.user, {"edited/x": "first", "edited/same": "", "moved/y": "y", "far/z": "z"})
    script = f"""cd "$PLTADDONDIR/{small.user.name}"; cp -R edited {tmp_path}/backup; echo second > edited/x
        mkdir new; mv moved new; chmod 555 new; mv far {tmp_path}/far"""
    outcome = process("exec", *small.where, "sh", "-ec", script, cwd=macro_package(tmp_path / "kite", 2))
    assert outcome.status == 0 and "far: warning: a command in this checkout has moved only a sym" in outcome.err
    earlier = {path.name: path.read_text() for path in files_in(small.home / ".local/state/setupsim/earlier-versions")}
    assert earlier["x"] == "first" and "same" not in earlier
    assert (small.user / "new/moved/y").read_text() == "y" and (tmp_path / "far/z").read_text() == "z"
    assert not (small.user / "moved").exists() and not list(small.user.glob("*.kept-*"))
    (small.user / "new").chmod(0o755)


@needs_unix("links and a shell")
def test_a_folder_that_is_moved_into_an_existing_one_really_moves(small, tmp_path):
    small.link(macro_package(tmp_path / "old/kite", 1))
    addon = make(small.user.parent, {"current/x": "old", "archive/0/x": "", "other/y": "y"})
    (addon / "archive/latest").symlink_to(addon / "current")
    script = (
        f'cd "$PLTADDONDIR"; mv current archive/1; mkdir current; printf new > current/x; mv other {small.user.name}'
    )
    outcome = process("exec", *small.where, "sh", "-ec", script, cwd=macro_package(tmp_path / "kite", 2))
    assert outcome.status == 0 and "kept-file" not in outcome.err
    assert [(addon / name / "x").read_text() for name in ("archive/1", "current", "archive/latest")] == [
        "old",
        "new",
        "new",
    ]
    assert (small.user / "other/y").read_text() == "y" and not (addon / "other").exists()


@needs_unix("links and a shell")
def test_each_version_is_kept_unless_racket_has_replaced_it_between_commands(small, tmp_path):
    small.link(macro_package(tmp_path / "old/kite", 1))
    source = macro_package(tmp_path / "kite", 2)
    rackets = f"{small.user.name}/doc/notes", "7.9/pkgs/notes"
    addon = make(small.user.parent, dict.fromkeys(rackets, "rendered") | {"saves/other": ""})

    def kept_after(script):
        process("exec", *small.where, "sh", "-ec", f'cd "$PLTADDONDIR"; {script}', cwd=source)
        return sorted(path.read_text() for path in small.home.glob(".local/state/setupsim/earlier-versions/**/notes"))

    assert kept_after(f"printf 0 > saves/notes; cp -R saves {tmp_path}/only-a-link") == []
    make(addon, dict.fromkeys([*rackets, "saves/notes"], "1"))
    assert kept_after("; ".join(f"printf 2 > {name}" for name in rackets)) == ["0", "1", "1"]
    assert kept_after("printf 3 > 7.9/pkgs/notes; kill -9 $PPID") == ["0", "1", "1"]
    assert kept_after("true") == ["0", "1", "1", "2"]


@needs_unix("links and a shell")
def test_saves_leave_the_overlay_of_a_checkout_that_is_gone(small, tmp_path):
    small.link(macro_package(tmp_path / "old/kite", 1))
    first, second = (macro_package(tmp_path / name / "kite", 2) for name in ("first", "second"))
    assert process("exec", *small.where, "true", cwd=second).status == 0
    script = 'cd "$PLTADDONDIR"; printf saved > notes; printf stray > ../beside; kill -9 $PPID'
    process("exec", *small.where, "sh", "-ec", script, cwd=first)
    first.rename(tmp_path / "renamed")
    assert process("exec", *small.where, "true", cwd=second).status == 0
    assert (small.user.parent / "notes").read_text() == "saved"
    assert [path.read_text() for path in small.home.glob("**/setupsim-kept-*/beside")] == ["stray"]


@needs_unix("links and a shell")
def test_a_command_keeps_its_overlay_when_its_checkout_is_renamed(small, tmp_path):
    small.link(macro_package(tmp_path / "old/kite", 1))
    other = shlex.join(map(str, [*COMMAND, "exec", *small.where, "true"]))
    script = f"""mv ../kite ../renamed; cd ../renamed; env -u PLTCONFIGDIR PLTADDONDIR={small.user.parent} {other}
        printf saved > "$PLTADDONDIR/notes" """
    assert process("exec", *small.where, "sh", "-ec", script, cwd=macro_package(tmp_path / "kite", 2)).status == 0
    assert (small.user.parent / "notes").read_text() == "saved"


@needs_unix("links and a shell")
def test_what_a_program_renames_moves_or_deletes_in_the_users_folder(small, tmp_path):
    small.link(macro_package(tmp_path / "old/kite", 1))
    names = "notes", "a", "b", "report", "archived", "gone", "data/x", "shelf/y"
    make(small.user, {name: name for name in names} | {"lock": ""})
    make(small.user, {"scores": "scores", "reset/old": "old", "shared": "shared"})
    script = f"""mv notes notes.bak; echo -n new > notes; mv a t; mv b a; mv t b; mv data data.old; rm gone lock
        mv report {tmp_path}; mv archived shelf/; echo -n next > archived; cp -a scores copy; echo -n more > scores
        rm -r reset; mkdir reset; echo -n theirs > {tmp_path}/t; mv {tmp_path}/t {small.user}/shared"""
    program = f"""(require setup/dirs racket/system)
        (current-directory (build-path (find-system-path 'addon-dir) (get-installation-name))) (system "{script}")"""
    source = macro_package(tmp_path / "kite", 2)
    outcome = process("exec", *small.where, "racket", "-l", "racket/base", "-e", program, cwd=source)
    expected = {"notes": "new", "notes.bak": "notes", "a": "b", "b": "a", "data.old/x": "data/x", "archived": "next"}
    expected |= {"shelf/archived": "archived", "copy": "scores", "scores": "more", "shared": "theirs"}
    expected |= {"gone.kept-1": "gone", "reset.kept-1/old": "old", str(tmp_path / "report"): "report"}
    assert {name: (small.user / name).read_text() for name in expected} == expected
    assert outcome.err.count("[kept-file]") == 2 and (small.user / "scores").stat().st_nlink == 1
    assert not any((small.user / name).exists() for name in ("data", "report", "gone", "lock", "reset/old"))


def test_a_package_that_is_installed_under_exec_holds_nothing_of_the_checkout(full, tmp_path):
    command = """(define raco-commands '(("kite" kite/command "fly" #f)))"""
    old = macro_package(tmp_path / "old/kite", 1)
    make(old, {"info.rkt": (old / "info.rkt").read_text() + command, "command.rkt": MODULE + '(display "flown")'})
    full.link(old)
    full.run(*FLAGS, "kite")
    wind = package(tmp_path / "wind", "", {"main.rkt": MODULE + "(require kite) (display (v))"})
    installing = "racket", "-l-", "raco", "pkg", "install", "--batch", "-D", "--copy", wind
    assert process("exec", *full.where, *installing, cwd=macro_package(tmp_path / "kite", 2)).status == 0
    assert full.run_racket("-l", "wind").stdout == "1" and full.run_racket("-l-", "raco", "kite").stdout == "flown"


def test_an_importer_outside_every_package_is_never_compiled_in_place(small, tmp_path):
    showing = MODULE + "(require kite) (display (v))"
    top = make(tmp_path / "repo", {".git/HEAD": "", "common/c.rkt": showing, "common/plain.rkt": MODULE})
    tool = package(top / "tool", "", {"main.rkt": MODULE + '(require "../common/c.rkt" "../common/plain.rkt")'})
    script = make(tmp_path / "scripts", {"s.rkt": showing}) / "s.rkt"
    small.link(macro_package(tmp_path / "old/kite", 1), tool)
    macro_package(top / "kite", 2)
    for _ in range(2):
        assert cli("make", *small.where, top, script).status == 0
    assert cli("make", *small.where, "-v", top, script) == (0, "", "")
    assert small.run_racket("-l", "tool").stdout == small.run_racket(script).stdout == "1"
    assert process("exec", *small.where, "racket", "-l", "tool", cwd=top).out == "2"
    assert (top / "common/compiled/plain_rkt.zo").exists()


def test_an_importer_in_the_users_collects_is_never_compiled_in_place(small, tmp_path):
    small.link(macro_package(tmp_path / "old/kite", 1))
    make(small.user, {"collects/mine/main.rkt": MODULE + "(require kite) (display (v))"})
    small.run(*FLAGS)
    source = make(macro_package(tmp_path / "kite", 2), {"both.rkt": MODULE + "(require mine)"})
    assert process("exec", *small.where, "racket", "both.rkt", cwd=source).out == "2"
    assert small.run_racket("-l", "mine").stdout == "1"
    assert cli("make", *small.where, "-v", source) == (0, "", "")


@needs_unix("links")
@pytest.mark.parametrize("name", ["app", "my/deep/app"])
def test_a_package_that_is_installed_as_a_symbolic_link_is_never_compiled_in_place(small, tmp_path, name):
    small.link(macro_package(tmp_path / "old/kite", 1))
    make(tmp_path / "repo", {".git/HEAD": ""})
    macro_package(tmp_path / "repo/kite", 2)
    app = package(tmp_path / "repo/app", "", {"main.rkt": MODULE + "(require kite) (display (v))"})
    link = small.user / "collects" / name
    link.parent.mkdir(parents=True)
    link.symlink_to(app)
    assert process("exec", *small.where, "racket", "-l", f"{name}/main", cwd=tmp_path / "repo").out == "2"
    assert small.run_racket("-l", f"{name}/main").stdout == "1"


@needs_unix("links")
def test_a_program_in_a_sandbox_compiles_no_installed_module_in_place(core, tmp_path):
    wind = package(tmp_path / "wind", "", {"main.rkt": MODULE + "(require kite) (display (v))"})
    core.link(macro_package(tmp_path / "old/kite", 1), wind, main=True)
    core.run(*FLAGS)
    for file in wind.rglob("*.*"):  # Racket compiles a module again only if an import is newer
        os.utime(file, (time.time() - 60,) * 2)
    assert cli("run", *core.where, "-DK", "--from", macro_package(tmp_path / "kite", 2), "--prefix", "box").status == 0
    assert process("exec", *core.where, "--prefix", "box", "racket", "-y", "-l", "wind") == (0, "2", "")
    assert core.run_racket("-l", "wind").stdout == "1"


@needs_unix("links")
@pytest.mark.parametrize("has_state_folder", [True, False])
def test_a_program_has_the_files_of_rackets_configuration_folder(core, tmp_path, monkeypatch, has_state_folder):
    make(core.root, {"etc/app.conf": "installed", "a-file": ""})
    if not has_state_folder:
        monkeypatch.setenv("XDG_STATE_HOME", str(core.root / "a-file/state"))
    program = """(require setup/dirs racket/file racket/system) (current-directory (find-config-dir))
        (system "cp -a app.conf old.conf; echo -n new > app.conf")
        (write-to-file (hash-set (file->value "config.rktd") 'mine "key") "config.rktd" #:exists 'replace)"""
    source = macro_package(tmp_path / "kite", 2)
    assert process("exec", *core.where, "racket", "-l", "racket/base", "-e", program, cwd=source).status == 0
    assert [(core.root / "etc" / name).read_text() for name in ("old.conf", "app.conf")] == ["installed", "new"]
    configuration = (core.root / "etc/config.rktd").read_text()
    assert '(mine . "key")' in configuration and "links-search-files" not in configuration


@needs_unix("links")
@pytest.mark.host_dependent
@pytest.mark.parametrize("has_state_folder", [True, False])
def test_a_save_in_a_read_only_configuration_folder_fails_and_is_kept(core, tmp_path, user, has_state_folder):
    if not (user.is_other or os.geteuid()):
        pytest.skip("root can write anywhere")
    make(core.root, {"etc/app.conf": "installed", "a-file": ""})
    (core.root / "etc").chmod(0o555)
    program = """(require setup/dirs racket/file) (current-directory (find-config-dir)) (display-to-file "mine" "new")
        (write-to-file (hash-set (file->value "config.rktd") 'mine "key") "config.rktd" #:exists 'replace)"""
    source = macro_package(tmp_path / "kite", 2)
    state = tmp_path / "state" if has_state_folder else core.root / "a-file/state"
    under = "env", "-C", source, f"XDG_STATE_HOME={state}", f"TMPDIR={tmp_path}"
    outcome = user.cli("exec", *core.where, "racket", "-l", "racket/base", "-e", program, under=under)
    [kept] = tmp_path.glob("**/setupsim-kept-*")
    assert outcome.status == 1 and outcome.err.count(kept.name) == 2
    assert (kept / "new").read_text() == "mine" and "mine" in (kept / "config.rktd").read_text()
    assert user.cli("exec", *core.where, "true", under=under).status == 0


@needs_unix("signals")
def test_a_signal_that_comes_at_once_is_passed_on(small, tmp_path):
    script = "kill -TERM $PPID; exec sleep 60"
    assert (
        process("exec", *small.where, "sh", "-c", script, cwd=package(tmp_path / "kite", KITE)).status
        == -signal.SIGTERM
    )


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can tell a child that its parent has died")
def test_the_command_does_not_outlive_a_killed_exec(small, tmp_path):
    command = [*COMMAND, "exec", *small.where, "sh", "-c", "echo begun; exec sleep 600"]
    with subprocess.Popen(command, cwd=package(tmp_path / "kite", KITE), stdout=subprocess.PIPE) as running:
        assert running.stdout.readline() == b"begun\n"
        running.kill()
        assert running.communicate(timeout=60)[0] == b""  # the pipe closes only when `sleep` has ended


@pytest.mark.parametrize(
    "setup", [("-l-", "setup"), ("-l", "racket/base", "-l", "setup/setup-go", "-e", "(go #f)", "--")]
)
def test_a_setup_under_exec_leaves_the_installations_list_of_info_files(core, tmp_path, setup):
    command = """(define raco-commands '(("{}" kite "" #f)))"""
    core.link(package(core.root / "share/pkgs/kite", KITE + command.format("fly"), FILES), main=True)
    core.run("-DK")
    source = package(tmp_path / "kite", KITE + command.format("soar"), FILES)
    assert process("exec", *core.where, "racket", *setup, "-nDKiI", "-l", "kite", cwd=source).status == 0
    assert [core.run_racket("-l-", "raco", name).returncode for name in ("fly", "soar")] == [0, 1]


def test_the_checkouts_own_commands_and_suffixes(full, tmp_path):
    fields = """(define raco-commands '(("kite" kite/cli "fly" #f))) (define module-suffixes '(#"kite"))"""
    source = package(
        tmp_path / "kite", KITE + fields, {"cli.rkt": MODULE + '(display "flying")', "t.kite": MODULE + "(exit 1)"}
    )
    assert process("exec", *full.where, "racket", "-l-", "raco", "kite", cwd=source)[:2] == (0, "flying")
    assert (source / "compiled/t_kite.zo").exists()
    outcome = cli("test", *full.where, source)
    assert outcome.status == 1 and "t.kite" in outcome.out
    full.link(shutil.copytree(source, tmp_path / "old/kite"))
    full.run(*FLAGS, "kite")
    done = process("exec", *full.where, "racket", "-l-", "raco", "kite", cwd=source)
    assert done.out == "flying" and "twice" not in done.err


def test_a_folders_name_hides_nothing(small, tmp_path):
    small.link(macro_package(tmp_path / "kite", 1))
    fields = """(define collection "theme") (define deps '("kite"))"""
    theme = package(tmp_path / "themes/kite", fields, {"main.rkt": MODULE + "(require kite) (display (v))"})
    done = process("exec", *small.where, "racket", "-l", "theme", cwd=theme)
    assert done.out == "1" and "--name theme" in done.err


def test_a_package_without_collections_keeps_the_name_of_its_installed_copy(small, tmp_path):
    fields = "(define collection 'multi)"
    small.link(package(tmp_path / "old/kites", fields))
    notice = cli("make", *small.where, package(tmp_path / "kites", fields, {"compiled/x": ""})).err
    assert "update --link" in notice and "kites-2" not in notice


@needs_unix("scripts")
def test_a_racket_with_its_configuration_built_in(core, tmp_path):
    wrapper = make(tmp_path / "bin", {"racket": f'#!/bin/sh\nexec "{core.racket}" -G "{core.root}/etc" "$@"\n'})
    (wrapper / "racket").chmod(0o755)
    source = package(tmp_path / "kite", KITE, FILES)
    for program in "racket", wrapper / "racket":
        assert process("exec", "--racket", wrapper / "racket", program, "sub/use.rkt", cwd=source)[:2] == (0, "1")


@pytest.mark.parametrize("mistake", [{"main.rkt": MODULE + "(define"}, {"sub/info.rkt": "#lang info\n(define"}])
def test_keep_going_runs_the_command_but_never_old_bytecode(small, tmp_path, mistake):
    files = {
        "fine.rkt": MODULE + "(display 42)",
        "sub/use.rkt": FILES["sub/use.rkt"].replace("display v", "display (v)"),
    }
    source = make(macro_package(tmp_path / "kite", 1), files)
    assert process("exec", *small.where, "racket", "sub/use.rkt", cwd=source).out == "1"
    make(macro_package(source, 2), mistake)
    stopped = process("exec", *small.where, "racket", "fine.rkt", cwd=source)
    assert stopped[:2] == (1, "") and "--keep-going" in stopped.err
    going = process("exec", *small.where, "-k", "racket", "fine.rkt", cwd=source)
    assert going[:2] == (0, "42") and "error" in going.err
    expected = "" if "main.rkt" in mistake else "2"
    assert process("exec", *small.where, "--keep-going", "racket", "sub/use.rkt", cwd=source).out == expected


SHOWING = MODULE + "(require kite) (display (v))"


@pytest.mark.parametrize("has_copy", [True, False])
def test_bytecode_beside_the_packages_is_never_stale(small, tmp_path, has_copy):
    if has_copy:
        small.link(macro_package(tmp_path / "old/kite", 0))
    scripts = "examples/e.rkt", ".github/my_tool", "kite-lib/.tools/t.rkt"
    top = make(tmp_path / "repo", {".git/HEAD": ""} | dict.fromkeys(scripts, SHOWING))
    macro_package(top / "kite-lib", 1)
    if has_copy:
        small.raco_make(*(top / script for script in scripts)).check_returncode()
    assert cli("make", *small.where, top, *(top / script for script in scripts)).status == 0
    assert process("exec", *small.where, "racket", scripts[1], cwd=top)[:2] == (0, "1")
    macro_package(top / "kite-lib", 2)
    outcome = process("exec", *small.where, "racket", *(word for name in scripts for word in ("-t", name)), cwd=top)
    assert outcome[:2] == (0, "222") and "Deleted the bytecode of" in outcome.err


def test_a_pass_does_not_outlive_a_module_beside_the_packages(full, tmp_path):
    files = {".git/HEAD": "", "examples/e.rkt": MODULE + '(require "h.rkt")', "examples/h.rkt": MODULE}
    top = make(tmp_path / "repo", files)
    source = package(top / "kite", KITE, {"t.rkt": MODULE + """(dynamic-require "../examples/e.rkt" #f)"""})
    assert cli("make", *full.where, top).status == cli("test", *full.where, source).status == 0
    (top / "examples/h.rkt").unlink()
    assert cli("test", *full.where, source).status == 1


def test_stages_and_worktrees_in_a_clone_are_left_alone(small, tmp_path):
    top = make(tmp_path / "repo", {".git/HEAD": "", "feature/.git": f"gitdir: {tmp_path}/repo/.git/worktrees/feature"})
    source, other = (make(macro_package(each / "kite", 1), {"u.rkt": SHOWING}) for each in (top, top / "feature"))
    assert cli("make", *small.where, other).status == cli("make", *small.where, top).status == 0
    shutil.copytree(source / "compiled", top / "stage/kite/compiled")
    before = stamps(top / "feature"), stamps(top / "stage")
    macro_package(source, 2)
    assert process("exec", *small.where, "racket", "-l", "kite/u", cwd=top)[:2] == (0, "2")
    assert (stamps(top / "feature"), stamps(top / "stage")) == before


def test_the_overlays_bytecode_follows_the_checkout_and_its_own_source(small, tmp_path):
    wind = package(tmp_path / "wind", "", {"main.rkt": SHOWING})
    small.link(macro_package(tmp_path / "old/kite", 0), wind)
    small.run(*FLAGS)
    source = macro_package(tmp_path / "kite", 1)
    assert cli("make", *small.where, source, wind).status == 0
    command = "exec", *small.where, "racket", "-l", "wind"
    assert process(*command, cwd=macro_package(source, 2)).out == "2" and small.run_racket("-l", "wind").stdout == "0"
    make(source, {"main.rkt": MODULE})
    for _ in range(2):
        refused = process(*command, cwd=source)
        assert refused[:2] == (1, "") and refused.err.count("[compile-error]") == 1
    assert process("exec", *small.where, "-k", "racket", "-e", "(display 5)", cwd=source)[:2] == (0, "5")
    make(macro_package(source, 3), {"use.rkt": MODULE + "(require wind)"})
    assert cli("make", *small.where, source).status == 0
    (wind / "main.rkt").unlink()
    shutil.rmtree(wind / "compiled")
    assert cli("make", *small.where, source).status == 1
    (source / "use.rkt").unlink()
    assert process(*command, cwd=source)[:2] == (1, "")


def test_an_importer_that_a_program_compiles_in_place_keeps_nothing_of_the_checkout(small, tmp_path):
    small.link(package(tmp_path / "wind", "", {"main.rkt": SHOWING}))
    source = macro_package(tmp_path / "kite", 2)
    outcome = process("exec", *small.where, "racket", "-y", "-l", "wind", cwd=source)
    assert outcome[:2] == (0, "2") and "[stale-module]" in outcome.err
    assert not list(tmp_path.glob("wind/**/main_rkt.zo"))


@needs_unix("scripts")
def test_a_tethered_launcher_sees_the_checkout_and_changes_nothing(core, tmp_path, monkeypatch):
    tether = tmp_path / "tether"
    core.configure(f'(config-tethered-console-bin-dir . "{tether}")')
    launcher = """(define racket-launcher-names '("blow")) (define racket-launcher-flags '(("-y" "-l-" "wind")))"""
    core.link(
        macro_package(tmp_path / "old/kite", 1), package(tmp_path / "wind", launcher, {"main.rkt": SHOWING}), main=True
    )
    core.run("-DiIK", "kite", "wind")
    monkeypatch.setenv("PATH", f"{tether}{os.pathsep}{os.environ['PATH']}")
    for file in (tmp_path / "wind").rglob("*.*"):  # Racket compiles a module again only if an import is newer
        os.utime(file, (time.time() - 60,) * 2)
    assert process("exec", *core.where, "blow", cwd=macro_package(tmp_path / "kite", 2))[:2] == (0, "2")
    assert core.run_racket("-l", "wind").stdout == "1"


def test_the_line_about_plain_racket_is_printed_once(small, tmp_path):
    source = package(tmp_path / "kite", KITE, FILES)
    assert "plain racket" in cli("make", *small.where, source).err
    make(source, {"main.rkt": FILES["main.rkt"] + " 2"})
    assert cli("make", *small.where, source) == (0, "", "")
