"""Advice about private views, installers' manners and staged packages."""

import json

import pytest

from setupsim.tools.rehearse import backends, workspace
from setupsim.tools.rehearse import no_view as causes
from tests.advice.test_installations import advises, is_quiet
from tests.support.command import cli, needs, needs_unix
from tests.support.installers import installer
from tests.support.trees import make, package
from tests.support.views import break_tools, take_view_away, use_proot
from tests.tools.check.test_lifecycle import IN_HOME, IN_LIB


@needs_unix("shell scripts for bubblewrap and unshare")
@pytest.mark.host_dependent
def test_getting_a_view(view, sandbox, tmp_path, monkeypatch):
    """No test can change its host, so each host is simulated by what its tools print and its kernel says."""
    package(sandbox.sources / "p")
    command = "plan", *sandbox.where, "--rehearse"

    def on_host(printed="unshare failed: Operation not permitted", settings=(), **replaced):
        usual = {"_CONTAINER_MARKS": (), "_setting": lambda name: dict(settings).get(name, ""), "_is_chroot": bool}
        with monkeypatch.context() as patch:
            patch.delenv("container", raising=False)
            break_tools(patch, tmp_path / "tools", bwrap="Unknown option --overlay-src", unshare=printed)
            for name, value in (usual | replaced).items():
                patch.setattr(causes, name, value)
            return cli(*command)

    for name, refusing, allowing in (
        ("kernel.apparmor_restrict_unprivileged_userns", "1", "0"),
        ("kernel.unprivileged_userns_clone", "0", "1"),
        ("user.max_user_namespaces", "0", "15000"),
    ):
        outcome = on_host(settings={name: refusing})
        advises("allow them with: sudo sysctl ", outcome)
        assert f"{name}={allowing}" in outcome.err and "Unknown option" not in outcome.err
    advises("start the container with --privileged", on_host(_CONTAINER_MARKS=["/"]))
    advises("run it outside the chroot", on_host(_is_chroot=lambda: True))
    advises("use Linux 5.11 or later", on_host(linux_version=lambda: (5, 10), may_mount=bool))
    advises("sudo modprobe overlay", on_host("mount overlay on /home: No such device"))
    advises("keep the installation and the home folder on a local disk", on_host("mount overlay on /home: Invalid"))
    advises("outside the sandbox or container that sets", on_host("unshare failed: No space left on device"))
    advises("outside the sandbox, or the security policy", on_host())
    with monkeypatch.context() as patch:
        patch.setattr(workspace, "_takes_attributes", lambda folder: False)
        advises("set TMPDIR to a folder on a local disk", cli(*command))
        patch.setenv("PATH", "")
        advises("install util-linux, or bubblewrap 0.11 or later", cli(*command))
        patch.setattr("sys.platform", "darwin")
        advises("use Linux, as in", cli(*command))
    assert is_quiet(cli(*command))


@needs("proot")
@pytest.mark.host_dependent
def test_staging_without_namespaces(core, tmp_path, monkeypatch):
    command = "pkg", *core.where, "--destdir", "stage", "install", "-D", package(tmp_path / "p")
    use_proot(monkeypatch, tmp_path / "tools")
    with monkeypatch.context() as patch:
        patch.setenv("PATH", str(tmp_path / "tools"))
        advises("install proot", cli(*command))
        take_view_away(patch, tmp_path / "confined")
        advises("proot needs ptrace", cli(*command))
        patch.setattr(backends, "_PROCESSES", str(tmp_path / "absent"))
        advises("mount /proc in the chroot", cli(*command))
    assert is_quiet(cli(*command))


@pytest.mark.host_dependent
def test_mending_an_installer(view, small, tmp_path):
    def check():
        outcome = cli("check", "--lifecycle", *small.where, "p")
        return outcome._replace(err=outcome.out)

    table = '(display-to-file {} (build-path dir "table") #:exists \'truncate)'
    installer(tmp_path / "p", IN_LIB + IN_HOME + table.format("(current-inexact-milliseconds)"), kind="pre-install")
    outcome = check()
    advises("have it write the same each time", outcome)
    advises("from a pre-installer, ", outcome)
    advises("write only below the directories of setup/dirs", outcome)
    fields = f"(define move-shared-files '({json.dumps('table')}))"
    installer(tmp_path / "p", table.format(1), kind="pre-install", fields=fields)
    assert is_quiet(check())


@pytest.mark.host_dependent
def test_staging_what_an_installer_makes(view, core, tmp_path):
    source = installer(tmp_path / "p", '(display-to-file "" (build-path dir "made"))')
    core.link(source, main=True)
    advises("stage the package with pkg --destdir", core.attempt("-nDK", "--destdir", "first", "p"))
    advises("take it out with setupsim pkg remove", cli("pkg", *core.where, "unregister", "p"))
    assert is_quiet(cli("pkg", *core.where, "remove", "--no-setup", "-i", "p"))
    assert is_quiet(cli("pkg", *core.where, "--destdir", "stage", "install", source))
    assert len(list((tmp_path / "stage").rglob("made"))) == 1


@pytest.mark.host_dependent
def test_a_file_that_is_left_on_the_build_host(view, core, tmp_path):
    left = make(core.root, {"etc/p.conf": "1"}) / "etc/p.conf"
    source = installer(tmp_path / "p", f"""(display-to-file 1 "{left}" #:exists 'truncate)""")
    install = "pkg", *core.where, "--destdir", "stage", "install", "-D", source
    advises("move it away and build again", cli(*install))
    left.rename(tmp_path / "away")
    assert is_quiet(cli(*install)) and len(list((tmp_path / "stage").rglob("p.conf"))) == 1


@pytest.mark.host_dependent
def test_leaving_out_what_git_ignores(view, core, tmp_path):
    source = package(tmp_path / "p", files={".gitignore": ".env", ".env": "secret"})
    install = "--destdir", "stage", "install", "-D", source
    advises("leave files out with --exclude PATTERN", cli("pkg", *core.where, *install))
    assert is_quiet(cli("pkg", *core.where, "--exclude", ".env", *install))
    assert list((tmp_path / "stage").rglob(".env")) == []
    (source / ".gitignore").write_text("")
    assert is_quiet(cli("pkg", *core.where, *install))
