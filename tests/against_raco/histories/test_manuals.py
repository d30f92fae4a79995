"""Random histories of a manual with a section, an include, images, a macro from another package, and a link."""

import re
import shutil
import time
from contextlib import suppress

from tests.against_raco.histories.history import History
from tests.against_raco.histories.playing import event, play
from tests.against_raco.histories.watched import Watched
from tests.support.manuals import SVG
from tests.support.trees import make, package

TEXTS = {
    "book/book.scrbl": """#lang scribble/base
@(require racket/include lib)
@title{{Book}} {} @(include "part") @(phrase) @image["art/dot.svg"] @logo
@seclink["wanted" #:doc '(lib "lib/notes.scrbl")]{{elsewhere}}
@include-section["chapter.scrbl"]""",
    "book/chapter.scrbl": '#lang scribble/base\n@title[#:tag "chapter"]{{Chapter}} {} @image["more/dot.svg"]',
    "book/part": '"{}"',
    "book/art/dot.svg": SVG,
    "book/more/dot.svg": SVG,
    "lib/main.rkt": """#lang racket/base
(require racket/runtime-path scribble/base (for-syntax racket/base)) (provide phrase logo)
(define-syntax-rule (phrase) "{}") (define-runtime-path file "logo.svg") (define logo (image file))""",
    "lib/logo.svg": SVG,
}
NOTES = '#lang scribble/base\n@title{{Notes}} @section[#:tag "{}"]{{Part}}'
MARK = re.compile(r"mark\d+")


class Book(History):
    editable = tuple(TEXTS)
    generated = "book/compiled", "lib/compiled", "book/doc"
    backed_up = "book", "lib", "book/art", *generated
    selections = "whole", "whole", "book"
    length = 4
    seconds_of_a_run = 2
    is_cached = False

    def __init__(self, root, base, variant):
        super().__init__(root, base, variant)
        self.where = self.racket.where
        self.places = {"book": self.top / "book", "lib": self.top / "lib"}
        package(self.folder("book"), """(define scribblings '(("book.scrbl" (multi-page))))""")
        notes = {"notes.scrbl": NOTES.format("wanted" if variant % 2 else "other")}
        package(self.folder("lib"), """(define scribblings '(("notes.scrbl")))""", notes)
        for name in TEXTS:
            self.write(name)
        self.racket.link(*self.places.values())

    def text_of(self, name, value):
        return TEXTS[name].format(f"mark{value}")

    def folder(self, name):
        top, _, rest = name.partition("/")
        return self.places[top] / rest

    path = folder

    def flags_for(self, selection):
        """A whole run would render the start page too, and mostly take time."""
        caching = ("--bytecode-cache", self.top / "kept") if self.is_cached else ()
        return "-iIK", "--avoid-main", "-j", "1", *caching, *(("book", "lib") if selection == "whole" else ("book",))

    def run(self, selection):
        self.check_the_pages(selection, self.racket.run(*self.flags_for(selection)).err)

    def check_the_pages(self, selection, warnings):
        manual, shown = self.folder("book/doc/book"), []
        for page in (manual / name for name in ("index.html", "chapter.html")):
            text = page.read_text()
            images = [(manual / name).read_text() for name in re.findall(r'(?:data|src)="([^"/]+\.svg)"', text)]
            assert text.rstrip().endswith("</html>") and all(image.endswith("/>") for image in images)
            shown += MARK.findall(" ".join([text, *images]))
        assert set(shown) == {MARK.search(self.path(name).read_text())[0] for name in TEXTS}
        if selection == "whole":
            is_defined = "wanted" in self.path("lib/notes.scrbl").read_text()
            assert ("._wanted" in (manual / "index.html").read_text()) == is_defined
            assert ("undefined tag" in warnings) != is_defined
        assert self.pending(selection) == []

    @event()
    def define_or_drop_the_tag(self):
        is_defined = "wanted" in self.path("lib/notes.scrbl").read_text()
        make(self.folder("lib"), {"notes.scrbl": NOTES.format("other" if is_defined else "wanted")})

    @event()
    def exchange_two_images(self):
        one, other = self.path("book/art/dot.svg"), self.path("book/more/dot.svg")
        spare = one.rename(self.top / "spare")
        other.rename(one)
        spare.rename(other)

    @event(name="editable", keep=[False, True])
    def copy_or_move_a_package(self, name, keep):
        top, transfer = name.partition("/")[0], shutil.copytree if keep else shutil.move
        self.places[top] = transfer(self.places[top], self.top / f"r{next(self.values)}" / top)
        self.write(name)
        with suppress(FileNotFoundError):
            self.racket.unlink_user_packages()
        self.racket.link(*self.places.values())

    @event()
    def use_raco_setup(self):
        """It may well fail, or leave a stale manual."""
        self.racket.raco_setup("-iIK", "--avoid-main", "-j", "1", "book", "lib")


class CachedBook(Book):
    is_cached = True

    @event()
    def begin_another_ci_job(self):
        """Only the sources and the bytecode cache stay."""
        made = "book/compiled", "lib/compiled", "book/doc", "lib/doc"
        for folder in *map(self.folder, made), self.racket.user / "doc", self.racket.home / ".cache":
            shutil.rmtree(folder, ignore_errors=True)

    @event(name=["book/doc", "lib/doc"])
    def delete_a_manual(self, name):
        shutil.rmtree(self.folder(name), ignore_errors=True)


class WatchedBook(Watched, Book):
    def run(self, selection):
        self.attempt()
        self.check_the_pages(selection, str(self.plan(selection)["diagnostics"]))

    @event(name="editable", again="editable", percent=range(100))
    def save_during_a_round_and_undo_it(self, name, again, percent):
        self.attempt()
        before = self.path(again).read_text()
        self.write(name)
        self.resume()
        time.sleep(percent / 100 * self.seconds_of_a_run)
        self.write(again)
        self.watch.round()
        self.turn.enter_context(self.watch.paused())
        self.path(again).write_text(before)


def test_random_histories(full, tmp_path):
    play(Book, full.root, tmp_path)


def test_random_histories_with_manuals_in_the_cache(full, tmp_path):
    play(CachedBook, full.root, tmp_path)


def test_random_histories_under_a_watch(full, tmp_path):
    play(WatchedBook, full.root, tmp_path)
