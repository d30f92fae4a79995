"""Repairing declarations."""

import pytest

from setupsim.steps.dependencies.repair import with_dependencies
from setupsim.values.diagnostics import SetupError
from tests.support.dependencies import MODULE
from tests.support.trees import make


def test_fixing(full, tmp_path):
    text = '#lang info\r\n; why\r\n(define deps\r\n  \'("base" ; the core\r\n    ))\r\n'
    files = {"info.rkt": text, "main.rkt": MODULE + "(require scribble/core) (module+ test (require rackunit))"}
    full.link(make(tmp_path / "p", files))
    flags = "-D", "--avoid-main", "--fix-pkg-deps", "p"
    full.fail(*flags)
    repaired = text.replace("core\r\n", 'core\r\n    "scribble-lib"\r\n') + '(define build-deps \'("rackunit-lib"))\r\n'
    assert (tmp_path / "p/info.rkt").read_bytes().decode() == repaired
    full.run(*flags)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("#lang info (define deps '())", """#lang info (define deps '("n"))"""),
        ("""\ufeff#lang info (define deps (list "a"))""", """\ufeff#lang info (define deps (list "a" "n"))"""),
        ("#lang info (define deps (list))", """#lang info (define deps (list "n"))"""),
        (
            """#lang info (define deps `["a"\n\t("b" #:version ,"1.0")])""",
            """#lang info (define deps `["a"\n\t("b" #:version ,"1.0")\n\t"n"])""",
        ),
        ("#lang info (define deps (append '() '()))", """#lang info (define deps (append '("n") '() '()))"""),
        ("#lang info ; no newline", """#lang info ; no newline\n(define deps '("n"))\n"""),
        ("(module info info (define a 1))", """(module info info (define a 1)\n  (define deps '("n")))"""),
    ],
)
def test_repairs_keep_the_layout(before, after):
    assert with_dependencies(before.encode(), "f", "deps", ["n"]).decode() == after


def test_a_computed_list_is_not_repaired():
    with pytest.raises(SetupError, match="cannot be repaired"):
        with_dependencies(b"#lang info (define deps (if #t '() '()))", "f", "deps", ["n"])
