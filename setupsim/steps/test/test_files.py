"""Selecting the test files. `raco test` lists them, and is asked again when something that it read changes."""

import os
from typing import NamedTuple, cast

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.paths import child, is_within, is_within_any, resolve
from setupsim.core.quoting import command_line
from setupsim.core.raco_test_flags import has_flag
from setupsim.fs.cache import fingerprint
from setupsim.fs.traces import Trace, content_of
from setupsim.model.bytecode.locations import Locations
from setupsim.model.installation import Installation
from setupsim.model.sources import is_sandbox
from setupsim.racket.start import Start
from setupsim.steps.common.ignore_policy import IgnorePolicy, is_in_version_control
from setupsim.steps.common.racket_call import racket_call
from setupsim.steps.common.setup import Setup
from setupsim.steps.test.info_order import InfoOrder
from setupsim.steps.test.listing import list_tests
from setupsim.targets.checkout.finding import is_in_another_worktree, pkg_command

_NAME = "test files"


class _Tool(NamedTuple):
    name: str
    collection: str
    file: str
    package: str


_RACO_TEST = _Tool("raco test", "compiler/commands", "test.rkt", "compiler-lib")
_ERRORTRACE = _Tool("errortrace", "errortrace", "main.rkt", "errortrace-lib")


class _Listing(NamedTuple):
    files: dict[str, tuple[str, ...]]  # each with the folders whose info files raco test must read before it
    inputs: Trace
    request: object


def with_test_files(setup: Setup) -> Setup:
    """Select the test files as if each had been named."""
    disk = setup.disk
    paths = [path for path in setup.options.modules if disk.exists(path)]
    if has_flag(setup.options.test_flags, "--errortrace"):
        _require(setup.installation, _ERRORTRACE)
    call = racket_call(setup)
    assert call
    overlay = call.start.overlay
    request = setup.installation.search_version, paths, fingerprint(overlay.files if overlay else None)

    def holds(listing: _Listing) -> bool:
        """Check a listing. This also registers its inputs with the cached result."""
        return listing.request == request and not listing.inputs.first_changed(disk)

    def ask() -> _Listing:
        earlier = disk.cached.last(_NAME)
        # A new `compiled` folder invalidates the cached result, but changes nothing for raco test.
        if earlier and holds(earlier.value) and not disk.cache.verifier.is_on:
            return cast(_Listing, earlier.value)
        files, inputs = _list_files(setup, call.start, paths) if paths else ({}, Trace())
        listing = _Listing(files, inputs, request)
        holds(listing)
        return listing

    files = disk.memo.get_or_compute(_NAME, request, ask, holds).value.files
    version = disk.cached.version_of("setup with tests", (setup.version, tuple(files.items())))
    selection = setup.selection._replace(files=tuple(files), test_info_folders=tuple(files.values()))
    return setup._replace(selection=selection, version=version)


def _ask_raco(setup: Setup, start: Start, paths: list[str]) -> tuple[dict[str, tuple[str, ...]], Trace]:
    disk = setup.disk
    _require(setup.installation, _RACO_TEST)

    def is_ours(folder: str) -> bool:
        """Our sandboxes have old copies of the tests, and our cache has the drivers."""
        return folder == disk.cache.directory or is_sandbox(disk, folder)

    likely = [child(path, ".setupsim") for path in paths]
    listed = list_tests(start, paths, setup.options.test_flags, list(filter(is_ours, likely)), is_ours)
    info_order = InfoOrder(setup.installation, paths)
    files = {
        file: info_order.needed_before(file, with_info)
        for file, with_info in listed.files.items()
        if not (is_in_version_control(file, paths) or is_in_another_worktree(disk, file, paths))
    }
    inputs = IgnorePolicy(setup.installation).for_test_list(listed.recording.trace_as_read(disk), paths)
    inputs = inputs.without(path for path in inputs if is_within_any(path, listed.left_out))
    for folder in listed.left_out:  # it may cease to be a sandbox
        config = resolve(folder, "etc", "config.rktd")
        inputs[config] = content_of(disk, config)
    return files, inputs


def _list_files(setup: Setup, start: Start, paths: list[str]) -> tuple[dict[str, tuple[str, ...]], Trace]:
    """Plain raco test does not read the info files above an unlinked folder, and so runs one that they omit."""
    files, inputs = _ask_raco(setup, start, paths)
    checkout = setup.installation.checkout
    omitted = [
        path
        for path in paths
        if setup.disk.is_dir(path)
        and checkout.has(os.path.dirname(path))
        and not any(is_within(file, path) for file in files)
    ]
    if not omitted:
        return files, inputs
    plain_files, plain_inputs = _ask_raco(setup, start._replace(overlay=None), paths)
    files |= {file: infos for file, infos in plain_files.items() if is_within_any(file, omitted)}
    return files, inputs.merged(plain_inputs)


def _require(installation: Installation, tool: _Tool) -> None:
    """A minimal Racket has only the core collections."""
    source = installation.find_file(tool.collection, tool.file)
    if not (source and (installation.disk.is_file(source) or Locations(installation, None).existing(source))):
        advice = f"install it: {command_line([*pkg_command(installation), 'install', '--auto', tool.package])}"
        message = f"this Racket has no {tool.name}, which is in the package {tool.package}"
        raise SetupError(Place().error("package-missing", message, advice))
