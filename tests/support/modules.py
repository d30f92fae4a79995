"""Small packages to compile, and edits to make to them."""

import os

from tests.support.trees import files_in, make, package, stamps

FLAGS = "-DiIK", "--avoid-main"
MODULE = "#lang racket/base\n"
LIBRARY = {
    "macro.rkt": MODULE + "(provide m) (define-syntax-rule (m) 1)",
    "middle.rkt": MODULE + '(require "macro.rkt") (provide v) (define v (m))',
    "including.rkt": MODULE + '(require racket/include) (include "text.rktl")',
    "text.rktl": "1",
    "leaf.rkt": MODULE,
}


def packages(racket, directory):
    racket.link(
        package(directory / "lib", "", LIBRARY),
        package(directory / "app", "", {"main.rkt": MODULE + "(require lib/middle) v"}),
    )


def bytecode(directory):
    """A touched file keeps its inode; a rewritten one does not."""
    return {
        path.relative_to(directory): stamp
        for path, stamp in stamps(directory).items()
        if path.suffix in (".zo", ".dep")
    }


def age(directory):
    """Racket compares whole seconds, and this saves waiting for one."""
    for path in files_in(directory):
        moment = path.stat().st_mtime_ns - 100 * 10**9
        os.utime(path, ns=(moment, moment))


def edit(name, text):
    return lambda lib: make(lib, {name: MODULE + text})


EDITS = {
    "module": edit("leaf.rkt", "1"),
    "macro": edit("macro.rkt", "(provide m) (define-syntax-rule (m) 2)"),
    "touched": lambda lib: (lib / "macro.rkt").touch(),
    "included": lambda lib: make(lib, {"text.rktl": "2"}),
    "no bytecode": lambda lib: (lib / "compiled/leaf_rkt.zo").unlink(),
    "deleted": lambda lib: (lib / "leaf.rkt").unlink(),
}
