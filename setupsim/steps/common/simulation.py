"""Remembering the inputs of work that leaves no output on disk to check."""

import json
from contextlib import suppress
from typing import NamedTuple

from setupsim.core.effects import Remember
from setupsim.fs.cache import fingerprint
from setupsim.fs.traces import Trace
from setupsim.steps.common.setup import Setup

RECORDS = "simulated"


class Changes(NamedTuple):
    """How the inputs of some work differ from its record."""

    is_new: bool  # it has no record
    reasons: dict[str, str]  # by the name of each input that differs
    remember: list[Remember]  # records the work as done


NO_CHANGES = Changes(is_new=False, reasons={}, remember=[])


def record_path(setup: Setup, key: object) -> str | None:
    installation = () if setup.target.is_layer else (setup.installation.main.collects,)
    return setup.disk.cache.path(f"{RECORDS}-{fingerprint((setup.platform.subpath, key, *installation))}")


def changes(setup: Setup, key: object, inputs: dict[str, str]) -> Changes:
    """Compare `inputs` with the record of the work that `key` names.

    The keys of `inputs` are the names that reasons show, not paths, so the record survives moving a sandbox.
    """
    path = record_path(setup, key)
    earlier = Trace()
    if path and setup.disk.is_file(path):
        with suppress(OSError, ValueError):
            earlier = Trace.from_json(json.loads(setup.disk.read(path)))
    remember = [Remember(path, json.dumps(inputs).encode())] if path else []
    if not earlier:
        return Changes(is_new=True, reasons={}, remember=remember)
    changed = list(earlier.differing(lambda name, state: inputs.get(name)))
    reasons = {name: f"{name}: source changed" for name in changed if name in inputs}
    reasons |= {name: f"{name}: new" for name in inputs if name not in earlier}
    reasons |= {name: f"{name}: gone" for name in changed if name not in inputs}
    return Changes(is_new=False, reasons=reasons, remember=remember)


def forget(setup: Setup, key: object) -> list[Remember]:
    path = record_path(setup, key)
    return [Remember(path, b"{}")] if path and setup.disk.is_file(path) and setup.disk.read(path) != b"{}" else []
