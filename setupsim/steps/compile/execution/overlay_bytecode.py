"""Moving bytecode out of a checkout's overlay, if it belongs beside its source.

Nobody knows what a module imports until it is compiled. So while a checkout is in use, an installed module is compiled
into the overlay. It stays there only if it has turned out to depend on the checkout.
"""

import os
from collections.abc import Iterable
from contextlib import suppress

from setupsim.core.effects import Replaceable
from setupsim.core.paths import child
from setupsim.fs.writing import Files, new_file_mode
from setupsim.racket.overlay.layout import BYTECODE_MARK
from setupsim.steps.common.execution.context import Context
from setupsim.steps.compile.staleness.checker import StalenessChecker


def move_into_place(context: Context, files: Files, built: Iterable[str]) -> None:
    """`built` has each module after its imports."""
    checker = StalenessChecker(context.installation(), context.call.limits)
    locations = checker.locations
    checkout = checker.installation.checkout
    for source in built:
        stem, usual = locations.target(source), locations.usual_target(source)
        if stem == usual:
            continue
        if not checker.belongs_in_overlay(source):
            context.locks.lock([usual + ".zo"])
            with suppress(OSError):  # if that fails, it still works from the overlay
                _move(checker, files, stem, usual)
                continue
        files.write(child(checkout.overlay, BYTECODE_MARK), b"", durable=False)


def _move(checker: StalenessChecker, files: Files, stem: str, target: str) -> None:
    disk = checker.installation.disk
    files.delete(target + ".dep", Replaceable.BYTECODE)  # first, so that it never describes new code
    for suffix in ".zo", ".dep":
        files.write(target + suffix, disk.read(stem + suffix), new_file_mode(), durable=False)
        files.touch(target + suffix, disk.modified(stem + suffix))
    for suffix in ".zo", ".dep":
        files.delete(stem + suffix, Replaceable.BYTECODE)
    with suppress(OSError):
        os.removedirs(os.path.dirname(stem))
