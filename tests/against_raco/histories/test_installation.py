"""Random histories of packages that are linked into a user's scope."""

import os
import re

from hypothesis import strategies as st
from hypothesis.stateful import precondition, rule

from tests.against_raco.histories.history import play, then
from tests.against_raco.histories.program import FLAGS, Program
from tests.conftest import Installation
from tests.support.command import cli
from tests.support.trees import make, package

MOVED = """(define move-foreign-libs '("native/only.so")) (define move-shared-files '("data"))"""


class Linked(Program):
    """Its Racket is one of two, each with another `site` collection."""

    site = "site"

    def __init__(self, roots, hits, base, played):
        super().__init__(roots[len(played) % 2], base, played)
        self.roots, self.hits, self.where, self.is_data_linked = roots, hits, self.racket.where, True
        self.precious = {"only.so": "library", "first": "first"}
        package(self.top / "data", MOVED, {"native/only.so": "library", "data/first": "first"})
        self.link_packages()

    def link_packages(self):
        os.environ.pop("PLTCOLLECTS", None)
        self.link(self.library, self.repository / "app", *[self.top / "data"] * self.is_data_linked)

    @property
    def search_path(self):
        return {"PLTCOLLECTS": os.environ.get("PLTCOLLECTS", ":")}

    def attempt(self, flags):
        return cli("run", *self.where, *flags)

    def run(self, selection):
        flags = self.flags_for(selection)
        self.plan(flags)
        outcome = self.attempt(flags)
        assert outcome.status == 0, outcome.out + outcome.err
        self.hits += map(int, re.findall(r"cache: (\d+) hit", outcome.out))
        self.assert_as_from_scratch(**self.search_path)
        assert self.pending(flags) == []
        for name, content in self.precious.items():
            places = *(self.top / "data").rglob(name), *self.racket.user.rglob(name)
            assert content in [place.read_text() for place in places], name

    @rule(then=then)
    def put_the_other_library_in_the_search_path(self, then):
        self.library = self.other_version() / "lib"
        os.environ["PLTCOLLECTS"] = f"{self.library.parent}:"
        self.done("search path", then)

    @rule(then=then)
    def switch_a_shim(self, then):
        """The script stays as it is, and reads which Racket to start."""
        shim = self.top / "shim"
        if not shim.exists():
            make(self.top, {"shim": f'#!/bin/sh\nexec "$(cat {self.top}/choice)" "$@"\n'})
            shim.chmod(0o755)
        self.racket = Installation(self.roots[self.racket.root == self.roots[0]], self.racket.home)
        make(self.top, {"choice": str(self.racket.racket)})
        self.where = "--racket", shim
        self.done("shim", then)

    @rule(tool=st.sampled_from(["make", "make", "setup"]), then=then)
    def use_rackets_own_tools(self, tool, then):
        """They may well fail, or leave stale bytecode."""
        if tool == "setup":
            self.racket.raco_setup(*FLAGS[:2], "-j", "1", "lib", "app", **self.search_path)
        else:
            compile_with_racket(self.racket, self.path("app/main"), **self.search_path)
        self.done(f"raco {tool}", then)

    @rule(change=st.sampled_from(["undeclare", "declare", "link", "reappear", "typo"]), then=then)
    def change_what_is_moved(self, change, then):
        if change == "link":
            self.is_data_linked = not self.is_data_linked
            self.link_packages()
        elif change == "reappear":
            name = f"file{next(self.values)}"
            self.precious[name] = name
            make(self.top / "data/data", {name: name})
        else:
            fields = {"declare": MOVED, "undeclare": "", "typo": MOVED.replace("move", "mve")}[change]
            package(self.top / "data", fields)
        self.done("moved files", then)

    @precondition(lambda self: self.is_data_linked)
    @rule(leaves_folder=st.booleans(), then=then)
    def unmount_a_package_for_one_run(self, leaves_folder, then):
        away = (self.top / "data").rename(self.top / "away")
        if leaves_folder:
            (self.top / "data").mkdir()
        self.attempt(self.flags)
        away.rename(self.top / "data")
        self.done("unmount", then)


def compile_with_racket(racket, source, **variables):
    """What raco make does; the core has no such command."""
    call = f'(managed-compile-zo "{source}")'
    return racket.run_racket("-l", "racket/base", "-l", "compiler/cm", "-e", call, **variables)


def test_random_histories(new_installation, tmp_path):
    roots, hits = [], []
    for name in "one", "two":
        racket = new_installation(name)
        text = f'(module m racket/base (provide site) (define-syntax-rule (site) "{name}"))'
        compile_with_racket(
            racket, make(racket.root / "collects/site", {"main.rkt": text}) / "main.rkt"
        ).check_returncode()
        roots.append(racket.root)
    play(lambda played: Linked(roots, hits, tmp_path, played), default=3)
    assert sum(hits)
