"""No command line, however wrong or empty, gives a traceback."""

import os
import random

import pytest

from setupsim.frontends.arguments import grammar
from tests.support.command import cli
from tests.support.trees import package

VALUES = [
    *("", " ", "-", "--", "=", "a=", "=p", "a=p", ".", "..", "p", "p/", "p/m.rkt", "p/info.rkt", "p/m.rkt/x", "gone"),
    *(
        "loop",
        "loop/x",
        "dangling",
        "x" * 300,
        "é",
        "\udcff",
        "a\nb",
        "%s",
        "{}",
        "*",
        "!",
        "[",
        "\\",
        "~nobody-at-all",
    ),
    *("0", "-1", "9" * 30, os.devnull, "bad.zip", "x86_64-linux", "install", "register", "unregister"),
]
FLAGS = {
    "make": "--racket -l -j --bytecode-cache --deny-warnings -v --vv",
    "test": "--racket -j --bytecode-cache --rerun -v -- -x --timeout",
    "exec": "--racket -j --prefix --bytecode-cache --keep-going",
    "check": "--from --exclude --json --format --racket -v",
    "info": "--json --platform --racket",
    "pkg": "--racket --destdir --manifest --rehearse --html --exclude --json",
    "plan": "--from --from-main --prefix --exclude --destdir --manifest --platform --html --dot --pkgs -l --mode -j -c",
    "run": "--from --from-main --prefix --exclude --destdir --manifest --doc-pdf --error-out --error-in --tidy -c -P",
}


@pytest.mark.parametrize("command", FLAGS)
def test_drawn_arguments(command, tmp_path, monkeypatch):
    """The only Racket on PATH refuses to run, so nothing leaves the test's folder."""
    monkeypatch.chdir(package(tmp_path / "a/b/p", "", {"m.rkt": "", "../bad.zip": "PK"}).parent)
    monkeypatch.setattr(os, "execvpe", None)
    if os.name != "nt":
        os.symlink("loop", "loop")
        os.symlink("nowhere", "dangling")
    draw = random.Random(int(os.environ.get("SETUPSIM_SEED", 0)))
    start = ["--no-racket", "--from", "p"] if command in grammar.SETTING_UP else []
    for _ in range(int(os.environ.get("SETUPSIM_COMMAND_LINES", 100))):
        words = list(start)
        for _ in range(draw.randrange(3)):
            words += draw.choice([[], *([flag] for flag in FLAGS[command].split())]) + draw.sample(
                VALUES, draw.choice([0, 1, 1, 1])
            )
        print(command, ascii(words))
        assert cli(command, *words).status in (0, 1, 2)


@pytest.mark.parametrize("words", [[], [""], ["--"], ["-x"], ["watch", "--from", ""], ["exec", "--", ""]])
def test_empty_arguments(words):
    outcome = cli(*words)
    assert outcome.status in (1, 2) and outcome.err
