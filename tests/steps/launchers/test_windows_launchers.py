"""`.exe` launchers, made by Racket's own library in a cross installation. Racket.exe is a stand-in that never runs."""

import subprocess

import pytest

from tests.support.command import needs
from tests.support.installations import RACO_SETUP, original
from tests.support.trees import make, package

pytestmark = needs("clang", "lld-link")
FLAGS = "-nDiIK", "--avoid-main", "--tidy", "p"
# The places that the library patches.
PROGRAM = """
char collections[1100] = "coLLECTs dIRECTORy:collects", config[1100] = "coNFIg dIRECTORy:etc";
char command[64] = "[Replace me for EXE hack", type[] = "bINARy tYPe:ez%s";
unsigned short libraries[600] = L"dLl dIRECTORy:lib";
int start(void) { return collections[0] + config[0] + command[0] + type[0] + libraries[0]; }
"""
FIELDS = """(define racket-launcher-names '("tool")) (define racket-launcher-flags '(("-l" "{}")))"""


@pytest.fixture
def windows(small, tmp_path):
    target = tmp_path / "target"
    system = (small.root / "lib/system.rktd").read_text()
    own = small.plan("-nDiIK").data["platform"]
    system = system.replace(own, r"win32\\x86_64").replace("(os . unix)", "(os . windows)")
    config = f'#hash((lib-dir . "{target}/lib") (bin-dir . "{target}") (absolute-installation? . #t))'
    options = "-C", "-G", str(target / "etc"), "-X", str(small.root / "collects")
    wrapper = f'#!/bin/sh\nexec {small.racket} {" ".join(options)} "$@"\n'
    make(target, {"lib/system.rktd": system, "etc/config.rktd": config, "racket": wrapper})
    (target / "racket").chmod(0o755)
    linking = "-fuse-ld=lld", "-nostdlib", "-Wl,-entry:start,-subsystem:console,-manifest:embed"
    command = ["clang", "-target", "x86_64-pc-windows-msvc", *linking, "-x", "c", "-", "-o", target / "Racket.exe"]
    subprocess.run(command, input=PROGRAM % ("is" if original().variant == "cs" else "i3"), text=True, check=True)
    small.where, small.options = ("--racket", target / "racket"), options
    small.link(package(tmp_path / "p", FIELDS.format("p")))
    return small


def test_one_that_raco_made_is_left_unless_it_is_wrong(windows, tmp_path):
    done = windows.run_racket(*windows.options, *RACO_SETUP, *FLAGS)
    assert done.returncode == 0, done.stderr
    assert windows.plan(*FLAGS)["launcher:tool"]["status"] == "fresh"
    package(tmp_path / "p", FIELDS.format("other"))
    windows.run(*FLAGS)
    assert b"other\0" in (windows.user / "tool.exe").read_bytes() and windows.plan(*FLAGS).pending == []


def test_a_damaged_one_is_made_again_and_a_failure_loses_none(windows, tmp_path):
    windows.run(*FLAGS)
    launcher = windows.user / "tool.exe"
    whole = launcher.read_bytes()
    for size in 0, len(whole) - 600:
        launcher.write_bytes(whole[:size])
        assert "it is damaged" in windows.run(*FLAGS).out and launcher.read_bytes() == whole
    package(tmp_path / "p", FIELDS.format("other"))
    make(tmp_path, {"target/Racket.exe": "bINARy tYPe:ezis, and no more"})
    assert "racket-failed" in windows.fail(*FLAGS) and launcher.read_bytes() == whole
