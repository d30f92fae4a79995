"""Files with unique contents are planted everywhere, and no command may lose one unless it was asked to.

SETUPSIM_PLANTINGS says how many histories to play, and SETUPSIM_SEED where to begin.
"""

import os
import random
import re
import shutil
from pathlib import Path

import pytest

from tests.support.command import cli, needs_unix, process
from tests.support.modules import MODULE
from tests.support.trees import files_in, make, package

pytestmark = needs_unix("links and a shell")

FIRST = int(os.environ.get("SETUPSIM_SEED", "0"))
SEEDS = range(FIRST, FIRST + int(os.environ.get("SETUPSIM_PLANTINGS", "2")))
PLANTED = re.compile(rb"planted-\d+-by-\w+")
FIELDS = {
    "copies": """(define copy-shared-files '("data")) (define copy-man-pages '("kite.1"))""",
    "moves": """(define move-shared-files '("vault"))""",
    "launcher": """(define racket-launcher-names '("kite")) (define racket-launcher-libraries '("main.rkt"))""",
    "installer": """(define post-install-collection "install.rkt")""",
}
# It carries out each order once, by saving a file in its scope, as an installer that makes a key does.
INSTALLER = """(require racket/file setup/dirs) (provide post-installer)
    (define (post-installer top own user?)
      (for ([order (directory-list "{orders}")])
        (define share (if user? (find-user-share-dir) (find-share-dir)))
        (define place (build-path share (file->string (build-path "{orders}" order))))
        (make-directory* place)
        (display-to-file (path->string order) (build-path place (format "key-~a" (current-inexact-milliseconds))))
        (delete-file (build-path "{orders}" order))))"""
SAVING = """(require racket/file setup/dirs)
    (define place (build-path (find-system-path 'addon-dir) (get-installation-name) "{folder}"))
    (make-directory* place) (display-to-file "{text}" (build-path place "saved-{number}"))"""


def macro(value):
    return f'{MODULE}(provide v) (define-syntax-rule (v) "{value}")'


class World:
    """An installation with a package `kite`, a package that imports it without saying so, and a checkout of it."""

    def __init__(self, racket, top, seed):
        self.racket, self.top, self.draw = racket, top, random.Random(seed)
        self.orders, self.sandbox, self.stage = top / "orders", top / "box", top / "stage"
        self.orders.mkdir()
        self.fields = set(FIELDS)
        self.kite = self.package(top / "linked/kite", "released")
        self.flyer = package(top / "linked/flyer", "", {"main.rkt": MODULE + "(require kite) (display (v))"})
        self.checkout = package(top / "clone", '(define collection "kite")', {"main.rkt": macro("unreleased")})
        make(self.checkout, {"use.rkt": MODULE + "(require flyer)", ".git/HEAD": ""})
        self.shipped = racket.root / "share/pkgs/shipped"
        self.copied = racket.user / "pkgs/copied"
        self.planted, self.count, self.steps = set(), 0, []
        racket.link(self.flyer, self.kite)
        self.is_linked = True

    def package(self, folder, value):
        files = {"main.rkt": macro(value), "data/a": "a", "data/deep/b": "b", "vault/c": "c", "kite.1": "page"}
        make(folder, files | {"install.rkt": MODULE + INSTALLER.format(orders=self.orders)})
        return self.declare(folder)

    def declare(self, folder, collection="kite"):
        return package(folder, f'(define collection "{collection}")' + "".join(FIELDS[f] for f in sorted(self.fields)))

    def new_text(self, by):
        self.count += 1
        return f"planted-{self.count}-by-{by}"

    def places(self):
        """Say where each planted text is. A cache or a trash may be emptied at any moment, so it does not count."""
        found = {}
        tops = [path for path in self.top.iterdir() if path not in (self.racket.root, self.orders)]
        tops += [path for path in self.racket.root.iterdir() if path.name not in ("collects", "bin")]
        for path in (path for top in tops for path in files_in(top) if not path.is_symlink()):
            if ".trash" in path.parts:
                continue
            for text in PLANTED.findall(path.read_bytes()) if path.stat().st_size < 100 else ():
                found.setdefault(text.decode(), []).append(path)
        return found

    def plant(self):
        user, box = self.racket.user, self.sandbox / "user"
        staged = self.stage / user.relative_to("/")
        scopes = [user, box, staged, self.racket.root]
        packages = [self.kite, self.checkout, box / "pkgs/kite", self.shipped]
        in_scope = "share/data/a", "share/data/new", "share/data/deep/new", "share/vault/c", "share/vault/new"
        in_scope += "man/man1/kite.1", "doc/kite/notes", "doc/gone/index.html", "lib/new", "share/new"
        in_package = "compiled/notes", "compiled/gone_rkt.zo", "compiled/gone_rkt.dep", "doc/kite/notes", "new"
        in_package += "vault/new", "data/new", "doc/notes"
        choices = [scope / name for scope in scopes for name in in_scope] + [each / "bin/kite" for each in scopes[:3]]
        choices += [each / name for each in packages for name in in_package]
        # What setup has made is likelier to be touched again than a folder that does not exist yet.
        choices += [path for path in choices if path.parent.exists()] * 3
        for path in self.draw.sample(choices, 6):
            is_filling_sandbox = path.is_relative_to(self.sandbox) and not self.sandbox.exists()
            is_taken = path.exists() and PLANTED.search(path.read_bytes())
            if not (
                is_filling_sandbox or is_taken or (path.is_relative_to(self.shipped) and not self.shipped.exists())
            ):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(self.new_text("hand"))
                self.steps.append(f"plant {path}")
        if self.draw.random() < 0.5:
            (self.orders / self.new_text("installer")).write_text(self.draw.choice([".", "data", "vault", "state"]))

    def change(self):
        event = self.draw.choice(["field", "field", "edit", "link", "rename", "cache", "shrink"])
        self.steps.append(event)
        if event == "field":
            self.fields ^= {self.draw.choice(sorted(FIELDS))}
            self.declare(self.kite)
        elif event in ("edit", "shrink"):
            for path in self.kite / "data/a", self.kite / "data/deep/b", self.kite / "kite.1":
                if event == "edit" or path.name == "kite.1":
                    path.write_text(f"version {len(self.steps)}")
                else:
                    path.unlink(missing_ok=True)
        elif event == "cache":
            for cache in self.racket.home / ".cache", self.sandbox / ".cache":
                shutil.rmtree(cache, ignore_errors=True)
        else:
            if event == "rename":
                (self.top / f"renamed-{len(self.steps)}").mkdir()
                self.kite = self.kite.rename(self.top / f"renamed-{len(self.steps)}/kite")
            self.racket.unlink_user_packages()
            self.is_linked = self.draw.random() < 0.5
            self.racket.link(self.flyer, *([self.kite] if self.is_linked else []))

    def command(self):
        """Give one, and say which of the planted files it may delete."""
        draw, where = self.draw, self.racket.where
        kind = draw.choice([*["user", "sandbox", "checkout"] * 2, "stage", "register", "pkg"])
        if kind == "checkout":
            return self.checkout_command()
        if kind == "pkg":
            return self.package_command()
        if kind == "register":
            if not self.shipped.exists():
                self.declare(self.package(self.shipped, "shipped"), "shipped")
            words = draw.choice([["register"], ["register"], ["unregister"], ["unregister", "--purge"]])
            self.give("pkg", *where, *words, "shipped")
            return lambda text, path: "--purge" in words and text.endswith("installer")
        target = {
            "user": ["--avoid-main"],
            "sandbox": ["--prefix", self.sandbox, "--from", draw.choice([self.kite, self.kite, self.kite, self.flyer])],
            "stage": ["--avoid-main", "--destdir", self.stage],
        }[kind]
        flag = draw.choice(["-DK", "-DK", "-nDK", "-nDK", "-nDKI", "-nKI", "--clean", "--overwrite"])
        self.give("run", *where, *target, flag, *(["-nDKI"] if flag == "--overwrite" else []))
        if flag == "--clean":
            return lambda text, path: "compiled" in path.parts
        installed_names = {"data", "vault", "kite.1", "kite"}
        return lambda text, path: (
            flag == "--overwrite" and "pkgs" not in path.parts and installed_names & {*path.parts[-3:]}
        )

    def package_command(self):
        source = package(self.top / "published/copied", "", {"main.rkt": MODULE, "old": str(len(self.steps))})
        if not self.copied.exists():
            self.give("pkg", *self.racket.where, "install", "-D", "--copy", source)
        for name in self.draw.sample(["old", "new", "compiled/notes", "doc/notes"], 2):
            path = self.copied / name
            if not (path.exists() and PLANTED.search(path.read_bytes())):
                make(self.copied, {name: (text := self.new_text("hand"))})
                self.planted.add(text)
        # After an unlink, the folder is no package's, and an install deletes it.
        verb = self.draw.choice(["update", "remove", "install"])
        operands = ["copied"] if verb == "remove" else ["--copy", source]
        self.give("pkg", *self.racket.where, verb, "-D", *self.draw.choice([[], ["--no-trash"]]), *operands)
        return lambda text, path: False

    def checkout_command(self):
        def plain():
            done = self.racket.run_racket("-l", "flyer")
            return done.returncode, done.stdout

        before = plain()
        make(self.checkout, {"main.rkt": macro(f"unreleased {len(self.steps)}")})
        if self.draw.random() < 0.4:
            self.give("make", *self.racket.where, self.checkout)
        else:
            folder = self.draw.choice([".", "notes", "share", "share/data"])
            program = SAVING.format(folder=folder, text=(text := self.new_text("program")), number=self.count)
            self.steps.append(f"exec, saving in {folder}")
            done = process("exec", *self.racket.where, "racket", "-l", "racket/base", "-e", program, cwd=self.checkout)
            assert done.status == 0, done.err
            self.planted.add(text)
        assert plain() == before and "unreleased" not in before[1], self.steps
        return lambda text, path: False

    def give(self, *arguments):
        self.steps.append(" ".join(map(str, arguments)))
        assert cli(*arguments).status in (0, 1), self.steps


@pytest.mark.parametrize("seed", SEEDS)
def test_no_planted_file_is_lost(core, tmp_path, seed):
    world = World(core, Path(tmp_path), seed)
    world.give("run", *core.where, "--avoid-main", "-DKI")
    world.give("run", *core.where, "--prefix", world.sandbox, "--from", world.kite, "-nDKI")
    given_up = set()  # a sandbox's unchanged copy of a file may go once the user has had the original deleted
    for _ in range(6):
        world.plant()
        world.change()
        before = world.places()
        may_delete = world.command()
        after = world.places()
        asked = {text: [path for path in paths if may_delete(text, path)] for text, paths in before.items()}
        given_up |= {text for text, paths in asked.items() if not set(paths) <= set(after.get(text, ()))}
        lost = (before.keys() - given_up | world.planted) - after.keys()
        assert not lost, "\n".join([*world.steps, *(f"lost {text}: {before.get(text)}" for text in lost)])
        world.planted.clear()
