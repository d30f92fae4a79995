"""Generated installations, of the distribution's size and of a multiple of it."""

import os
import shutil
from functools import cache
from pathlib import Path

from tests.support.installations import Disposable
from tests.support.trees import package

PACKAGES = 200
FOLDERS = 5
MODULES = 4  # with info files, 4,400 modules in 1,200 directories
EDITED = "share/pkgs/p1/f0/m0.rkt"
_IMPORTS = "racket/list racket/string racket/promise racket/path racket/vector racket/bool racket/function"


@cache
def generated(directory: Path, multiple: int) -> Disposable:
    """One package is really compiled, and the rest are copies: their modules use only each other and the core."""
    root = directory / f"times-{multiple}"
    racket = Disposable.create(root)
    base = package(root / "share/pkgs/base", "(define collection 'multi) (define deps '()) (define implies '(core))")
    files = {
        f"f{folder}/m{module}.rkt": f"#lang racket/base\n(require {_IMPORTS})\n(define n {module})\n"
        for folder in range(FOLDERS)
        for module in range(MODULES)
    }
    files["f0/info.rkt"] = '#lang info\n(define name "A part")\n'
    model = package(root / "share/pkgs/p0", """(define version "1.0") (define deps '("base"))""", files)
    racket.link(base, model, main=True)
    done = racket.raco_setup("-DiI", "p0")
    if done.returncode:
        raise SystemExit(done.stderr)
    copies = [model.with_name(f"p{number}") for number in range(1, PACKAGES * multiple)]
    for copy in copies:
        shutil.copytree(model, copy)
    racket.link(*copies, main=True)
    os.sync()
    return racket
