"""Histories of packages that are linked into a user's scope."""

import os

from tests.against_raco.histories.playing import event
from tests.against_raco.histories.program import FLAGS, Program
from tests.conftest import Installation
from tests.support.trees import make, package

_SITE = """(module m racket/base (require (for-syntax racket/base)) (provide site here)
  (define-syntax-rule (site) "{}")
  (define-syntax (here form) (datum->syntax form (format "~a" (syntax-source form)))))"""

# A language without submodules, its reader, a module in it whose macro reads a file undeclared, and an omitted test.
_MORE = {
    "lib/tongue": """(module m '#%kernel (#%require racket/base) (#%provide (all-from racket/base) word)
        (define-syntax-rule (word) {value}))""",
    "lib/tongue/lang/reader": """(module m syntax/module-reader lib/tongue
        #:wrapper1 (lambda (read) (cons '(define-syntax-rule (heard) {value}) (read))) {more})""",
    "app/spoken": """#lang lib/tongue
        (require (for-syntax racket/base)) (provide spoken)
        (define-for-syntax here (current-load-relative-directory))
        (define-syntax (define-data form)
          #`(define-syntax-rule (#,(cadr (syntax-e form))) #,(call-with-input-file (build-path here "data") read)))
        (define-data data) (define-syntax-rule (spoken) (list {value} (word) (heard) (data))) {more}""",
    "app/data": "{value}",
    "app/tests/omitted": """(module m racket/base (require "../own.rkt") (provide app/tests/omitted-value)
        (define app/tests/omitted-value (own)))""",
}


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

    own_imports, own_values = 'site "spoken.rkt"', "(site) (here) (spoken)"
    editable = *Program.editable, *(name for name in _MORE if name != "app/tests/omitted")

    def __init__(self, roots, base, variant):
        self.compiled_root = None
        super().__init__(roots[variant % 2], base, variant)
        self.roots = roots
        self.where = self.racket.where
        self.compiled_root = {3: self.top / "root", 4: "zo"}.get(variant % 5)
        if self.compiled_root:
            os.environ["PLTCOMPILEDROOTS"] = f"{self.compiled_root}:"
        for version in "ab":
            self.library = self.top / version / "lib"
            for name in _MORE:
                self.write(name)
        package(self.repository / "app", """(define deps '("base" "lib")) (define compile-omit-paths '("tests"))""")
        self.link_packages()

    def text_of(self, name, value, more=""):
        return _MORE[name].format(value=value, more=more) if name in _MORE else super().text_of(name, value, more)

    def path(self, name):
        return self.folder(name) if name == "app/data" else super().path(name)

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
        self.check_the_omitted_test(selection)

    def check_the_omitted_test(self, selection):
        if selection == "whole" and (self.folder("app/tests/compiled") / "omitted_rkt.zo").exists():
            self.assert_as_from_scratch("app/tests/omitted", **self.variables)

    @event(edited=["app/own", "app/data", "lib/tongue"])
    def compile_an_omitted_test_and_edit(self, edited):
        self.attempt()
        self.racket.raco_make(self.path("app/tests/omitted"), **self.variables)
        self.write(edited)

    @event(name=["app/spoken", "lib/core"])
    def rename_and_forget_an_importer(self, name):
        self.attempt()
        path = self.path(name)
        renamed = path.rename(path.with_name("renamed.rkt"))
        self.assert_failure(f"{path.stem}.rkt")
        renamed.rename(path)

    def assert_failure(self, text):
        outcome = self.attempt()
        assert outcome.status == 1 and text in outcome.err, outcome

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
