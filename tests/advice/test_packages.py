"""Advice that is followed by editing a package, or by adding a flag. None of it needs a Racket."""

from typing import NamedTuple

import pytest

from tests.support.command import cli
from tests.support.trees import make


class Edit(NamedTuple):
    advice: str
    wrong: dict | str  # files below the sources' folder, or the fields of p/info.rkt
    remedy: dict | str | tuple  # the same, with None for a file to delete; or flags for a run
    command: str = "check"


def info(fields):
    return f"#lang info\n{fields}\n"


def files_of(change):
    return {"p/info.rkt": info(change), "p/a": "", "p/b": ""} if isinstance(change, str) else change


def shares(name, more=""):
    return f"""(define copy-shared-files '("{name}")) {more}"""


def two(first, second, *, names=("p", "q")):
    files = {}
    for name, fields in zip(names, (first, second), strict=True):
        files |= {f"{name}/info.rkt": info(fields), f"{name}/a": name, f"{name}/b": ""}
    return files


NAMES = """(define racket-launcher-names '("a" "b"))"""
LIBRARIES = """(define racket-launcher-libraries '("a" "b"))"""
FLAGS = """(define racket-launcher-flags '(("-v") ("-v")))"""
MANUAL = """(define scribblings '(("a" () (library) "{}")))"""
FAMILY = "(define language-family '())"
PLATFORMS = "p-win32", "p-linux"
SAME_MODULE = two('(define collection "c")', '(define collection "c")') | {"p/m.rkt": "", "q/m.rkt": ""}
FOR_PLATFORMS = two(*['(define collection "c")'] * 2, names=PLATFORMS) | {f"{name}/m.rkt": "" for name in PLATFORMS}
DEPENDING = info("""(define deps '(("p-win32" #:platform windows) ("p-linux" #:platform unix)))""")
EDITS = [
    Edit("begin the file with the line: #lang info", {"p/info.rkt": "(define a 1)"}, "(define a 1)"),
    Edit("name it info", {"p/info.rkt": "(module m info)"}, {"p/info.rkt": "(module info info)"}),
    Edit("use the language info", {"p/info.rkt": "(module info racket)"}, {"p/info.rkt": "(module info info)"}),
    Edit("save it as UTF-8", {"p/info.rkt": info("").encode("utf-16")}, ""),
    Edit("save it with LF or CRLF", {"p/info.rkt": "#lang info\r; a\r(define a 1)\r"}, "; a\r\n(define a 1)"),
    Edit("replace it with a straight", "(define a \u201cb\u201d)", '(define a "b")'),
    Edit("replace them with straight ones", "(define copy-shared-files '(\u201ca\u201d))", shares("a")),
    Edit("rename it to ", {"p/Info.rkt": info("")}, {"p/Info.rkt": None, "p/info.rkt": info("")}),
    Edit("rename it to ", "(define scribbling '())", "(define scribblings '())"),
    Edit("write the strings themselves", "(define name (string-constant a))", '(define name "a")'),
    Edit("write '(", '(define copy-shared-files "a")', shares("a")),
    Edit(
        "simplify the regexp",
        {"p/info.rkt": info("""(define compile-omit-paths '(#px"(a|aa)+(?<!a)\\\\1b"))"""), "p/" + "a" * 60: ""},
        """(define compile-omit-paths '(#px"a+b"))""",
    ),
    Edit(
        "add a pair of parentheses",
        """(define raco-commands '("c" p "does" #f))""",
        """(define raco-commands '(("c" p "does" #f)))""",
    ),
    Edit("define collection as a name of ASCII", '(define collection "a b")', '(define collection "a-b")'),
    Edit(
        "use 'unix, 'macosx or 'windows",
        shares("a", more="(define install-platform 'mac)"),
        shares("a", more="(define install-platform 'macosx)"),
    ),
    Edit("remove it", "(define setup-collects 'all)", ""),
    Edit(
        "remove one of them",
        """(define assume-virtual-sources #t) (define virtual-sources '("v"))""",
        "(define assume-virtual-sources #t)",
    ),
    Edit(
        "list the paths to omit instead",
        "(define compile-omit-paths 'all)" + MANUAL.format("m"),
        """(define compile-omit-paths '("b"))""" + MANUAL.format("m"),
    ),
    Edit(
        "move it beside copy-foreign-libs",
        "(define install-platform 'unix)",
        shares("a", more="(define install-platform 'unix)"),
    ),
    Edit(
        "move it to the info.rkt of a collection",
        {"p/info.rkt": info("(define collection 'multi)" + shares("a")), "p/c/a": ""},
        {"p/info.rkt": info("(define collection 'multi)"), "p/c/info.rkt": info(shares("a"))},
    ),
    Edit(
        "move it to the root's info.rkt",
        {"p/info.rkt": info(""), "p/c/info.rkt": info("""(define deps '("base"))""")},
        {"p/info.rkt": info("""(define deps '("base"))"""), "p/c/info.rkt": None},
    ),
    Edit(
        "move it, or change the compile-omit-paths",
        {"p/info.rkt": info("""(define compile-omit-paths '("c"))"""), "p/c/info.rkt": info(shares("a")), "p/c/a": ""},
        "",
    ),
    Edit(
        "give the entry a name",
        {"p/info.rkt": info("""(define scribblings '(("main.scrbl")))"""), "p/main.scrbl": ""},
        """(define scribblings '(("main.scrbl" () (library) "p")))""",
    ),
    Edit("give one name for each", LIBRARIES, NAMES + FLAGS),
    Edit("give one library for each name", NAMES, NAMES + FLAGS + LIBRARIES),
    Edit(" for each name", NAMES + FLAGS.replace('("-v") ', ""), NAMES + FLAGS),
    Edit("-only or ", "(define license 'GPL-3.0)", "(define license 'GPL-3.0-or-later)"),
    Edit("or LicenseRef-NAME", "(define license 'Mine)", "(define license 'LicenseRef-Mine)"),
    Edit(
        '" to one of them',
        """(define update-implies '("q"))""",
        """(define update-implies '("q")) (define build-deps '("q"))""",
    ),
    Edit('" to deps', """(define implies '("q"))""", """(define implies '("q")) (define deps '("q"))"""),
    Edit('in deps, write ("base" #:version', FAMILY, FAMILY + """(define deps '(("base" #:version "9.1")))"""),
    Edit("add the file, or correct the name", shares("c"), {"p/c": ""}),
    Edit("choose another name", {"p/info.rkt": info(shares("pkgs")), "p/pkgs": ""}, shares("a")),
    Edit("rename one", two(shares("a"), shares("a")), shares("b")),
    Edit("let the last win with --overwrite", two(shares("a"), shares("a")), ("--overwrite",), "run"),
    Edit(
        "in each, say which",
        two(shares("a"), shares("a"), names=PLATFORMS),
        two(*(shares("a", more=f"(define install-platform '{name})") for name in ("windows", "unix")), names=PLATFORMS),
    ),
    Edit("give one a name, as the entry's fourth", two(MANUAL.format("m"), MANUAL.format("m")), MANUAL.format("n")),
    Edit("rename it in one, or remove one package", SAME_MODULE, {"q/m.rkt": None, "q/n.rkt": ""}),
    Edit("have a package depend on each with #:platform", FOR_PLATFORMS, {"user/info.rkt": DEPENDING}),
    Edit(
        "use copy-",
        two("""(define move-shared-files '("../q/a"))""", ""),
        shares("../q/a"),
        "run",
    ),
    Edit(
        "build or download it again",
        {"p/info.rkt": info("""(define copy-foreign-libs '("a"))"""), "p/a": b"\x7fELF\2\1"},
        {"p/a": "whole"},
    ),
    Edit("a package is a directory with an info.rkt", {"p/a": ""}, ""),
    Edit(
        "leave one out with --exclude",
        {"one/p/info.rkt": info(""), "two/p/info.rkt": info("")},
        ("--exclude", "two"),
        "run",
    ),
    Edit(
        "give it another name with --from NAME=DIR",
        {"one/p/info.rkt": info(""), "two/p/info.rkt": info("")},
        ("--from", "q=sources/two/p"),
        "run",
    ),
    Edit(
        "up to date",
        two("""(define deps '(("q" #:version "2.0")))""", ""),
        {"q/info.rkt": info('(define version "2.0")')},
        "run",
    ),
]


@pytest.mark.parametrize("edit", EDITS, ids=lambda edit: edit.advice.strip())
def test_following_it(sandbox, edit):
    def said(*flags):
        if edit.command == "check":
            return cli("check", sandbox.sources).out
        return sandbox.attempt(*flags).err

    make(sandbox.sources, files_of(edit.wrong))
    assert edit.advice in said()
    if isinstance(edit.remedy, tuple):
        assert "error" not in said(*edit.remedy)
        return
    for name, text in files_of(edit.remedy).items():
        (sandbox.sources / name).unlink() if text is None else make(sandbox.sources, {name: text})
    assert said() == ""
