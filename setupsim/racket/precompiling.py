"""Caching the drivers' bytecode, since compiling them would double a worker's startup time.

Like Python's bytecode, it goes into `__pycache__` beside the sources, or else into setupsim's cache.
"""

import hashlib
import os
import shutil
import subprocess
import tempfile

from setupsim.fs.database import code_stamp
from setupsim.racket.start import DRIVERS, Start, path_argument, running

BESIDE_SOURCES = os.path.join(os.path.dirname(DRIVERS), "__pycache__")
# Imports come first. The other drivers use libraries that `Start.libraries` does not cover, so are not compiled.
_COMPILED = (
    "renaming.rkt",
    "worker.rkt",
    "loading.rkt",
    "recorder.rkt",
    "compile.rkt",
    "install.rkt",
    "render.rkt",
    "test-results.rkt",
    "test.rkt",
    "test-log.rkt",
    "test-process.rkt",
    "test-direct.rkt",
)
_CHECKSUM_FILE = "seal"


def drivers_for(start: Start, environment: dict[str, str] | None) -> str:
    """Return a directory of drivers for this Racket: compiled if possible, or else the sources."""
    if not start.libraries:
        return DRIVERS
    key = hashlib.sha1(f"{start.libraries} {_digest(DRIVERS)}".encode()).hexdigest()[:16]
    # A sandbox's cache may have come with a checkout, so the name used there must be unpredictable.
    private_key = hashlib.sha1(key.encode() + code_stamp()).hexdigest()[:16]
    places = [os.path.join(BESIDE_SOURCES, f"drivers-{key}")]
    if start.cache:
        places.append(os.path.join(start.cache, f"drivers-{private_key}"))
    for place in places:
        if _is_intact(place):
            return place
    for place in places:
        try:
            return place if _compile(start, environment, place) else DRIVERS
        except OSError:
            continue
    return DRIVERS


def _compile(start: Start, environment: dict[str, str] | None, place: str) -> bool:
    os.makedirs(os.path.dirname(place), exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="drivers-new-", dir=os.path.dirname(place)) as scratch:
        folder = shutil.copytree(DRIVERS, os.path.join(scratch, "drivers"), copy_function=shutil.copyfile)
        os.chmod(folder, 0o755)
        command = [
            *start.command,
            *running(os.path.join(DRIVERS, "precompile.rkt")),
            "--",
            path_argument(folder),
            *_COMPILED,
        ]
        if subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True).returncode:
            return False
        digest = _digest(folder)
        with open(os.path.join(folder, _CHECKSUM_FILE), "w") as stream:
            stream.write(digest)
        if not _is_intact(place):  # or else another run was quicker
            shutil.rmtree(place, ignore_errors=True)
            os.rename(folder, place)
    return True


def _is_intact(place: str) -> bool:
    try:
        with open(os.path.join(place, _CHECKSUM_FILE), "rb") as stream:
            return stream.read() == _digest(place).encode()
    except OSError:
        return False


def _digest(directory: str) -> str:
    digest = hashlib.sha1()
    for name in sorted(name for name in os.listdir(directory) if name.endswith(".rkt")):
        with open(os.path.join(directory, name), "rb") as stream:
            digest.update(stream.read())
    return digest.hexdigest()
