"""Random histories through `test`: a remembered pass stands only for a program that would print the same."""

from tests.against_raco.histories.linked import Linked
from tests.against_raco.histories.playing import play
from tests.conftest import require_packages
from tests.support.command import cli
from tests.support.trees import make

# It passes only if the program's value is the one in the file, which is brought up to date only after a failure.
_TEST = """(module m racket/base (require app)
  (unless (equal? app-value (call-with-input-file "../../../expected" read)) (error "it has changed")))"""


class ThroughTest(Linked):
    command = "test"
    selections = ("whole",)
    length = 6
    switch_a_shim = None  # there is only one full installation
    own_imports, own_values = '"spoken.rkt"', "(spoken)"

    def __init__(self, root, base, variant):
        super().__init__([root, root], base, variant)
        make(self.top, {"expected": "nothing"})
        make(self.repository, {"app/tests/same.rkt": _TEST})

    def flags_for(self, selection):
        return "-j", "2", *self.caching, self.repository / "app/tests/same.rkt"

    def run(self, selection):
        outcome = self.attempt()
        assert "error: " not in outcome.err, outcome.err
        value = self.assert_as_from_scratch(selection, **self.variables)
        assert outcome.status == int(value != (self.top / "expected").read_text()), outcome
        make(self.top, {"expected": value})
        assert not outcome.status or self.attempt().status == 0
        assert "0 files ran, 1 remembered" in cli("test", *self.where, *self.flags_for(selection)).out


def test_random_histories(full, tmp_path):
    require_packages("compiler-lib")
    play(ThroughTest, full.root, tmp_path)
