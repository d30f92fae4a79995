"""Histories of a program, `app`, that uses a library and a common module."""

import shutil
from contextlib import suppress

from tests.against_raco.histories.history import History
from tests.against_raco.histories.playing import event
from tests.support.trees import package

FLAGS = "-DiIK", "--avoid-main", "-j", "2"
# Loads a module twice: as Racket would, and then with every module of this history compiled afresh.
_BOTH_WAYS = """
(define (show name)
  (parameterize ([current-namespace (make-base-namespace)])
    (writeln (dynamic-require name (string->symbol (format "~a-value" name))))))
(show 'MODULE)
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
  (show 'MODULE))
"""


class Program(History):
    editable = "lib/core", "lib/main", "lib/part", "common/m", "app/own", "app/main", "lib/extra"
    generated = "lib/compiled", "common/compiled", "app/compiled"
    backed_up = "lib", "common", "app", *generated
    selections = "whole", "app", "lib"
    length = 10
    seconds_of_a_run = 0.6
    common = '"../common/m.rkt"'
    own_imports, own_values = "", ""

    def __init__(self, root, base, variant):
        super().__init__(root, base, variant)
        # All histories share one bytecode cache. Some go without, or little would be left to the compiler.
        self.caching = () if variant % 3 == 2 else ("--bytecode-cache", base / "kept")
        self.has_extra = False
        self.repository = self.top / "repository"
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
        extra_import, extra_values = ("lib/extra", "(extra) extra-value") if self.has_extra else ("", "")
        imports, macro, others = {
            "lib/core": ("", "core", ""),
            "lib/extra": ('"core.rkt"', "extra", "(core)"),
            "lib/main": ('"core.rkt" racket/include', "lib", "(core) (part)"),
            "common/m": ("lib/core", "common", "(core)"),
            "app/own": (self.own_imports, "own", self.own_values),
            "app/main": (
                f'lib "own.rkt" {self.common} {extra_import}',
                "app",
                f"(lib) lib-value (own) own-value (common) common-value {extra_values}",
            ),
        }[name]
        body = '(include "part")' if name == "lib/main" else ""
        body += f"(define-syntax-rule ({macro}) (list {value} {others}))"
        body += f"(define {macro}-value ({macro})) (provide {macro} {macro}-value)"
        return f"(module m racket/base (require {imports}) {body} {more})"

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
        return *FLAGS, *self.caching, *(() if selection == "whole" else [selection])

    def assert_as_from_scratch(self, selection, *options, sources=(), **variables):
        """`sources` come first in the search path of the build from scratch."""
        program = _BOTH_WAYS.replace("MODULE", "app" if selection == "whole" else selection)
        done = self.racket.run_racket(*options, "-l", "racket/base", "-e", program, "--", *sources, **variables)
        assert done.returncode == 0, done.stderr
        loaded, afresh = done.stdout.splitlines()
        assert loaded == afresh
        return afresh

    def other_version(self):
        return self.top / ("a" if self.library.resolve().parent.name == "b" else "b")

    @event()
    def gain_or_lose_an_import(self):
        self.has_extra = not self.has_extra
        self.write("app/main")

    @event(name=["lib/core", "common/m", "app/own"], edited=[False, True])
    def rename(self, name, edited):
        path = self.path(name)
        path.rename(path.with_suffix(".rkt" if path.suffix == ".ss" else ".ss"))
        if edited:
            self.write(name)

    @event(symbolic=[False, True])
    def link_the_other_library(self, symbolic):
        other, current = self.other_version(), self.top / "current"
        current.unlink(missing_ok=True)
        current.symlink_to(other)
        self.library = (current if symbolic else other) / "lib"
        self.link_packages()

    @event(keep=[False, True], edited=[False, True])
    def copy_or_move_the_checkout(self, keep, edited):
        transfer = shutil.copytree if keep else shutil.move
        self.repository = transfer(self.repository, self.top / f"r{next(self.values)}")
        if edited:
            self.write("common/m")
        self.link_packages()

    @event(saved="editable", moment="editable", undone=[False, True])
    def save_during_a_run(self, saved, moment, undone):
        """A file is saved at the `moment` that another, or itself, is being compiled."""
        path, later = self.path(saved), self.top / f"later{next(self.values)}"  # an earlier hook may still be waiting
        later.write_text(self.text_of(saved, next(self.values)))
        saving = f'(when (file-exists? "{later}") (rename-file-or-directory "{later}" "{path}" #t))'
        hook = f"(require (for-syntax racket/base)) (begin-for-syntax {saving})"
        self.write(saved)
        self.path(moment).write_text(self.text_of(moment, next(self.values), hook))
        before = path.read_text()
        self.attempt()
        later.unlink(missing_ok=True)
        if undone:
            path.write_text(before)
