"""Advice that is followed by changing files other than info files."""

import shlex
import tempfile

from tests.conftest import require_packages
from tests.support.command import cli, needs_unix, process
from tests.support.installations import original
from tests.support.modules import MODULE
from tests.support.trees import make, package


def advises(advice, outcome):
    assert outcome.status == 1 and advice in outcome.out + outcome.err, outcome


@needs_unix("symbolic links")
def test_a_link_that_leads_nowhere(tmp_path):
    (package(tmp_path / "p") / "latest").symlink_to("output")
    advises("delete the link, or add what it leads to", cli("check", "p"))
    make(tmp_path / "p", {"output": ""})
    assert cli("check", "p").status == 0


def test_missing_dependencies_and_an_unlinked_checkout(small, tmp_path, monkeypatch):
    sources = [package(tmp_path / "sources" / name, "", {"main.rkt": MODULE}) for name in ("left", "right")]
    users = {f"{name}{number}.rkt": f"{MODULE}(require {name})" for name in ("left", "right") for number in range(2)}
    package(tmp_path / "p", f"""(define deps '("{sources[0]}/")) (define build-deps '("{sources[1]}/"))""", users)
    monkeypatch.setenv("PLT_PKG_NOSETUP", "1")

    def follow(text, start):
        assert process(*shlex.split(text.partition(start)[2].splitlines()[0])[1:]).status == 0

    outcome = cli("make", *small.where, "p")
    advises("install them: ", outcome)
    assert outcome.err.count("error: ") == 1 and "not installed: left, right" in outcome.err
    follow(outcome.err, "install them: ")
    assert cli("make", *small.where, "p").status == 0
    follow(outcome.err, "link this checkout: ")
    assert small.run_racket("-l", "p/left0").returncode == 0


def test_two_copies_of_a_checkout(small, tmp_path):
    files = {"main.rkt": MODULE, "use.rkt": MODULE + "(require kite)"}
    copies = [package(tmp_path / name, '(define collection "kite")', files) for name in ("first", "second")]
    advises("give each to a command of its own", cli("make", *small.where, *copies))
    assert [cli("make", *small.where, each).status for each in copies] == [0, 0]


def test_a_file_that_is_kept(small, tmp_path):
    flags = "-nDiIK", "--avoid-main"
    source = package(tmp_path / "p", """(define copy-shared-files '("data"))""", {"data/a": "1"})
    small.link(source)
    small.run(*flags)
    make(small.user, {"share/data/notes": "mine"})
    advises("delete it if you do not need it", small.attempt(*flags, "--deny-warnings"))
    (small.user / "share/data/notes").unlink()
    small.run(*flags, "--deny-warnings")


def test_a_broken_build_under_exec(small, tmp_path):
    def kite(folder, name):
        return package(
            tmp_path / folder, '(define collection "kite")', {"main.rkt": f"{MODULE}(provide {name}) (define {name} 1)"}
        )

    small.link(kite("old/kite", "v"), package(tmp_path / "user", "", {"main.rkt": MODULE + "(require kite) (void v)"}))
    small.run("-DiIK", "--avoid-main")
    source = make(kite("kite", "renamed"), {"use.rkt": MODULE + "(require user)"})
    command = "exec", *small.where, "-k", "racket", "use.rkt"
    advises("fix the errors above, and run it again", process(*command, cwd=source))
    assert process(*command, cwd=kite("kite", "v")).status == 0


def test_an_installed_importer_under_exec(small, tmp_path, monkeypatch):
    def kite(folder, value):
        files = {"main.rkt": f"{MODULE}(provide v) (define-syntax-rule (v) {value})"}
        return package(tmp_path / folder, '(define collection "kite")', files)

    user = package(tmp_path / "user", "", {"main.rkt": MODULE + "(require kite) (display (v))"})
    small.link(kite("old/kite", 1), user)
    small.run("-DiIK", "--avoid-main")
    monkeypatch.chdir(kite("kite", 2))
    command = "exec", *small.where, "racket", "-l", "user"
    failing = *command, "-l", "racket/base", "-e", "(exit 1)"
    advises("to compile one, name its file after: setupsim make .", process(*failing))
    assert cli("make", *small.where, ".", user / "main.rkt").status == 0 and process(*command).out == "2"


def test_a_copy_that_a_tethered_racket_would_use(small, tmp_path):
    files = {"main.rkt": MODULE}
    small.link(package(tmp_path / "old/kite", "", files))
    settings = f'#hash((addon-tethered-console-bin-dir . "{tmp_path}/tethered"))'
    make(tmp_path, {"home/addon/etc/config.rktd": settings, "tethered/racket": ""})
    source = package(tmp_path / "kite", "", files)
    advises("link the checkout in its place", cli("make", *small.where, source))
    assert small.run_racket("-l-", "raco", "pkg", "update", "--no-setup", "--link", source).returncode == 0
    assert cli("make", *small.where, source).status == 0


def test_no_temporary_folder(full, tmp_path, monkeypatch):
    source = package(tmp_path / "p", "", {"t.rkt": MODULE})
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    advises("set TMPDIR to a writable folder", cli("test", *full.where, source))
    monkeypatch.setattr(tempfile, "tempdir", None)
    assert cli("test", *full.where, source).status == 0


def test_no_home_for_raco_test(full, tmp_path, monkeypatch):
    source = package(tmp_path / "p", "", {"t.rkt": MODULE})
    monkeypatch.setenv("HOME", str(source / "t.rkt/home"))
    advises(" to a folder that exists", cli("test", *full.where, source))
    monkeypatch.setenv("HOME", str(tmp_path))
    assert cli("test", *full.where, source).status == 0


def test_a_racket_without_raco_test(core, tmp_path, monkeypatch):
    """The catalog has a package that is only the command's own file."""
    require_packages("compiler-lib")
    command = original().packages["compiler-lib"] / "compiler/commands/test.rkt"
    package(
        tmp_path / "compiler-lib", "(define collection 'multi)", {"compiler/commands/test.rkt": command.read_bytes()}
    )
    make(tmp_path, {"catalog/pkg/compiler-lib": f'#hash((source . "{tmp_path}/compiler-lib/") (checksum . "1"))'})
    core.configure(f'(catalogs . ("file://{tmp_path}/catalog"))')
    monkeypatch.setenv("PLT_PKG_NOSETUP", "1")
    source = package(tmp_path / "p", "", {"t.rkt": MODULE})
    outcome = cli("test", *core.where, source)
    advises("install it: ", outcome)
    assert process(*shlex.split(outcome.err.partition("install it: ")[2].splitlines()[0])[1:]).status == 0
    assert "package-missing" not in cli("test", *core.where, source).err
