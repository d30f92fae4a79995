"""Remembering the inputs of work that leaves nothing on disk to judge it by."""

import json
from contextlib import suppress

from setupsim.engine.cache import fingerprint
from setupsim.framework.setup import Setup
from setupsim.values.effects import Remember

RECORDS = "simulated"


def record_path(setup: Setup, key: object) -> str | None:
    installation = () if setup.sandbox else (setup.installation.main.collects,)
    return setup.disk.cache.path(f"{RECORDS}-{fingerprint((setup.platform.subpath, key, *installation))}")


def changes(setup: Setup, key: object, inputs: dict[str, str], *, first: str) -> tuple[list[str], list[Remember]]:
    """Say why the work named by `key` is due, if it is, and give the effect that records it as done."""
    path = record_path(setup, key)
    earlier = None
    if path and setup.disk.is_file(path):
        with suppress(OSError, ValueError):
            earlier = json.loads(setup.disk.read(path))
    remember = [Remember(path, json.dumps(inputs).encode())] if path else []
    if not isinstance(earlier, dict) or not earlier:
        return [first], remember
    reasons = [f"{name}: source changed" for name, digest in inputs.items() if earlier.get(name, digest) != digest]
    reasons += [f"{name}: new" for name in inputs if name not in earlier]
    return reasons + [f"{name}: gone" for name in earlier if name not in inputs], remember


def forget(setup: Setup, key: object) -> list[Remember]:
    path = record_path(setup, key)
    return [Remember(path, b"{}")] if path and setup.disk.is_file(path) and setup.disk.read(path) != b"{}" else []
