"""Histories of a program, `app`, that uses a library and a common module."""

import shutil
from contextlib import suppress

from hypothesis import strategies as st
from hypothesis.stateful import rule

from tests.against_raco.histories.history import History, one_of_its, then
from tests.support.trees import package

FLAGS = "-DiIK", "--avoid-main", "-j", "2"
# Loads the program twice: as Racket would, and then with every module of this history compiled afresh.
_BOTH_WAYS = """
(define (show) (parameterize ([current-namespace (make-base-namespace)]) (dynamic-require 'app #f) (newline)))
(show)
(define usual (current-load/use-compiled))
(define (afresh path name)
  (define source (if (file-exists? path) path (path-replace-extension path #".ss")))
  (cond [(regexp-match? #rx"/history-" path)
         (define-values (directory file must-be-directory?) (split-path source))
         (parameterize ([current-load-relative-directory directory]) ((current-load) source name))]
        [else (usual path name)]))
(parameterize ([current-load/use-compiled afresh]
               [current-library-collection-paths (append (vector->list (current-command-line-arguments))
                                                         (current-library-collection-paths))])
  (show))
"""


class Program(History):
    editable = "lib/core", "lib/main", "lib/part", "common/m", "app/own", "app/main", "lib/extra"
    generated = "lib/compiled", "common/compiled", "app/compiled"
    backed_up = "lib", "common", "app", *generated
    seconds_of_a_run = 0.8
    common, site = '"../common/m.rkt"', ""

    def __init__(self, root, base, played):
        super().__init__(root, base, played)
        # All histories share one bytecode cache. Some go without, or little would be left to the compiler.
        self.flags = FLAGS if len(played) % 3 == 2 else (*FLAGS, "--bytecode-cache", base / "kept")
        self.has_extra, self.repository = False, self.top / "repository"
        for version in "ab":
            self.library = package(self.top / version / "lib")
            for name in "lib/core", "lib/main", "lib/part", "lib/extra":
                self.write(name)
        package(self.repository / "app", """(define deps '("base" "lib" "common"))""")
        for name in "common/m", "app/own", "app/main":
            self.write(name)

    def text_of(self, name, value, more=""):
        """Every value is copied into its importers' bytecode, so any stale module shows."""
        if name == "lib/part":
            return f"(define-syntax-rule (part) {value}) {more}"
        imports, macro, others = {
            "lib/core": ("", "core", ""),
            "lib/extra": ('"core.rkt"', "extra", "(core)"),
            "lib/main": ('"core.rkt" racket/include', "lib", "(core) (part)"),
            "common/m": ("lib/core", "common", "(core)"),
            "app/own": (self.site, "own", self.site and "(site)"),
            "app/main": (
                f'lib "own.rkt" {self.common}' + " lib/extra" * self.has_extra,
                "app",
                "(lib) lib-value (own) own-value (common) common-value" + " (extra) extra-value" * self.has_extra,
            ),
        }[name]
        body = '(include "part")' * (name == "lib/main") + f"(define-syntax-rule ({macro}) (list {value} {others}))"
        body += f"(define {macro}-value ({macro})) (provide {macro} {macro}-value)"
        return f"(module m racket/base (require {imports}) {body} {'(write (app))' * (name == 'app/main')} {more})"

    def folder(self, name):
        top, _, rest = name.partition("/")
        return (self.library.resolve() if top == "lib" else self.repository / top) / rest

    def path(self, name):
        path = self.folder(name)
        older = path.with_suffix(".ss")
        return path if name == "lib/part" else older if older.exists() else path.with_suffix(".rkt")

    def link(self, *packages):
        with suppress(FileNotFoundError):
            self.racket.unlink_user_packages()
        self.racket.link(*packages)

    def flags_for(self, selection):
        return (*self.flags, "app") if selection == "named" else self.flags

    def assert_as_from_scratch(self, *options, sources=(), **variables):
        """`sources` come first in the search path of the build from scratch."""
        done = self.racket.run_racket(*options, "-l", "racket/base", "-e", _BOTH_WAYS, "--", *sources, **variables)
        assert done.returncode == 0, done.stderr
        loaded, afresh = done.stdout.splitlines()
        assert loaded == afresh

    @rule(then=then)
    def gain_or_lose_an_import(self, then):
        self.has_extra = not self.has_extra
        self.write("app/main")
        self.done("import", then)

    @rule(name=st.sampled_from(["lib/core", "common/m", "app/own"]), edited=st.booleans(), then=then)
    def rename(self, name, edited, then):
        path = self.path(name)
        path.rename(path.with_suffix(".rkt" if path.suffix == ".ss" else ".ss"))
        if edited:
            self.write(name)
        self.done("rename", then)

    @rule(symbolic=st.booleans(), then=then)
    def link_the_other_library(self, symbolic, then):
        other, current = self.other_version(), self.top / "current"
        current.unlink(missing_ok=True)
        current.symlink_to(other)
        self.library = (current if symbolic else other) / "lib"
        self.link_packages()
        self.done("relink", then)

    def other_version(self):
        return self.top / ("a" if self.library.resolve().parent.name == "b" else "b")

    @rule(keep=st.booleans(), then=then)
    def copy_or_move_the_checkout(self, keep, then):
        transfer = shutil.copytree if keep else shutil.move
        self.repository = transfer(self.repository, self.top / f"r{next(self.values)}")
        self.write("common/m")
        self.link_packages()
        self.done("checkout", then)

    @rule(name=one_of_its("editable"), then=then)
    def save_while_it_is_compiled(self, name, then):
        """The file replaces itself with one that was written before the run."""
        path, later = self.path(name), self.top / f"later{next(self.values)}"  # an earlier hook may still be waiting
        later.write_text(self.text_of(name, next(self.values)))
        saving = f'(when (file-exists? "{later}") (rename-file-or-directory "{later}" "{path}" #t))'
        hook = f"(require (for-syntax racket/base)) (begin-for-syntax {saving})"
        path.write_text(self.text_of(name, next(self.values), hook))
        self.attempt(self.flags)
        later.unlink(missing_ok=True)
        self.done("save", then)
