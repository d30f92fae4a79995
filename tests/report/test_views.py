import os
import shutil
import subprocess

import pytest

from setupsim.core.notation.writer import write
from tests.conftest import require_packages
from tests.support.command import SAMPLES, cli, needs
from tests.support.installations import merge, original
from tests.support.trees import make, package

HOSTILE = '<img src=x onerror=alert(1)>"\\ \x1b[2J&amp;$summary'
SAMPLE_ARGUMENTS = "--no-racket", "--from", SAMPLES, "--from-main", SAMPLES / "tone-core"


@pytest.fixture
def hostile(tmp_path):
    if os.name == "nt":
        pytest.skip("needs < and > in a file's name, which Windows lacks")
    fields = f"""(define racket-launcher-names '({write(HOSTILE)}))
                 (define racket-launcher-libraries '({write(HOSTILE)}))
                 (define scribblings '(({write(HOSTILE + ".scrbl")} () ({write(HOSTILE)}))))"""
    return "--from", package(tmp_path / "hostile", fields, {HOSTILE + ".scrbl": ""})


def test_text(sandbox, hostile):
    package(sandbox.sources / "p", """(define copy-foreign-libs '("x.so"))""", {"x.so": ""})
    outcome = cli("plan", *sandbox.where, *hostile)
    assert "Foreign libraries\n  run     x.so: does not exist yet\n          + <user-lib>/x.so\n" in outcome.out
    assert "\x1b" not in outcome.out + outcome.err + "".join(sandbox.run(*hostile)[1:])
    assert cli("plan", *sandbox.where, *hostile).out.startswith("Plan: nothing to do")
    assert "  fresh   x.so: up to date" in cli("plan", *sandbox.where, *hostile, "-v").out
    package(sandbox.sources / "p")
    assert "- delete <user-lib>/x.so" in cli("plan", *sandbox.where).out


def test_a_long_plan_is_summed_up_but_shows_each_deletion(sandbox):
    names = [f"file{number}" for number in range(40)]
    fields = f"(define copy-shared-files '{write(tuple(names))})"
    source = package(sandbox.sources / "p", fields, dict.fromkeys(names, ""))
    text = cli("plan", *sandbox.where).out
    assert "Shared files\n  run     p: file0: does not exist yet; 39 others too\n" in text and text.count("\n") < 20
    assert cli("plan", *sandbox.where, "-v").out.count("+ <user-share>/file") == 40
    sandbox.run()
    package(source)
    assert cli("plan", *sandbox.where).out.count("- delete <user-share>/file") == 40


def test_contents_and_release_notes_are_shown_when_they_change(sandbox):
    fields = """(define scribblings '(("m.scrbl"))) (define release-note-files '(("P" "news.txt")))"""
    source = package(sandbox.sources / "p", fields, {"m.scrbl": "", "news.txt": ""})

    def shown(*flags):
        return [title in cli("plan", *sandbox.where, *flags).out for title in ("Table of contents", "Release notes")]

    assert shown() == [True, True]
    sandbox.run()
    make(source, {"m.scrbl": "edited"})
    assert shown() == [False, False] and shown("-v") == [True, True]


def test_the_plan_of_an_untouched_distribution_is_short(new_installation):
    require_packages("racket-doc")
    racket = new_installation(packages=True)
    merge(original().doc, racket.root / "doc")
    outcome = cli("plan", *racket.where)
    assert 10 < (outcome.out + outcome.err).count("\n") <= 60


@needs("dot")
def test_graph(hostile):
    graph = cli("plan", *SAMPLE_ARGUMENTS, *hostile, "--dot").out
    assert '"compile:greet" -> "launcher:greet"' in graph and '"stage:greet" -> "launcher:greet"' not in graph
    drawn = subprocess.run(["dot", "-Tsvg"], input=graph, capture_output=True, text=True, check=True)
    assert drawn.stderr == "" and "&lt;img src=x" in drawn.stdout


@needs("chromium")
def test_the_page_in_a_browser(tmp_path, hostile):
    cli("run", *SAMPLE_ARGUMENTS, "greet")
    assert cli("plan", *SAMPLE_ARGUMENTS, *hostile, "--html", "plan.html").status == 0
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet).new_page()
        events = []
        for event in "dialog", "pageerror", "request":
            page.on(event, lambda happened: events.append(happened))
        page.goto((tmp_path / "plan.html").as_uri())

        def headings():
            return page.locator("h2:visible").all_inner_texts()

        assert {"Diagnostics", "Deletions", "Rewrites", "Launchers", "Order of manuals"} <= set(headings())
        assert page.locator("img").count() == 0 and "onerror=alert(1)" in page.inner_text("main")
        assert page.locator("svg g").count() == 6 and page.locator("svg .band").count() == 2
        assert "Bonjour" not in page.inner_text("main") and "<user-pkgs>\t" not in page.inner_text("main")
        page.click("h2:text('Places')")
        assert "<user-pkgs>\t" in page.inner_text("main")
        page.check("#fresh")
        assert "Bonjour" in page.inner_text("main")
        page.fill("#filter", "LIBTONE.so")
        assert headings() == ["Rewrites", "Foreign libraries", "Order of manuals"]
        assert len(events) == 1  # the request for the page itself
