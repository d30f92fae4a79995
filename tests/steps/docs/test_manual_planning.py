import pytest

from tests.support.command import cli
from tests.support.trees import make, package


def manuals(directory, *entries):
    sources = {entry.split('"')[1]: "#lang scribble/base" for entry in entries}
    return package(directory, f"(define scribblings '({' '.join(f'({entry})' for entry in entries)}))", sources)


def above(plan, name):
    """All the manuals that one comes after, however indirectly."""
    direct = [earlier for earlier in plan[name]["after"] if earlier.startswith("doc:")]
    return set(direct).union(*(above(plan, earlier) for earlier in direct))


def test_order(sandbox):
    manuals(
        sandbox.sources / "p",
        '"z.scrbl" () (library) #f 1 -11',
        '"y.scrbl" () (library) #f 1 -10',
        '"index.scrbl" (depends-all)',
        '"b.scrbl"',
        '"a.scrbl" () (library) "c"',
        '"late.scrbl" () (library) #f 1 2.5',
        '"aside.scrbl" (no-depend-on) (library) #f 1 9',
    )
    plan = sandbox.plan()
    assert plan.names("doc") == ["z", "y", "b", "c", "late", "index", "aside"]
    assert above(plan, "doc:y") == {"doc:z"} and above(plan, "doc:c") == above(plan, "doc:aside") == {"doc:z", "doc:y"}
    assert above(plan, "doc:index") == {"doc:z", "doc:y", "doc:b", "doc:c", "doc:late"}


def test_a_cycle_is_broken_at_its_first_manual(sandbox):
    manuals(
        sandbox.sources / "p",
        '"c.scrbl" (depends-all)',
        '"b.scrbl" (depends-all)',
        '"a.scrbl" (depends-all no-depend-on)',
        '"d.scrbl"',
    )
    assert sandbox.plan().names("doc") == ["d", "b", "c", "a"]


def test_destinations_and_scopes(sandbox, tmp_path):
    manuals(
        sandbox.sources / "p",
        '"own.scrbl"',
        '"shared.scrbl" (user-doc)',
        '"up.scrbl" (main-doc)',
        '"all-user.scrbl" (depends-all-user)',
    )
    main = "--from-main", manuals(tmp_path / "q", '"wide.scrbl"', '"all-main.scrbl" (depends-all-main)')
    plan = sandbox.plan(*main)
    places = {"own": "user/pkgs/p/doc/own", "shared": "user/doc/shared", "up": "main/doc/up", "wide": "main/doc/wide"}
    assert {name: plan[f"doc:{name}"]["writes"] for name in places} == {
        n: [str(sandbox.prefix / p)] for n, p in places.items()
    }
    assert above(plan, "doc:all-main") == {"doc:up", "doc:wide"} and above(plan, "doc:all-user") == {
        "doc:own",
        "doc:shared",
    }
    assert sandbox.plan(*main, "--avoid-main").names("doc") == ["own", "shared", "all-user"]


def test_what_makes_a_simulated_manual_stale(sandbox):
    source = manuals(
        sandbox.sources / "p",
        '"a.scrbl"',
        '"b.scrbl" (no-depend-on)',
        '"index.scrbl" (depends-all)',
        '"news.scrbl" (always-run no-depend-on)',
    )
    text = '@(require (only-in "lib/u.rkt" f))\n@include-section["part.scrbl"] "other.txt"'
    make(
        source,
        {"a.scrbl": text, "part.scrbl": "", "lib/u.rkt": '(require "../deep.rkt")', "deep.rkt": "", "other.txt": ""},
    )
    sandbox.run()
    for edited, stale in (
        ("other.txt", []),
        ("part.scrbl", ["a", "index"]),
        ("deep.rkt", ["a", "index"]),
        ("b.scrbl", ["b"]),
    ):
        make(source, {edited: "edited"})
        assert sorted(name[4:] for name in sandbox.plan().pending if name.startswith("doc:")) == [*stale, "news"]
        sandbox.run()


@pytest.mark.parametrize("main", [False, True])
def test_a_pre_rendered_manual_is_moved_into_place(core, tmp_path, main):
    source = package(tmp_path / "p", """(define scribblings '(("gone.scrbl")))""", {"doc/gone/index.html": "page"})
    core.link(source, main=main)
    core.run_as_planned(tmp_path, "-niIK")
    destination = core.root / "doc/gone" if main else source / "doc/gone"
    assert (destination / "index.html").read_text() == "page"
    assert (destination / "synced.rktd").read_text().splitlines()[0] == "#t"
    assert (source / "doc/gone").exists() != main


def test_only_manuals_are_tidied_from_the_doc_directory(core):
    make(core.root / "doc", {"old/in.sxref": "", "notes/mine.txt": ""})
    assert core.plan("-niIK").paths("deletes") == {core.root / "doc/old"}
    for typo in "(", """(define scribbling '(("old.scrbl")))""", """(define scribblings '(("odl.scrbl")))""":
        package(core.root / "collects/typo", typo)
        assert core.plan("-niIK").paths("deletes") == set()


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ('"a.scrbl" (multipage)', "the flag multipage"),
        ('"a.scrbl" multi-page', "the flags"),
        ('"a.scrbl" () library', "the category"),
        ('"a.scrbl" () (library x)', "sort number"),
        ('"a.scrbl" () (library) "a b"', "the name"),
        ('"/a.scrbl"', "relative path"),
        ('"a.scrbl" () (library) #f 1.0', "out-k"),
        ('"a.scrbl" () (library) #f 1 #t', "order-n"),
        ('"b.scrbl"', "does not exist"),
    ],
)
def test_the_grammar_is_checked(sandbox, entry, cause):
    package(sandbox.sources / "p", f"(define scribblings '(({entry})))", {"a.scrbl": ""})
    assert cause in sandbox.fail()


def test_the_table_of_contents_and_release_notes(sandbox):
    source = manuals(
        sandbox.sources / "p",
        '"a.scrbl" () (tool)',
        '"b.scrbl" () (tool 12)',
        '"c.scrbl" () (tool 5)',
        '"d.scrbl" () (made-up)',
        '"e.scrbl" () (omit)',
        '"f.scrbl" (depends-family) ("Music" 0 ("Racket" "Rhombus"))',
        '"g.scrbl" () (getting-started)',
    )
    package(
        source / "sub",
        """(define release-note-files '(("New" "new.txt" 5) ("Old" "old.txt" -1 (("Older" "older.txt")))))""",
    )
    text = cli("plan", *sandbox.where).out
    assert "  getting-started: g\n  tool: b; c, a\n  Music: f\n  library: d\n" in text
    assert "  Old: <user-pkgs>/p/sub/old.txt\n    Older: <user-pkgs>/p/sub/older.txt\n  New:" in text
