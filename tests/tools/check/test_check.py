import json
import re

import pytest

from tests.support.command import CHECKOUT, SAMPLES, cli, needs_unix
from tests.support.trees import make, package, stamps

LINUX_LIBRARY = (SAMPLES / "tone-core/native/x86_64-linux/libtonecore.so").read_bytes()
MULTI = "(define collection 'multi)"


def findings(*directories):
    outcome = cli("check", "--json", *directories)
    found = json.loads(outcome.out)["diagnostics"]
    assert outcome.status == any(diagnostic["severity"] == "error" for diagnostic in found)
    assert all(diagnostic["file"] and diagnostic["line"] for diagnostic in found)
    return [f"{diagnostic['severity']} {diagnostic['code']}" for diagnostic in found]


def sub(fields):
    return {"sub/info.rkt": f"#lang info\n{fields}", "sub/m.scrbl": ""}


@pytest.mark.parametrize(
    ("fields", "files", "expected"),
    [
        ("(define my-own-field 1) (define game 2) (define dep 3) (define x (list dep))", {}, None),
        ("(define version 1.0)", {}, "error bad-field"),
        ('(define version "1.0.0")', {}, "error bad-field"),
        ("""(define deps '(("a" #:vers "1.0")))""", {}, "error bad-field"),
        ("(define collection 'single)", {}, "error bad-field"),
        ('(define license "MIT")', {}, "error bad-field"),
        ("(define distribution-preference 'any)", {}, "error bad-field"),
        ("(define package-content-state '(built))", {}, "error bad-field"),
        (MULTI + "(define setup-collects 5)", {}, "error bad-field"),
        ("""(define setup-collects '("other"))""", {}, "warning no-effect"),
        ("""(define compile-omit-paths 'all) (define compile-include-files '("a.rkt"))""", {}, "warning no-effect"),
        ("""(define assume-virtual-sources #t) (define virtual-sources '("a.rkt"))""", {}, "warning no-effect"),
        ('(define clean "out")', {}, "error bad-field"),
        ("""(define copy-man-pages '("page"))""", {"page": ""}, "error bad-field"),
        ("""(define racket-launcher-libraries '("a.rkt"))""", {"a.rkt": ""}, "error not-parallel"),
        (
            """(define racket-launcher-names '("a")) (define racket-launcher-libraries '("a.rkt"))""",
            {},
            "error missing-file",
        ),
        ("""(define install-platform "i386-macosx") (define copy-shared-files '("x"))""", {}, "error missing-file"),
        ("""(define release-note-files '(("A" "a.txt")))""", {}, "error missing-file"),
        (
            """(define pre-install-collection "i.rkt") (define copy-shared-files '("x"))""",
            {"i.rkt": ""},
            "warning awaited-file",
        ),
        ("(define scribbling '())", {}, "warning misspelled-field"),
        ("(define licence 'MIT)", {}, "warning misspelled-field"),
        ("(define build_deps '())", {}, "warning misspelled-field"),
        (MULTI + """(define scribblings '(("m.scrbl")))""", {}, "warning no-effect"),
        (
            """(define compile-omit-paths '("sub"))""",
            sub("""(define scribblings '(("m.scrbl")))"""),
            "warning no-effect",
        ),
        (
            """(define compile-omit-paths '("sub"))""",
            sub("""(define deps '()) (define scribblings '(("m.scrbl")))"""),
            None,
        ),
        (MULTI, sub("""(define deps '("base"))"""), "warning no-effect"),
        ("""(define scribblings '(("manual.scrbl")))""", {"manual.scrbl": ""}, "warning generic-manual-name"),
        (
            """(define install-platform 'linux) (define copy-shared-files '("x"))""",
            {"x": ""},
            "warning unknown-platform",
        ),
        ("""(define deps '(("a" #:platform "win32/x86_64")))""", {}, "warning unknown-platform"),
        (
            """(define install-platform 'macosx) (define copy-foreign-libs '("x.so"))""",
            {"x.so": LINUX_LIBRARY},
            "warning wrong-architecture",
        ),
        ("""(define copy-foreign-libs '("x.so"))""", {"x.so": LINUX_LIBRARY}, "warning wrong-architecture"),
        ("(define license '(MIT OR (AFL-2.0+ AND (Apache-2.0 WITH LLVM-exception))))", {}, None),
        ("(define license '(MIT OR Apache2))", {}, "warning unknown-license"),
        ("(define license 'GPL-3.0+)", {}, "warning unknown-license"),
        ("""(define deps '()) (define implies '("a"))""", {}, "warning implies-undeclared"),
        ("""(define update-implies '("a"))""", {}, "warning implies-undeclared"),
    ],
    ids=lambda value: value[:50] if isinstance(value, str) else "",
)
def test_rules(tmp_path, fields, files, expected):
    assert findings(package(tmp_path / "p", fields, files)) == [expected] * bool(expected)


def test_clashes_between_packages(tmp_path):
    fields = """(define collection "c") (define scribblings '(("one.scrbl"))) (define copy-foreign-libs '("x"))
                (define racket-launcher-names '("t")) (define racket-launcher-libraries '("m.rkt"))"""
    for name in "ab":
        package(tmp_path / name, fields, dict.fromkeys(["one.scrbl", "x", "m.rkt"], ""))
    assert sorted(findings("a", "b")) == ["error module-clash", "error name-clash"]
    text = cli("check").out
    assert "the same goes for the manual one, x" in text and "--overwrite" not in text
    assert "--overwrite" in cli("plan", "--no-racket", "--from", ".").err
    for name in "a/x", "b/x", "b/one.scrbl":
        (tmp_path / name).unlink()
    assert findings("a", "b").count("error missing-file") == 3


@pytest.mark.parametrize(
    "libraries",
    [
        {"k-win32-i386": b"", "k-win32-x86_64": b"", "k-x86_64-linux": b"mine"},
        {"a": LINUX_LIBRARY, "b": (SAMPLES / "tone-core/native/macosx/libtonecore.dylib").read_bytes()},
    ],
    ids=["names", "binaries"],
)
def test_packages_that_seem_to_be_for_different_platforms(tmp_path, libraries):
    for name, content in libraries.items():
        package(tmp_path / "repo" / name, """(define copy-foreign-libs '("x"))""", {"x": content})
    outcome = cli("check", "repo")
    assert outcome.status == 0 and outcome.out.count("[name-clash]") == 1 and "install-platform" in outcome.out
    assert cli("run", "--no-racket", "--from", "repo", "--platform", "x86_64-linux").status == 0
    assert (tmp_path / ".setupsim/user/lib/x").read_bytes() in (b"mine", LINUX_LIBRARY)


@needs_unix("a colon in a folder's name")
def test_annotations_for_github(tmp_path, monkeypatch):
    package(tmp_path / "a,b: c", """(define collection "p") (define copy-shared-files '("100%\\n::error::x\\r"))""")
    monkeypatch.setenv("GITHUB_WORKSPACE", str(tmp_path))
    monkeypatch.chdir(tmp_path / "a,b: c")
    outcome = cli("check", "--format", "github")
    assert outcome.status == 1 and outcome.out.count("\n") == 2  # on Windows, it is no file's name either
    assert outcome.out.startswith(
        "::error file=a%2Cb%3A c/info.rkt,line=2,col=25,title=missing-file::copy-shared-files names "
        "100%25%0A::error::x\\r, which does not exist%0Aadd the file, or correct the name\n"
    )


def test_it_runs_nothing_and_writes_nothing(tmp_path):
    installer = '#lang racket/base (open-output-file "ran")'
    make(
        package(tmp_path / "p", '\n(define pre-install-collection "i.rkt")\n (define versoin "1.0")'),
        {"i.rkt": installer},
    )
    before = stamps(tmp_path)
    outcome = cli("check", "p")
    assert (
        outcome.out.startswith("p/info.rkt:4:1: warning: nothing reads versoin")
        and "rename it to version" in outcome.out
    )
    assert stamps(tmp_path) == before and sorted(path.name for path in tmp_path.iterdir()) == ["p"]


def test_distribution_preference_is_inferred(tmp_path):
    package(tmp_path / "a", "", {"x.so": ""}), package(tmp_path / "b", "", {"x.so": "", "m.rkt": ""})
    packages = json.loads(cli("check", "--json").out)["packages"]
    assert [(p["name"], p["version"], p["distribution_preference"]) for p in packages] == [
        ("a", "0.0", "binary"),
        ("b", "0.0", "built"),
    ]


def test_the_samples_and_the_distribution_are_clean(distribution):
    assert findings(SAMPLES) == findings(distribution.root / "share/pkgs") == []


def test_the_docs_list_every_code():
    source = "\n".join(path.read_text() for path in (CHECKOUT / "setupsim").rglob("*.py"))
    used = set(
        re.findall(r'(?:\.error|\.warning|warning\)|LibraryError|_warn|\.result|failure)\(\s*"([a-z-]+)"', source)
    )
    listed = set(re.findall(r"^\| `([a-z-]+)` \|", (CHECKOUT / "docs/diagnostics.md").read_text(), re.MULTILINE))
    assert len(used) > 30 and used <= listed
    assert [code for code in listed if f'"{code}"' not in source] == []
