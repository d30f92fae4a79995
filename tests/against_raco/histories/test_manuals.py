"""Random histories of a manual with a section, an include, images, and a macro from another package."""

import re
import shutil
from contextlib import suppress

from hypothesis import strategies as st
from hypothesis.stateful import rule

from tests.against_raco.histories.history import History, play, then
from tests.support.manuals import SVG
from tests.support.trees import package

TEXTS = {
    "book/book.scrbl": """#lang scribble/base
@(require racket/include lib)
@title{{Book}} {} @(include "part") @(phrase) @image["art/dot.svg"] @logo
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
MARK = re.compile(r"mark\d+")


class Book(History):
    editable = tuple(TEXTS)
    generated = "book/compiled", "lib/compiled", "book/doc"
    backed_up = "book", "lib", "book/art", *generated
    flags, seconds_of_a_run = ("-iIK", "--avoid-main", "-j", "1"), 3

    def __init__(self, root, base, played):
        super().__init__(root, base, played)
        self.where, self.places = self.racket.where, {"book": self.top / "book", "lib": self.top / "lib"}
        package(self.folder("book"), """(define scribblings '(("book.scrbl" (multi-page))))""")
        package(self.folder("lib"))
        for name in TEXTS:
            self.write(name)
        self.racket.link(*self.places.values())

    def text_of(self, name, value):
        return TEXTS[name].format(f"mark{value}")

    def folder(self, name):
        top, _, rest = name.partition("/")
        return self.places[top] / rest

    path = folder

    def run(self, selection):
        """A whole run would render the start page too, and mostly take time."""
        flags = *self.flags, "book", *["lib"] * (selection == "whole")
        self.plan(flags)
        self.racket.run(*flags)
        manual, shown = self.folder("book/doc/book"), []
        for page in (manual / name for name in ("index.html", "chapter.html")):
            text = page.read_text()
            images = [(manual / name).read_text() for name in re.findall(r'(?:data|src)="([^"/]+\.svg)"', text)]
            assert text.rstrip().endswith("</html>") and all(image.endswith("/>") for image in images)
            shown += MARK.findall(" ".join([text, *images]))
        assert set(shown) == {MARK.search(self.path(name).read_text())[0] for name in TEXTS}
        assert self.pending(flags) == []

    @rule(then=then)
    def exchange_two_images(self, then):
        one, other = self.path("book/art/dot.svg"), self.path("book/more/dot.svg")
        spare = one.rename(self.top / "spare")
        other.rename(one)
        spare.rename(other)
        self.done("exchange", then)

    @rule(name=st.sampled_from(list(TEXTS)), keep=st.booleans(), then=then)
    def copy_or_move_a_package(self, name, keep, then):
        top, transfer = name.partition("/")[0], shutil.copytree if keep else shutil.move
        self.places[top] = transfer(self.places[top], self.top / f"r{next(self.values)}" / top)
        self.write(name)
        with suppress(FileNotFoundError):
            self.racket.unlink_user_packages()
        self.racket.link(*self.places.values())
        self.done("checkout", then)

    @rule(then=then)
    def use_raco_setup(self, then):
        """It may well fail, or leave a stale manual."""
        self.racket.raco_setup(*self.flags, "book", "lib")
        self.done("raco setup", then)


def test_random_histories(full, tmp_path):
    play(lambda played: Book(full.root, tmp_path, played), default=1)
