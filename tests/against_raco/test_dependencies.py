"""Both tools find the same faults in dependencies."""

import re
import shutil

from setupsim.model.info.metadata import as_version, package_name, version_key
from tests.conftest import require_packages
from tests.support.dependencies import MODULE, deps
from tests.support.installations import original
from tests.support.oracle import racket_verdicts
from tests.support.trees import package

USES = MODULE + "(require lib)"


PACKAGES = {
    "lib": (deps(more='(define version "1.5")'), {"main.rkt": MODULE}),
    "sound": (deps('"base" "lib"'), {"main.rkt": USES}),
    "undeclared": (deps(), {"main.rkt": USES}),
    "only-for-build": (deps(build='"lib"'), {"main.rkt": USES}),
    "test-submodule": (deps(), {"main.rkt": MODULE + "(module+ test (require lib))"}),
    "sound-submodules": (
        deps(build='"lib"'),
        {"main.rkt": MODULE + "(module+ doc (require lib)) (module+ srcdoc (require lib))"},
    ),
    "main-submodule": (deps(build='"lib"'), {"main.rkt": MODULE + "(module+ main (require (for-label lib)))"}),
    "tests-folder": (deps(), {"tests/t.rkt": USES}),
    "sound-folders": (deps(build='"lib"'), {"tests/t.rkt": USES, "scribblings/s.rkt": USES}),
    "no-base": (deps(""), {"main.rkt": MODULE}),
    "silent": ("", {"main.rkt": USES}),
    "umbrella": (deps('"base" "lib" "circle"', more="""(define implies '("lib" "circle"))"""), {}),
    "circle": (deps('"base" "umbrella"', more="""(define implies '("umbrella"))"""), {}),
    "implied": (deps('"base" "umbrella"'), {"main.rkt": USES}),
    "not-implied": (deps('"base" "sound"'), {"main.rkt": USES}),
    "too-new": (deps('"base" ("lib" #:version "1.10") ("racket" "99.0")'), {}),
    "new-enough": (deps('("base" "8.0") ("https://example.org/x/lib.git#v1" #:version "1.4.9")'), {"main.rkt": USES}),
    "absent": (deps('"base" "nowhere" ("elsewhere" #:platform windows)'), {}),
    "twin-a": (deps(more='(define collection "twin")'), {"same.rkt": MODULE, "a.rkt": MODULE}),
    "twin-b": (deps(more='(define collection "twin")'), {"same.rkt": MODULE, "b.rkt": MODULE}),
}


def racos_findings(output):
    output = output.replace("raco setup: ", "")
    details, _, summary = output.partition("--- summary of package problems ---")
    found = {("missing", name) for name in re.findall(r"package not installed: (\S+)", summary)}
    found |= {("twice", name) for name in re.findall(r'module: \(lib "(.*)"\)', summary)}
    found |= {("too old", *pair) for pair in re.findall(r'package: "(.*)"\n +depends on package: "(.*)"', details)}
    for kind, text in ("undeclared", summary), ("unused", details):
        for name, block in re.findall(rf'{kind} dependenc\w+ detected\n +for package: "(.*)"((?:\n +.*)*)', text):
            build = False
            for line in block.splitlines():
                build = "for build" in line if "on package" in line else build
                if listed := re.fullmatch(r' +"(.*)"( for run)?', line):
                    found.add((kind, name, listed[1], bool(listed[2]) if kind == "unused" else not build))
    return found


def our_findings(plan):
    shapes = {
        "package-missing": ("missing", r".* the package (\S+), which"),
        "module-clash": ("twice", r"the module (\S+)"),
        "package-too-old": ("too old", r"(\S+) needs version \S+ of (\S+),"),
        "undeclared-dependency": ("undeclared", r"(\S+) needs (\S+)( at run time|)"),
        "undeclared-build-dependency": ("undeclared", r"(\S+) needs (\S+)( at run time|)"),
        "unused-dependency": ("unused", r"(\S+) depends on (\S+), but does not use it( at run time|)"),
    }
    found = set()
    for diagnostic in (diagnostic for diagnostic in plan.diagnostics if diagnostic["code"] in shapes):
        kind, pattern = shapes[diagnostic["code"]]
        parts = re.match(pattern, diagnostic["message"]).groups()
        found.add((kind, *parts[:2], *map(bool, parts[2:])))
    return found


def test_the_full_distribution_with_faulty_packages(new_installation, tmp_path):
    require_packages("racket-doc")  # with less, there is little to find
    racket = new_installation(packages=True)
    (racket.root / "doc").mkdir()
    shutil.copy2(original().doc / "docindex.sqlite", racket.root / "doc")
    racket.link(*(package(tmp_path / name, *made) for name, made in PACKAGES.items()))
    racket.run("-DiI", "-j", "1", "--pkgs", *PACKAGES)
    racket.fail("-DiI")
    done = racket.raco_setup("-nDiI", "--unused-pkg-deps")
    theirs = racos_findings(done.stderr)
    assert len(theirs) > 300 and {finding[0] for finding in theirs} == {
        "missing",
        "twice",
        "too old",
        "undeclared",
        "unused",
    }
    plan = racket.plan("-nDiI", "--unused-pkg-deps")
    ours = our_findings(plan)
    # Racket loses part of a circle of implications, and so differs on what is unused within one.
    assert {
        finding
        for finding in ours ^ theirs
        if finding[:2] not in {("unused", n) for n in ("circle", "umbrella", "implied")}
    } == set()
    (finding,) = (d for d in plan.diagnostics if d["message"].startswith("undeclared needs"))
    assert "undeclared/main.rkt uses lib/main.rkt" in finding["message"] and finding["advice"] == 'add to deps: "lib"'

    named = "-nDiI", "--check-pkg-deps", "silent", "sound"
    assert our_findings(racket.plan(*named)) == racos_findings(racket.raco_setup(*named).stderr) != set()
    assert racket.plan("-nDiI", "undeclared").codes == racket.plan("-nDiIK").codes == []


def test_links_between_manuals_are_build_dependencies(full, tmp_path):
    require_packages("racket-doc")
    files = {"m.scrbl": "#lang scribble/manual\n@(require (for-label racket/base)) @racket[cons]"}
    full.link(
        package(tmp_path / "p", deps(build='"scribble-lib"', more="""(define scribblings '(("m.scrbl")))"""), files)
    )
    flags = "--avoid-main", "--check-pkg-deps", "p"
    assert "the manual m uses the manual reference" in full.fail(*flags)
    assert our_findings(full.plan(*flags)) == racos_findings(full.raco_setup("-D", *flags).stderr)


def test_a_use_that_raco_overlooks_is_a_warning(full, tmp_path):
    full.link(package(tmp_path / "p", deps(), {"main.rkt": MODULE + "(require scribble/core)"}))
    assert "warning: p needs scribble-lib at run time" in full.run("-DiI", "--avoid-main").err
    assert full.raco_setup("-DiI", "--avoid-main").returncode == 0
    full.fail("-DiI", "--avoid-main", "--check-pkg-deps")


def test_names_and_versions_follow_racket(small, tmp_path):
    sources = [
        "a-b",
        "a b",
        "",
        "dir/a/",
        "../a.zip",
        "a.tar.gz",
        "https://h/u/a.git",
        "https://h/u/r.git?path=x/a#main",
        "git://github.com/u/a",
        "git://github.com/u/r?path=a",
        "github://github.com/u/a/master",
        "github://github.com/u/r/master/a",
        "https://h/a/",
        "http://h/a.tgz",
        "git+https://h/a",
        "file:///x/a",
        "ftp://h/a",
        "https://h/a.b",
    ]
    theirs = racket_verdicts(
        small, tmp_path, "(dynamic-require 'pkg/name 'package-source->name)", [(s,) for s in sources]
    )
    assert [package_name(source) or False for source in sources] == list(theirs)
    versions = [
        "1",
        "1.0",
        "1.0.0",
        "0.0",
        "01.2",
        "1.02",
        "1.100",
        "1.99",
        "1.2.0.1",
        "1.2.3.0",
        "1.2.999",
        "1.2.1000",
        "1.2.3.4.5",
        "1.10",
    ]
    theirs = racket_verdicts(
        small, tmp_path, "(dynamic-require 'version/utils 'valid-version?)", [(v,) for v in versions]
    )
    assert [bool(as_version(version)) for version in versions] == list(theirs)
    pairs = [(a, b) for a in filter(as_version, versions) for b in filter(as_version, versions)]
    theirs = racket_verdicts(small, tmp_path, "(dynamic-require 'version/utils 'version<?)", pairs)
    assert [version_key(a) < version_key(b) for a, b in pairs] == list(theirs)
