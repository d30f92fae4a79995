"""Random histories of packages that are copied into a sandbox, or that it borrows from the user's scope."""

from tests.against_raco.histories.playing import event, play
from tests.against_raco.histories.program import Program
from tests.support.trees import package


class Sandboxed(Program):
    common = "common/m"
    generated = "lib/compiled", "sandbox/lib/compiled", "sandbox/common/compiled", "sandbox/app/compiled"
    backed_up = "lib", "common", "app", "sandbox/app", *generated
    selections = "whole", "app"

    def __init__(self, root, base, variant):
        super().__init__(root, base, variant)
        package(self.repository / "common", """(define deps '("base" "lib"))""")
        self.prefix = self.top / "sandbox"
        self.is_borrowing = variant % 2 == 0
        self.link_packages()

    @property
    def where(self):
        packages = [self.repository / "app", self.repository / "common"]
        if not self.is_borrowing:
            packages.append(self.library)
        return *self.racket.where, "--prefix", self.prefix, *(f"--from={package}" for package in packages)

    def folder(self, name):
        top, _, rest = name.partition("/")
        return self.prefix / "user/pkgs" / rest if top == "sandbox" else super().folder(name)

    def link_packages(self):
        self.link(self.library)

    def assert_right(self):
        sandbox = "-G", self.prefix / "etc", "-A", self.prefix
        self.assert_as_from_scratch("app", *sandbox, sources=(self.repository, self.library.parent))

    def run(self, selection):
        outcome = self.attempt(selection)
        if self.is_borrowing and "stale-module" in outcome.err:
            if outcome.status == 0:
                self.assert_right()
            self.set_up_the_users_scope()
            outcome = self.attempt(selection)
        assert outcome.status == 0, outcome.out + outcome.err
        self.assert_right()
        assert self.pending(selection) == []

    @event()
    def borrow_or_copy_the_library(self):
        self.is_borrowing = not self.is_borrowing

    @event()
    def set_up_the_users_scope(self):
        self.racket.run(*self.flags_for("whole"))


def test_random_histories(small, tmp_path):
    play(Sandboxed, small.root, tmp_path)
