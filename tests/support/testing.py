"""A package whose tests `setupsim test` runs."""

import re

import pytest

from tests.conftest import require_packages
from tests.support.command import cli
from tests.support.modules import MODULE
from tests.support.trees import package

INFO = """(define collection "kite") (define compile-omit-paths '("tests"))
(define test-omit-paths '("info.rkt" "lib" {}))"""


def checking(expression, imports=""):
    """rackunit itself would take longer to load than all the rest."""
    return f"{MODULE}(require {imports}) (module+ test (require rackunit/log) (test-log! {expression}))"


def value(number):
    return f"{MODULE}(provide v) (define v {number})"


@pytest.fixture
def kite(tmp_path, monkeypatch):
    require_packages("compiler-lib", "testing-util-lib")
    monkeypatch.chdir(package(tmp_path / "kite", INFO.format(""), {"lib/a.rkt": value(1), "lib/b.rkt": value(1)}))
    return tmp_path / "kite"


@pytest.fixture
def run(full):
    """Gives the status, the reason for each file that ran, and the output."""

    def test(*arguments):
        outcome = cli("test", *full.where, "-v", *arguments)
        return outcome.status, dict(re.findall(r"(?m)^(?:tests/)?(\S+)\.rkt ran, since (.*)", outcome.out)), outcome.out

    return test
