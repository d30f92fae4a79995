"""Both tools compile the same modules."""

import os
import shutil

import pytest

from tests.support.modules import EDITS, FLAGS, MODULE, age, bytecode, packages
from tests.support.trees import changed, files_in, package


def test_each_edit_rewrites_what_raco_rewrites(small, tmp_path):
    sides = {}
    for side in "theirs", "ours":
        racket = type(small)(small.root, tmp_path / ("home" if side == "ours" else "their-home"))
        packages(racket, tmp_path / side)
        sides[side] = racket
    for name, change in {"first": lambda lib: None, **EDITS}.items():
        outcomes = []
        for side, racket in sides.items():
            age(tmp_path / side)
            change(tmp_path / side / "lib")
            before = bytecode(tmp_path / side)
            # A rewritten file is known by its inode, and a disk hands out a freed one again. These links keep them.
            shutil.copytree(tmp_path / side, tmp_path / "held" / side / name, copy_function=os.link)
            if side == "ours":
                named = racket.plan(*FLAGS).paths("writes", "deletes")
                racket.run(*FLAGS)
            else:
                assert racket.raco_setup(*FLAGS, "-j", "1").returncode == 0
            after = bytecode(tmp_path / side)
            touched = changed(before, after)
            outcomes.append(
                (touched, {path for path in touched if before.get(path, [0])[0] != after.get(path, [0])[0]})
            )
        assert outcomes[0] == outcomes[1] and outcomes[0][0], name
        assert {tmp_path / "ours" / path for path in touched} <= named, name
        assert small.plan(*FLAGS).pending == [], name


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_the_same_files_as_raco(small, tmp_path, jobs):
    fields = """(define compile-omit-paths '("no" "sub/no.rkt" #rx"draft")) (define compile-omit-files '("old.rkt"))
        (define compile-include-files '("extra.txt")) (define module-suffixes '(#"mine"))
        (define doc-module-suffixes '(#"page"))
        (define virtual-sources '("virtual.rkt")) (define scribblings '(("m.scrbl")))"""
    names = "a.rkt b.ss c.scm D.RKT e.mine f.page extra.txt old.rkt no/x.rkt no/used.rkt"
    names += " sub/no.rkt sub/a-draft.rkt sub/yes.rkt"
    files = dict.fromkeys([*names.split(), "m.scrbl", "scribblings/u.rkt", "doc/x.rkt", ".dot.rkt"], MODULE)
    files |= dict.fromkeys(
        ["compiled/virtual_rkt.zo", "compiled/orphan_rkt.zo", "compiled/orphan_rkt.dep", "compiled/notes"], ""
    )
    files |= {
        "user.rkt": MODULE + '(require "no/used.rkt" "b.rkt")',
        "v/info.rkt": "#lang info (define assume-virtual-sources #t)",
        "v/w/compiled/k_rkt.zo": "",
    }
    source = package(tmp_path / "p", fields, files)
    small.link(source)
    small.run(*FLAGS, "-j", jobs)
    ours = set(files_in(source))
    assert small.plan(*FLAGS, "-j", jobs).pending == []
    shutil.rmtree(source)
    package(source, fields, files)
    assert small.raco_setup(*FLAGS, "-j", jobs).returncode == 0
    assert ours == set(files_in(source))


def test_parallel_workers_agree_with_raco(small, tmp_path):
    files = {
        f"m{n}.rkt": MODULE + "".join(f'(require "m{k}.rkt")' for k in {n // 2, n // 3} if k < n) for n in range(30)
    }
    small.link(package(tmp_path / "p", "", files))
    small.run(*FLAGS, "-j", "3")
    before = bytecode(tmp_path / "p")
    assert len(before) == 62 and small.raco_setup(*FLAGS).returncode == 0
    assert {path: stamp[0] for path, stamp in bytecode(tmp_path / "p").items()} == {
        path: stamp[0] for path, stamp in before.items()
    }
