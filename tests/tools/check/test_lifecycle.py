"""`check --lifecycle`."""

import json

import pytest

from tests.support.command import cli
from tests.support.installers import installer, shell
from tests.support.trees import make, stamps
from tests.support.views import give_away, take_view_away, unprivileged

IN_LIB = """(local-require setup/dirs) (make-directory* (find-user-lib-dir))
            (display-to-file "" (build-path (find-user-lib-dir) "stray.so") #:exists 'truncate)"""
IN_HOME = """(display-to-file "" (build-path (find-system-path 'home-dir) ".rc") #:exists 'truncate)"""
GENERATING = """(display-to-file "x" (build-path dir "table") #:exists 'truncate)"""


@pytest.fixture
def packages(tmp_path):
    folder = tmp_path / "packages"
    installer(folder / "grows", shell("echo >> log"))
    installer(folder / "litters", IN_LIB, kind="post-install")
    installer(folder / "strays", IN_HOME, kind="pre-install")
    # This one makes a file anew each time, which setup then moves, and uses a temporary one.
    temporary = "(delete-file (make-temporary-file))"
    installer(
        folder / "tidy", GENERATING + temporary, kind="pre-install", fields="""(define move-shared-files '("table"))"""
    )
    return folder


def findings(outcome):
    diagnostics = json.loads(outcome.out)["diagnostics"]
    return {
        (each["code"], each["file"] and each["file"].split("/")[-2], *each["message"].split("\n")[1:])
        for each in diagnostics
    }


def expected(home):
    return {
        ("not-idempotent", "grows", "<user-pkgs>/grows/log"),
        ("left-behind", "litters", "<user-lib>/stray.so"),
        ("writes-outside", "strays", f"{home}/.rc"),
    }


@pytest.mark.host_dependent
def test_each_fault_is_found_with_its_installer(view, small, packages, tmp_path):
    make(small.home, {".rc": ""})  # as after an earlier installation
    before = stamps(tmp_path)
    outcome = cli("check", "--lifecycle", *small.where, "--json", packages)
    assert findings(outcome) == expected(small.home) and outcome.status == 0 and stamps(tmp_path) == before
    outcome = cli("check", "--lifecycle", *small.where, "--format", "github", "--deny-warnings", packages / "grows")
    assert outcome.out.startswith(
        "::warning file=packages/grows/info.rkt,line=2,col=1,title=not-idempotent::the installer"
    )
    assert outcome.status == 1


@pytest.mark.host_dependent
def test_rackets_own_files_are_there_to_be_used_and_harmed(view, small, tmp_path):
    files = '(build-path (find-console-bin-dir) "racket")', '(build-path home "collects/racket/base.rkt")'
    installer(tmp_path / "packages/uses", "(local-require setup/dirs)" + "".join(f"(file-size {f})" for f in files))
    harm = '(local-require setup/dirs) (delete-directory/files (build-path (find-lib-dir) "starter") #:must-exist? #f)'
    installer(tmp_path / "packages/harms", harm)
    outcome = cli("check", "--lifecycle", *small.where, "--json", "packages")
    assert findings(outcome) == {("left-behind", "harms", "<lib>/starter")} and (small.root / "lib/starter").exists()


@pytest.mark.host_dependent
def test_without_root(view, small, packages, tmp_path, tmp_path_factory):
    give_away(small.home)
    tmp_path.chmod(0o755)
    arguments = "check", "--lifecycle", *small.where, "--json", packages
    assert findings(unprivileged(*arguments, reaching=tmp_path_factory.getbasetemp())) == expected(small.home)


def test_without_a_view_it_says_what_it_could_not_see(small, packages, tmp_path, monkeypatch):
    take_view_away(monkeypatch, tmp_path / "fake")
    before = stamps(tmp_path)
    outcome = cli("check", "--lifecycle", *small.where, "--json", packages)
    assert findings(outcome) == {*expected(small.home), ("no-view", None)} and stamps(tmp_path) == before


def test_a_plain_check_runs_no_installer_and_the_other_needs_a_racket(packages, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert cli("check", packages / "grows").out == ""
    assert "no-racket" in cli("check", "--lifecycle", packages).out


@pytest.mark.host_dependent
def test_the_fixture(view, small, packages, racket_setup, monkeypatch):
    monkeypatch.setenv("PATH", str(small.racket.parent), prepend=":")
    (warning,) = racket_setup.check_lifecycle(packages / "litters")
    assert (warning.code, warning.file, warning.line) == ("left-behind", str(packages / "litters/info.rkt"), 2)
