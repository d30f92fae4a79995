"""Advice about private views, installers' manners and staged packages."""

import json

import pytest

from tests.advice.test_installations import advises, is_quiet
from tests.check.test_lifecycle import IN_HOME, IN_LIB
from tests.support.command import cli, needs_unix
from tests.support.installers import installer
from tests.support.trees import package
from tests.support.views import take_view_away


@needs_unix("a shell script for bubblewrap")
@pytest.mark.host_dependent
def test_getting_a_view(view, sandbox, tmp_path, monkeypatch):
    package(sandbox.sources / "p")
    command = "plan", *sandbox.where, "--rehearse"
    with monkeypatch.context() as patch:
        take_view_away(patch, tmp_path / "old", "0.8.0")
        advises("install bubblewrap 0.11 or later", cli(*command))
        take_view_away(patch, tmp_path / "confined")
        advises("the right to make user namespaces", cli(*command))
        patch.setattr("sys.platform", "darwin")
        advises("use Linux", cli(*command))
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
    advises("make them in the package, and install them with move-shared-files", outcome)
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
