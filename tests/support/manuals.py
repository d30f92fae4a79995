"""Packages whose manuals link to each other."""

import sqlite3
from contextlib import closing

from tests.support.trees import package

SVG = '<svg xmlns="http://www.w3.org/2000/svg" width="1pt" height="1pt" id="{}"/>'


def manual(directory, other, extra=""):
    name = directory.name
    text = f"""#lang scribble/manual
        @(require (for-label {name} {other}))
        @title{{{name}}} @declare-exporting[{name}]
        @defthing[{name}-value void?]{{See @racket[{other}-value].}} {extra}"""
    installer = '#lang racket/base (provide post-installer) (define (post-installer home) (display "installed"))'
    files = {
        "main.rkt": f"#lang racket/base (provide {name}-value) (define {name}-value 1)",
        f"{name}.scrbl": text,
        "i.rkt": installer,
    }
    fields = f"""(define scribblings '(("{name}.scrbl"))) (define post-install-collection "i.rkt")
                 (define deps '("base")) (define build-deps '("scribble-lib" "{other}"))"""
    return package(directory, fields, files)


def indexed(racket):
    with closing(sqlite3.connect(racket.user / "doc/docindex.sqlite")) as database:
        return " ".join(tag for (tag,) in database.execute("SELECT stag FROM documented"))


FLAGS = "--avoid-main", "--doc-index", "--pkgs", "left", "right"
