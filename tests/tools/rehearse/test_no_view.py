"""Where there is no private view, nothing is rehearsed, and the user is told why."""

import json
import sys

import pytest

import setupsim
from tests.support.command import Planned, cli, needs_unix
from tests.support.installers import installer
from tests.support.trees import stamps
from tests.support.views import take_view_away


@needs_unix("a shell script for bubblewrap")
def test_a_rehearsal_refuses(small, tmp_path, monkeypatch):
    small.link(installer(tmp_path / "p", '(display-to-file "" (build-path dir "made"))'))
    take_view_away(monkeypatch, tmp_path / "fake")
    before = stamps(tmp_path)
    for command in ["plan", *small.where, "--rehearse"], ["pkg", *small.where, "--rehearse", "remove", "p"]:
        outcome = cli(*command)
        assert (outcome.status, outcome.out) == (1, "") and "(bwrap: No permissions; " in outcome.err
    assert Planned(json.loads(cli("plan", *small.where, "--rehearse", "--json").out)).codes == ["no-view"]
    with pytest.raises(setupsim.SetupError):
        setupsim.make_plan("--rehearse", *small.where)
    assert stamps(tmp_path) == before


def test_another_system_has_none(sandbox, monkeypatch):
    monkeypatch.setattr("setupsim.tools.rehearse.view.sys", type(sys)("sys"))
    monkeypatch.setattr("setupsim.tools.rehearse.view.sys.platform", "darwin", raising=False)
    assert "only Linux has one" in cli("plan", *sandbox.where, "--rehearse").err
