"""Histories of packages that are linked into a user's scope."""

import os

from tests.against_raco.histories.playing import event
from tests.against_raco.histories.program import FLAGS, Program
from tests.conftest import Installation
from tests.support.trees import make

_SITE = """(module m racket/base (require (for-syntax racket/base)) (provide site here)
  (define-syntax-rule (site) "{}")
  (define-syntax (here form) (datum->syntax form (format "~a" (syntax-source form)))))"""


def two_installations(new_installation):
    """Each has another `site` collection."""
    roots = []
    for name in "one", "two":
        racket = new_installation(name)
        site = make(racket.root / "collects/site", {"main.rkt": _SITE.format(name)})
        racket.raco_make(site / "main.rkt").check_returncode()
        roots.append(racket.root)
    return roots


class Linked(Program):
    """Its Racket is one of two. `app/own` holds its own path, and some histories have a compiled-file root."""

    own_imports, own_values = "site", "(site) (here)"

    def __init__(self, roots, base, variant):
        self.compiled_root = None
        super().__init__(roots[variant % 2], base, variant)
        self.roots = roots
        self.where = self.racket.where
        self.compiled_root = {3: self.top / "root", 4: "zo"}.get(variant % 5)
        if self.compiled_root:
            os.environ["PLTCOMPILEDROOTS"] = f"{self.compiled_root}:"
        self.link_packages()

    def packages(self):
        return self.library, self.repository / "app"

    def link_packages(self):
        os.environ.pop("PLTCOLLECTS", None)
        self.link(*self.packages())

    def folder(self, name):
        folder = super().folder(name)
        if folder.name != "compiled" or not self.compiled_root:
            return folder
        if os.path.isabs(self.compiled_root):
            return self.compiled_root / folder.relative_to("/")
        return folder.parent / self.compiled_root / "compiled"

    @property
    def variables(self):
        return {name: os.environ[name] for name in ("PLTCOLLECTS", "PLTCOMPILEDROOTS") if name in os.environ}

    def run(self, selection):
        outcome = self.attempt(selection)
        assert outcome.status == 0, outcome.out + outcome.err
        self.assert_as_from_scratch(selection, **self.variables)
        assert self.pending(selection) == []

    @event()
    def put_the_other_library_in_the_search_path(self):
        self.library = self.other_version() / "lib"
        os.environ["PLTCOLLECTS"] = f"{self.library.parent}:"

    @event()
    def switch_a_shim(self):
        """The script stays as it is, and reads which Racket to start."""
        shim = self.top / "shim"
        if not shim.exists():
            make(self.top, {"shim": f'#!/bin/sh\nexec "$(cat {self.top}/choice)" "$@"\n'})
            shim.chmod(0o755)
        other = next(root for root in self.roots if root != self.racket.root)
        self.racket = Installation(other, self.racket.home)
        make(self.top, {"choice": str(self.racket.racket)})
        self.where = "--racket", shim

    @event(tool=["make", "make", "setup"], edited="editable")
    def edit_and_use_rackets_own_tools(self, tool, edited):
        """They may well fail, or leave stale bytecode."""
        self.write(edited)
        if tool == "setup":
            self.racket.raco_setup(*FLAGS[:2], "-j", "1", "lib", "app", **self.variables)
        else:
            self.racket.raco_make(self.path("app/main"), **self.variables)
