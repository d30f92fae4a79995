"""What a run may not, or cannot, change: it leaves that alone, does the rest, and says so."""

import os

import pytest

from tests.support.command import cli
from tests.support.trees import make, package, stamps

MODULE = "#lang racket/base\n"
LAUNCHER = """(define racket-launcher-names '("tool")) (define racket-launcher-libraries '("main.rkt"))"""


@pytest.fixture
def read_only(monkeypatch):
    """Permissions do not bind root, so they are imitated."""
    folders, access = [], os.access

    def imitated(path, mode):
        return access(path, mode) and not (mode & os.W_OK and any(str(path).startswith(str(f)) for f in folders))

    monkeypatch.setattr(os, "access", imitated)
    return folders


def test_what_is_named_but_left_alone(core, tmp_path):
    core.link(package(tmp_path / "sys"), main=True)
    core.link(package(tmp_path / "usr"))
    for flags in "-U usr", "--avoid-main sys", "--avoid-main --pkgs sys", "-U --pkgs usr":
        assert core.plan("-D", *flags.split()).codes == ["not-set-up"], flags


@pytest.mark.parametrize("flags", [("--clean",), ("-DiIK",)])
@pytest.mark.parametrize("way", ["symbolic link", "links file", "destination"])
def test_no_link_leads_into_the_other_scope(core, tmp_path, way, flags):
    json = core.root / "collects/json"
    (json / "main.rkt").write_text((json / "main.rkt").read_text() + ";")
    make(core.user, {"collects/.keep": ""})
    if way == "symbolic link":
        (core.user / "collects/mine").symlink_to(json)
    elif way == "links file":
        make(core.user, {"links.rktd": f'(("mine" "{json}"))'})
    else:
        (core.user / "bin").symlink_to(core.root / "bin")
        core.link(package(tmp_path / "p", LAUNCHER, {"main.rkt": MODULE}))
    before = stamps(json), stamps(core.root / "bin")
    core.attempt("--avoid-main", *flags)
    assert (stamps(json), stamps(core.root / "bin")) == before


def test_a_broken_info_file_keeps_its_entry(small, tmp_path):
    small.link(package(tmp_path / "one"), package(tmp_path / "two", "(define raco-commands '())"))
    small.run("-nDK", "--avoid-main")
    before = (small.user / "share/info-cache.rktd").read_text()
    package(tmp_path / "two", "(define")
    small.fail("-nDK", "--avoid-main")
    assert (small.user / "share/info-cache.rktd").read_text() == before


@pytest.mark.parametrize(
    "field",
    [
        """(define raco-commands '("tool" tool "help" #f))""",
        """(define raco-commands '(("tool" tool "help")))""",
        """(define module-suffixes '("rhm"))""",
        """(define drracket-tools '(("tool.rkt"))) (define drracket-tool-names '("a" "b"))""",
    ],
)
def test_a_field_that_would_break_a_tool(small, tmp_path, field):
    small.link(package(tmp_path / "p", field))
    assert cli("check", tmp_path / "p").status == 1
    assert "p/info.rkt:2:" in small.fail("-nDK", "--avoid-main", "p")
    assert field.split()[1] not in (small.user / "share/info-cache.rktd").read_text().replace("drracket-tool-", "")
    assert small.run_racket("-l-", "raco", "help").returncode == 0


def test_a_read_only_dependency(small, tmp_path, read_only):
    low = package(tmp_path / "low", "", {"main.rkt": MODULE + "(provide m) (define-syntax-rule (m) 1)"})
    small.link(low, package(tmp_path / "top", "", {"main.rkt": MODULE + "(require low) (m)"}))
    small.run("-DK", "--avoid-main", "low")
    for path in low.rglob("*"):
        os.utime(path, (1, 1))
    read_only.append(low)
    before = stamps(low)
    assert small.run("-DK", "--avoid-main", "top").err == "" and stamps(low) == before
    assert small.run_racket("-l", "top").stdout == "1\n" and small.plan("-DiK", "--avoid-main").pending == []


def test_a_user_without_rights_gets_their_own_packages(core, tmp_path, read_only):
    installer = MODULE + '(provide installer) (define (installer home) (error "called"))'
    core.link(
        package(tmp_path / "sys", LAUNCHER + '(define install-collection "main.rkt")', {"main.rkt": installer}),
        main=True,
    )
    core.link(package(tmp_path / "usr", LAUNCHER, {"main.rkt": MODULE}))
    read_only += [core.root / name for name in ("bin", "lib", "share", "collects")]
    before = [stamps(folder) for folder in read_only]
    errors = core.fail("-DK")
    assert errors.count("error:") == 1 and "launchers" in errors and "--avoid-main" in errors and "installers" in errors
    assert (core.user / "bin/tool").exists() and (tmp_path / "usr/compiled/main_rkt.zo").exists()
    assert [stamps(folder) for folder in read_only] == before
    assert core.run("-DK", "--avoid-main").err == ""


def test_a_layer_shadows_a_launcher(core, tmp_path):
    core.link(package(tmp_path / "old", LAUNCHER, {"main.rkt": MODULE}), main=True)
    core.run("-nDiIK")
    own = " ".join(f'({role}-dir . "../layer/{role}")' for role in ("bin", "lib", "share"))
    below = " ".join(f'({role}-search-dirs . (#f "../{role}"))' for role in ("bin", "lib", "share"))
    core.configure(f'{own} {below} (links-search-files . (#f "../share/links.rktd"))')
    make(
        core.root,
        {"layer/share/links.rktd": f'(("new" "{package(tmp_path / "new", LAUNCHER, {"main.rkt": MODULE})}"))'},
    )
    core.run("-nDiIK")
    assert (
        "new/main.rkt" in (core.root / "layer/bin/tool").read_text() and "old/" in (core.root / "bin/tool").read_text()
    )


def test_a_run_says_where_a_new_launcher_is(small, tmp_path, monkeypatch):
    small.link(package(tmp_path / "p", LAUNCHER, {"main.rkt": MODULE}))
    assert f"New in {small.user}/bin, which is not on PATH: tool\n" in small.run("-nDK", "--avoid-main").out
    assert "New in" not in small.run("-nDK", "--avoid-main").out
    (small.user / "bin/tool").unlink()
    monkeypatch.setenv("PATH", f"{small.user}/bin", prepend=os.pathsep)
    assert f"New in {small.user}/bin: tool\n" in small.run("-nDK", "--avoid-main").out
