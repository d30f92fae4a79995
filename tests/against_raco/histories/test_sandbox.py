"""Random histories of packages that are copied into a sandbox, or that it borrows from the user's scope."""

from hypothesis.stateful import rule

from tests.against_raco.histories.history import play, then
from tests.against_raco.histories.program import Program
from tests.support.command import cli
from tests.support.trees import package


class Sandboxed(Program):
    common = "common/m"
    generated = "lib/compiled", "sandbox/lib/compiled", "sandbox/common/compiled", "sandbox/app/compiled"
    backed_up = "lib", "common", "app", "sandbox/app", *generated

    def __init__(self, root, base, played):
        super().__init__(root, base, played)
        package(self.repository / "common", """(define deps '("base" "lib"))""")
        self.prefix, self.is_borrowing = self.top / "sandbox", len(played) % 2 == 0
        self.link_packages()

    @property
    def where(self):
        packages = self.repository / "app", self.repository / "common", *[self.library] * (not self.is_borrowing)
        return *self.racket.where, "--prefix", self.prefix, *(f"--from={package}" for package in packages)

    def folder(self, name):
        top, _, rest = name.partition("/")
        return self.prefix / "user/pkgs" / rest if top == "sandbox" else super().folder(name)

    def link_packages(self):
        self.link(self.library)

    def attempt(self, flags):
        return cli("run", *self.where, *flags)

    def assert_right(self):
        sandbox = "-G", self.prefix / "etc", "-A", self.prefix
        self.assert_as_from_scratch(*sandbox, sources=(self.repository, self.library.parent))

    def run(self, selection):
        flags = self.flags_for(selection)
        self.plan(flags)
        outcome = self.attempt(flags)
        if self.is_borrowing and "stale-module" in outcome.err:
            if outcome.status == 0:
                self.assert_right()
            self.racket.run(*self.flags)
            outcome = self.attempt(flags)
        assert outcome.status == 0, outcome.out + outcome.err
        self.assert_right()
        assert self.pending(flags) == []

    @rule(then=then)
    def borrow_or_copy_the_library(self, then):
        self.is_borrowing = not self.is_borrowing
        self.done("borrow", then)

    @rule(then=then)
    def set_up_the_users_scope(self, then):
        self.racket.run(*self.flags)
        self.done("outside", then)


def test_random_histories(small, tmp_path):
    play(lambda played: Sandboxed(small.root, tmp_path, played), default=1)
