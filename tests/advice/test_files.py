"""Advice that is followed by changing files other than info files."""

from tests.support.command import cli, needs_unix
from tests.support.trees import make, package


def advises(advice, outcome):
    assert outcome.status == 1 and advice in outcome.out + outcome.err, outcome


@needs_unix("symbolic links")
def test_a_link_that_leads_nowhere(tmp_path):
    (package(tmp_path / "p") / "latest").symlink_to("output")
    advises("delete the link, or add what it leads to", cli("check", "p"))
    make(tmp_path / "p", {"output": ""})
    assert cli("check", "p").status == 0
