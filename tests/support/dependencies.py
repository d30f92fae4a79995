"""Declaring dependencies."""

MODULE = "#lang racket/base\n"


def deps(run='"base"', build="", more=""):
    return f"(define deps '({run})) (define build-deps '({build})) {more}"
