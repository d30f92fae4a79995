"""Each fact of the table of releases, on whichever Racket is at hand. Where that has the fact, raco confirms it."""

import json
import os
import re
import shutil
import sqlite3
from contextlib import closing

import pytest

from setupsim.model.releases import KNOWN, Feature, Release
from tests.support.command import CHECKOUT, cli, needs_unix
from tests.support.installations import original
from tests.support.trees import contents, make, package

MODULE = "#lang racket/base\n"
FILES = "-nDiIK"
USER = "--avoid-main", "-iIK"
# Takes what the real builder takes, and calls the printer as it does from 8.13.
STAND_IN_BUILDER = """#lang racket/base
(require racket/file) (provide setup-scribblings verbose run-pdflatex)
(define verbose (make-parameter #f))
(define (run-pdflatex file say) (say "~a" file) (copy-file file (path-replace-extension file #".pdf")))
(define (setup-scribblings jobs places? name dirs destination start? user? force? tidy? avoid? sync? record say gc?)
  (say "0 running" #:n 0 #:%age 1/2 #:only-if-terminal? #f "~a" "busy")
  (say "0" #:n 0 #:only-if-terminal? #t "idle")
  (when destination
    (define folder (if (list? destination) (cadar destination) destination))
    (for ([file (if (and (list? destination) (eq? (caar destination) 'markdown)) '("m.md" "m.in.sxref") '("m.tex"))])
      (display-to-file (if (list? destination) "list" "path") (build-path folder file)))))
"""


@pytest.fixture
def sides(pose_as):
    """Poses as the release before a fact, and then as the first with it. Gives whether the fact holds."""

    def each(fact):
        for version in KNOWN[KNOWN.index(fact.since) - 1], fact.since:
            pose_as(version)
            yield version == fact.since

    return each


def manuals(directory, *entries, fields=""):
    sources = {entry.split('"')[1]: MODULE for entry in entries}
    return package(directory, f"(define scribblings '({' '.join(f'({e})' for e in entries)})) {fields}", sources)


@pytest.fixture
def builder(small):
    """A core installation with the stand-in for a builder."""
    files = {"setup/scribble.rkt": STAND_IN_BUILDER, "scribble/html-render.rkt": MODULE, "scribble/scribble.css": "a"}
    make(small.user / "collects", files)
    return small


def rendered(racket, source, flags="", used="", properties=""):
    """Leaves the manual `m` as a builder would. Racket itself writes the records."""
    racket.link(manuals(source, f'"m.scrbl" ({flags})'))
    racket.run(*USER)
    directory = next(path for path in racket.plan(*USER)["doc:m"]["writes"])
    scribble = racket.user / "collects/scribble"
    program = f"""(make-directory* "{directory}") (current-directory "{directory}")
      (with-output-to-file "in.sxref" (lambda ()
        (write-bytes (s-exp->fasl '((4 ({flags})) ({used}))))
        (write-bytes (s-exp->fasl (list '(4 ({flags})) (serialize '(() #hash() #hasheq({properties}))))))))
      (for ([name '("out0.sxref" "out1.sxref" "synced.rktd")]) (display-to-file "" name))
      (write-to-file (list (get-compiled-file-sha1 (string->path "{source}/compiled/m_scrbl.zo"))
                           (get-compiled-file-sha1 (string->path "{scribble}/compiled/html-render_rkt.zo"))
                           (get-file-sha1 (string->path "{scribble}/scribble.css"))) "stamp.sxref")
      (display-to-file "<html></html>" "index.html")"""
    libraries = "racket/base racket/file racket/fasl racket/serialize compiler/cm"
    done = racket.run_racket(*(word for name in libraries.split() for word in ("-l", name)), "-e", program)
    assert done.returncode == 0, done.stderr
    (racket.user / "doc").mkdir(exist_ok=True)
    with closing(sqlite3.connect(racket.user / "doc/docindex.sqlite")) as database, database:
        database.execute("CREATE TABLE pathids (pathid, atmain, path, pkg)")
        database.execute("CREATE TABLE timestamps (pathid, seconds)")
        for table in "documented", "searches", "searchSets", "dependencies":
            database.execute(f"CREATE TABLE {table} (pathid, stag)")
        for number in 0, 1:
            path = os.fsencode(f"{directory}/out{number}.sxref")
            database.execute("INSERT INTO pathids VALUES (?, 'n', ?, 'p')", (number, path))
            database.execute("INSERT INTO timestamps VALUES (?, ?)", (number, 2**40))
    assert racket.plan(*USER)["doc:m"]["status"] == "fresh" or used
    return type(source)(directory)


def test_every_fact_has_a_test_and_a_known_release():
    text = "".join(path.read_text() for path in CHECKOUT.glob("tests/**/test_*.py"))
    assert [each for each in Feature if f"Feature.{each.name}" not in text or each.since not in KNOWN] == []
    assert Release("8.10").has(Feature.INVALID_VERSION_FAILS) and not Release("9.0.0.5").has(Feature.DEPENDS_FAMILY)


def test_the_builders_printer_takes_keywords(builder, tmp_path):
    builder.link(manuals(tmp_path / "p", '"m.scrbl"'))
    output = builder.run(*USER).out
    assert "running busy" in output and "idle" not in output


@pytest.mark.parametrize(
    ("fact", "entry"),
    [(Feature.DEPENDS_FAMILY, "(depends-family)"), (Feature.CATEGORY_FAMILIES, '() (library 0 ("Rhombus"))')],
)
def test_the_grammar_of_scribblings(small, sides, tmp_path, fact, entry):
    small.link(manuals(tmp_path / "p", f'"m.scrbl" {entry}'))
    for holds in sides(fact):
        assert [f"needs Racket {fact.since}" in d["message"] for d in small.plan(*USER).diagnostics] == [True] * (
            not holds
        )


@pytest.mark.parametrize(
    ("entry", "cause"), [("(depend-family)", "depends-family"), ('() (#&"Music")', "category name")]
)
def test_what_only_rackets_manual_allows_is_refused(sandbox, entry, cause):
    manuals(sandbox.sources / "p", f'"m.scrbl" {entry}')
    assert cause in sandbox.fail()


def test_stamps(builder, sides, tmp_path):
    rendered(builder, tmp_path / "p")
    for name in "scribble.css", "html-render.rkt":
        path = builder.user / "collects/scribble" / name
        text = path.read_text()
        path.write_text(text + "1")
        for holds in sides(Feature.STAMP_COVERS_RENDERER):
            assert (builder.plan(*USER)["doc:m"]["status"] != "fresh") == holds
        path.write_text(text)


def test_a_manual_follows_the_language_families(builder, pose_as, tmp_path):
    pose_as(Feature.DEPENDS_FAMILY.since)
    rendered(builder, tmp_path / "p", "depends-family", "(family . #hash())")
    builder.link(package(tmp_path / "q", """(define language-family '(#hash((family . "Q"))))"""))
    assert builder.plan(*USER)["doc:m"]["status"] == "fresh"
    package(tmp_path / "q", """(define language-family '(#hash((fam . "Q"))))""")
    assert builder.plan(*USER)["doc:m"]["reason"] == "the language families changed"


def test_a_users_index_goes_to_the_users_doc_directory(small, sides, tmp_path):
    small.link(manuals(tmp_path / "p", '"a.scrbl" (depends-all)', '"b.scrbl" (depends-all every-main-layer)'))
    for holds in sides(Feature.INDEXES_IN_USER_DOC):
        plan = small.plan(*USER)
        assert plan["doc:a"]["writes"] == [str(small.user / "doc/a" if holds else tmp_path / "p/doc/a")]
        assert plan["doc:b"]["writes"] == [str(tmp_path / "p/doc/b")]


def test_a_supplanted_page_is_in_the_plan(builder, sides, tmp_path):
    directory = rendered(builder, tmp_path / "p", properties='(supplant . "old")')
    make(tmp_path / "p", {"m.scrbl": MODULE + "1"})
    for holds in sides(Feature.SUPPLANT):
        assert (str(directory.parent / "old/index.html") in builder.plan(*USER)["doc:m"]["writes"]) == holds


def test_an_unsynced_manual_goes_to_the_builder(builder, sides, tmp_path):
    make(rendered(builder, tmp_path / "p"), {"unsynced.rktd": "#t"})
    for holds in sides(Feature.UNSYNCED_MARKER):
        assert builder.plan(*USER)["doc:m"]["status"] == ("run" if holds else "fresh")


def test_pruning_blanks_the_package_of_a_row(builder, tmp_path):
    rendered(builder, tmp_path / "p")
    builder.unlink_user_packages()
    builder.run(*USER)
    with closing(sqlite3.connect(builder.user / "doc/docindex.sqlite")) as database:
        assert set(database.execute("SELECT path, pkg FROM pathids")) == {("placeholder", "")}


def test_the_order_of_the_start_page(core, sides, tmp_path):
    categories = ["legacy", "experimental", "foreign", "tutorial", "core", "drracket-plugin", "language", '"Music"']
    source = manuals(tmp_path / "p", *(f'"m{n}.scrbl" () ({category})' for n, category in enumerate(categories)))
    titled = manuals(source / "sub", '"a.scrbl" () (tool)', '"b.scrbl" () (tool)', '"c.scrbl" () (tool)')
    make(titled, {"a.scrbl": "@title{saw}", "b.scrbl": '@title[#:tag "x"]{The @bold{Axe}}', "c.scrbl": "@title{Drill}"})
    core.link(source)

    def headings():
        return {heading["category"]: heading["groups"] for heading in core.plan("-n", *USER).data["contents"]}

    for holds in sides(Feature.PLUGIN_CATEGORY):
        assert ("drracket-plugin" in headings()) == holds
    manuals(source / "other", '"r.scrbl" () (tool 0 ("Rhombus"))', '"l.scrbl" () (legacy 0 ("Rhombus"))')
    expected = [
        "tutorial,language,tool,foreign,drracket-plugin,Music,library,experimental,legacy",
        "tutorial,core,language,tool,foreign,drracket-plugin,Music,Rhombus tool,experimental,legacy",
    ]
    for holds in sides(Feature.FAMILY_SECTIONS):
        assert ",".join(headings()) == expected[holds]
        assert headings()["tool"] == [["b", "c", "a"] if holds else ["c", "r", "a", "b"]]
    core.configure('(main-language-family . "Rhombus")')
    assert list(headings())[:4] == ["tool", "racket-core", "language", "Racket tutorial"]


def test_more_collections_for_the_index(small, sides, tmp_path):
    make(small.user / "collects", {"scribblings/main/user/x.rkt": MODULE})
    small.link(package(tmp_path / "p", """(define user-doc-index '("p" "absent")) (define main-doc-index 5)"""))
    for holds in sides(Feature.DOC_INDEX_FIELDS):
        plan = small.plan(*USER, "--doc-index")
        assert ("compile:p" in plan.ids) == holds and plan.diagnostics == []


def test_other_version(small, tmp_path):
    small.link(package(tmp_path / "p", """(define copy-shared-files '("x"))""", {"x": ""}))
    make(small.user, {"collects/own/main.rkt": MODULE})
    other = small.user.rename(small.user.with_name("other-version"))
    small.run("-D", *USER)
    assert (other / "share/x").exists() and (other / "collects/own/compiled").exists() and not small.user.exists()
    assert small.run_racket("-l", "own").returncode == 0
    make(small.user, {"collects/new/main.rkt": MODULE})
    assert small.plan("-D", *USER).names("compile") == ["new"]


def test_info_domain_root(core, sides, tmp_path):
    core.configure(f'(info-domain-root . "{tmp_path}/root")')
    core.link(package(tmp_path / "p", """(define raco-commands '(("zap" p "" #f)))""", {"main.rkt": MODULE + "1"}))
    cache = core.user / "share/info-cache.rktd"
    for holds in sides(Feature.INFO_DOMAIN_ROOT):
        written = core.run_as_planned(tmp_path, FILES)["info-domain:user"]["writes"]
        assert written == [f"{tmp_path}/root{cache}" if holds else str(cache)]
    assert (tmp_path / "root" / cache.relative_to("/")).read_text() == cache.read_text()
    if original().has(Feature.INFO_DOMAIN_ROOT):
        cache.unlink()
    assert core.run_racket("-l-", "raco", "zap").stdout == "1\n"

    before = contents(tmp_path / "root")
    assert cli("run", *core.where, "--from", tmp_path / "p", FILES).status == 0
    assert (
        contents(tmp_path / "root") == before
        and "setup" in (tmp_path / ".setupsim/main/share/info-cache.rktd").read_text()
    )


def test_a_moved_file_stays_in_its_layer(core, sides, tmp_path):
    core.configure(f'(share-search-dirs . (#f "{make(tmp_path / "below", {"x": "theirs"})}"))')
    core.link(package(tmp_path / "p", """(define move-shared-files '("x"))""", {"x": "ours"}), main=True)
    core.run(FILES)
    for holds in sides(Feature.MOVED_FILE_STAYS_IN_LAYER):
        assert core.plan(FILES)["shared-file:x"]["reason"] == ("already moved" if holds else "a lower layer has it")


def test_the_marker_of_a_script_that_starts_an_application(sandbox, sides):
    package(sandbox.sources / "p", """(define gracket-launcher-names '("P")) (define gracket-launcher-flags '(()))""")
    for holds in sides(Feature.GUI_BIN_MARKER):
        sandbox.run("--platform", "aarch64-macosx")
        assert ("# unixstyle-install: use guibindir\n" in (sandbox.user / "bin/p").read_text()) == holds


def test_an_invalid_version(small, sides, tmp_path):
    small.link(package(tmp_path / "p", """(define version "1.0.0") (define deps '())"""))
    flags = "-nDiI", "--avoid-main"
    for holds in sides(Feature.INVALID_VERSION_FAILS):
        assert small.attempt(*flags).status == holds
    assert small.raco_setup(*flags).returncode == original().has(Feature.INVALID_VERSION_FAILS)


def test_links_of_an_index_are_not_dependencies(builder, sides, tmp_path):
    directory = rendered(builder, tmp_path / "p")
    manuals(tmp_path / "p", '"m.scrbl"', fields="(define deps '()) (define implies '(core))")
    builder.link(manuals(tmp_path / "q", '"all.scrbl" (depends-all every-main-layer)', fields="(define deps '())"))
    with closing(sqlite3.connect(builder.user / "doc/docindex.sqlite")) as database, database:
        files = [(2, os.fsencode(directory / "in.sxref")), (3, os.fsencode(tmp_path / "q/doc/all/out0.sxref"))]
        database.executemany("INSERT INTO pathids VALUES (?, 'n', ?, '')", files)
        database.executescript("INSERT INTO dependencies VALUES (2, 't'); INSERT INTO documented VALUES (3, 't')")
    for holds in sides(Feature.INDEXES_UNCHECKED):
        assert ("undeclared-build-dependency" in builder.plan("-nDiI", "--avoid-main").codes) != holds


@pytest.mark.parametrize(
    ("fact", "arguments"),
    [(Feature.RECOMPILE_CACHE, ["c"]), (Feature.DOC_MARKDOWN, ["c"]), (Feature.ONLY_EXTRA_DOCS, [])],
)
def test_a_flag_that_the_racket_lacks(builder, sides, fact, arguments):
    for holds in sides(fact):
        outcome = cli("plan", *builder.where, *USER, fact.subject, *arguments)
        assert outcome.status != holds and (f"{fact.subject} needs Racket {fact.since}" in outcome.err) != holds


def test_other_formats(builder, sides, tmp_path):
    builder.link(manuals(tmp_path / "p", '"m.scrbl"'))
    for holds in sides(Feature.DESTINATION_LIST):
        builder.run(*USER, "--doc-pdf", "pdf")
        assert {name: data for name, (data, _) in contents(tmp_path / "pdf").items()} == {
            "m.pdf": b"list" if holds else b"path"
        }
    flags = "--avoid-main", "--only-extra-docs", "--doc-markdown", "text"
    assert builder.plan(*flags).ids == ["extra-doc:markdown"]
    builder.run(*flags)
    assert os.listdir(tmp_path / "text") == ["m.md"]
    (tmp_path / "text/m.md").write_text("mine")
    assert "[kept-file]" in builder.attempt(*flags).err
    assert [path.read_text() for path in (tmp_path / "text").glob("m.md.kept-*")] == ["mine"]


def test_machine_independent_bytecode_is_recompiled(small, pose_as, tmp_path):
    files = {
        "main.rkt": """(module main '#%kernel (#%require "n.rkt") (display n))""",
        "n.rkt": "(module n '#%kernel (#%provide n) (define-values (n) 1))",
    }
    source = make(tmp_path / "p", files)
    small.link(source)
    flags = "-D", *USER, "--recompile-only", "--recompile-cache", "kept"
    done = small.run_racket("-M", "-l", "racket/base", "-l", "compiler/cm", "-e", '(managed-compile-zo "p/main.rkt")')
    if done.stderr.startswith("linklet-") or "linklet-summarize-target" in done.stderr:
        pytest.skip("this Racket fails to make machine-independent bytecode")
    assert done.returncode == 0 and " #f " in (source / "compiled/n_rkt.dep").read_text()
    pose_as(Feature.RECOMPILE_CACHE.since)
    small.run(*flags)
    assert re.search(r'\("\w{40}" "\w{40}" \. "\w{40}"\)', (source / "compiled/n_rkt.dep").read_text())
    assert small.plan(*flags).pending == [] and small.run_racket("-l", "p").stdout == "1"
    assert (tmp_path / "kept").exists() == original().has(Feature.RECOMPILE_CACHE)


@pytest.mark.parametrize(
    ("fields", "deps", "warns"),
    [
        ("(define language-family '())", '"base"', Feature.LANGUAGE_FAMILY),
        ('(define user-doc-index "p")', '("base" #:version "9.0")', Feature.DOC_INDEX_FIELDS),
        ('(define user-doc-index "p")', '("base" #:version "9.0.0.4")', None),
        ('(define user-doc-index "p")', '"new"', None),
        ("""(define scribblings '(("p.scrbl" () (tool 0 ()))))""", '("racket" "8.14")', Feature.CATEGORY_FAMILIES),
        ("""(define scribblings '(("p.scrbl" (depends-family))))""", '("base" #:version "9.1")', None),
    ],
)
def test_check_warns_of_a_field_that_deps_do_not_allow_for(tmp_path, fields, deps, warns):
    package(tmp_path / "p", f"{fields} (define deps '({deps}))", {"p.scrbl": ""})
    package(tmp_path / "new", """(define deps '(("base" #:version "9.2")))""")
    found = json.loads(cli("check", "--json", "p", "new").out)["diagnostics"]
    advice = [f'in deps, write ("base" #:version "{warns.since}")'] if warns else []
    assert [d["advice"] for d in found] == advice and all(d["severity"] == "warning" for d in found)


def test_on_a_newer_racket_nothing_unknown_is_fresh_or_deleted(builder, pose_as, tmp_path):
    directory = rendered(builder, tmp_path / "p")
    pose_as("99.0")
    assert builder.attempt(*USER).err.count("unknown-racket") == 1 and builder.plan(*USER).pending == []
    cache, backup = builder.user / "share/info-cache.rktd", shutil.copytree(tmp_path / "p", tmp_path / "backup")
    for change, due in (
        (lambda: manuals(tmp_path / "p", '"m.scrbl" (brand-new)'), "doc:m"),
        (lambda: manuals(tmp_path / "p", '"m.scrbl" () (#&"new") #f 1 0 more'), "doc:m"),
        (lambda: make(directory, {"in.sxref": b"racket/fasl:\0\1\x63"}), "doc:m"),
        (lambda: make(directory, {"stamp.sxref": "#hash()"}), "doc:m"),
        (lambda: make(tmp_path / "p", {"compiled/m_scrbl.dep": "#hash()"}), "compile:p"),
    ):
        change()
        plan = builder.plan(*USER)
        assert due in plan.pending and plan.codes == ["unknown-racket"] and plan.paths("deletes") == set()
        shutil.copytree(backup, tmp_path / "p", dirs_exist_ok=True)
    cache.write_text("((new entry) " + cache.read_text()[1:])
    receipt = '#hash((#(console next "tool") . ("gone")))'
    make(builder.user, {"lib/launchers.rktd": receipt, "bin/tool": ""})
    builder.link(package(tmp_path / "q"))
    builder.run(*USER)
    assert "(new entry)" in cache.read_text() and (builder.user / "bin/tool").exists()


@needs_unix("modes")
def test_a_zip_archives_modes(small, tmp_path, sides):
    (package(tmp_path / "kite", "", {"configure": ""}) / "configure").chmod(0o755)
    for words in ("create", "kite"), ("install", "--no-setup", "kite.zip"):
        small.run_racket("-l-", "raco", "pkg", *words).check_returncode()
    assert os.access(small.user / "pkgs/kite/configure", os.X_OK) == original().has(Feature.ZIP_KEEPS_MODES)
    for holds in sides(Feature.ZIP_KEEPS_MODES):
        small.run(FILES, "--from", "kite.zip")
        assert os.access(tmp_path / ".setupsim/user/pkgs/kite/configure", os.X_OK) == holds
