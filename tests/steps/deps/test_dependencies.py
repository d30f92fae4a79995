"""Repairing declarations."""

import subprocess

import pytest

from setupsim.core.diagnostics import SetupError
from setupsim.steps.deps.repair import with_dependencies
from tests.support.command import COMMAND, Target, cli
from tests.support.dependencies import MODULE, deps
from tests.support.trees import make, package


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


def test_a_missing_or_old_dependency_is_reported_before_compiling(small, tmp_path):
    package(tmp_path / "app", deps('"absent" ("racket" #:version "99.0")'), {"main.rkt": MODULE + "(require absent)"})
    where = *small.where, "--from", "app", "-D"
    assert Target(*where).plan().codes == ["package-missing", "package-too-old"] and cli("plan", *where).status == 1
    output = subprocess.run(
        [*COMMAND, "run", *where], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ).stdout
    assert output.index("raco pkg install absent") < output.index("use a newer Racket") < output.index("compile app")
    assert output.count("[package-missing]") == 1


@pytest.mark.parametrize("folder", ["racket-twine", "src", "twine-1.2"])
def test_a_folders_name_is_not_taken_for_its_packages(full, tmp_path, folder):
    package(tmp_path / folder, deps(more='(define collection "twine")'), {"main.rkt": MODULE})
    kite = package(tmp_path / "kite", deps('"base" "twine"'), {"main.rkt": MODULE + "(require twine)"})
    target = Target(*full.where, "--from", "kite", "--from", folder, "-D")
    errors = target.fail()
    assert f"--from twine={folder}" in errors and errors.count("error:") == 1
    package(kite, deps())
    errors = target.fail()
    assert f"--from NAME={folder}" in errors and f'"{folder}"' not in errors
    package(kite, deps('"base" "twine"'))
    target.run("--from", f"twine={folder}")
