"""Advice that is followed by changing files other than info files."""

import shlex

from tests.support.command import cli, needs_unix, process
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
    outcome = cli("make", *small.where, "p")
    assert outcome.status == 0
    follow(outcome.err, "link this checkout: ")
    assert small.run_racket("-l", "p/left0").returncode == 0


def test_two_copies_of_a_checkout(small, tmp_path):
    files = {"main.rkt": MODULE, "use.rkt": MODULE + "(require kite)"}
    copies = [package(tmp_path / name, '(define collection "kite")', files) for name in ("first", "second")]
    advises("give each to a command of its own", cli("make", *small.where, *copies))
    assert [cli("make", *small.where, each).status for each in copies] == [0, 0]
