"""Which files `setupsim test` is about. `raco test` says, and is asked again when something that it read changes."""

import os
from typing import NamedTuple, cast

from setupsim.engine.inputs import Inputs, Readings, first_changed
from setupsim.framework.racket_call import racket_call
from setupsim.framework.setup import Setup
from setupsim.racket.testing import list_tests
from setupsim.world.installation.checkout import is_in_another_worktree

_NAME = "test files"
_WITHOUT_TESTS = frozenset(["compiled", ".git"])  # raco test goes through these too, and they change all the time


class _Listing(NamedTuple):
    files: tuple[str, ...]
    inputs: Inputs
    terms: object


def with_test_files(setup: Setup) -> Setup:
    """Select the test files as if each had been named."""
    disk = setup.disk
    paths = [path for path in setup.options.modules if disk.exists(path)]
    terms = setup.installation.search_version, paths

    def holds(listing: _Listing) -> bool:
        """Looking at the same things also makes them the kept result's inputs."""
        return listing.terms == terms and not first_changed(disk, listing.inputs.items())

    def ask() -> _Listing:
        earlier = disk.kept.last(_NAME)
        # A new `compiled` folder outdates the kept result, but changes nothing for raco test.
        if earlier and holds(earlier.value) and not disk.cache.verifier.is_on:
            return cast(_Listing, earlier.value)
        call = racket_call(setup)
        assert call
        files, readings = list_tests(call.start, paths, setup.options.test_flags) if paths else ((), Readings())
        files = tuple(file for file in files if not is_in_another_worktree(disk, file, paths))
        read = readings.inputs(disk)
        inputs = {path: read[path] for path in read if _WITHOUT_TESTS.isdisjoint(path.split(os.sep))}
        holds(listing := _Listing(files, inputs, terms))
        return listing

    files = disk.memo.keep(_NAME, terms, ask, holds).value.files
    version = disk.kept.version_of("setup with tests", (setup.version, files))
    return setup._replace(selection=setup.selection._replace(files=files), version=version)
