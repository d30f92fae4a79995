"""Random doit builds, against the same steps done one after another with `setupsim run`.

SETUPSIM_BUILDS says how many to play, and SETUPSIM_SEED which is the first.
"""

import random

import pytest

from tests.against_raco.histories.playing import seeds
from tests.support.command import FOR_LINUX, Target
from tests.support.doit import doit, ran
from tests.support.trees import contents, make, meanings

GENERATOR = """
def task_{name}():
    files = {files!r}
    return {{"actions": [(generate, [files])], "file_dep": list(files), "targets": list(files.values())}}
"""
HEADER = """import os, shutil, setupsim
from doit import create_after
from doit.tools import result_dep
def generate(files):
    for source, target in files.items():
        os.makedirs(os.path.dirname(target), exist_ok=True)
        shutil.copyfile(source, target)
"""
USER = """
def task_use_{name}():
    return {{"actions": ["echo"], "uptodate": [result_dep("{prefix}setup")]}}
"""


class SetUp:
    """A package and its sandbox. Each file is written by hand, or generated from one in `in/`."""

    def __init__(self, name, prefix, chance, where):
        self.name, self.prefix, self.chance = name, prefix, chance
        self.arguments = "--from", name, "--prefix", f"{name}-box", "-DK", "-j1", *where
        self.files = dict.fromkeys(["info.rkt", "word.rkt", "x.txt", "y.txt", "sub/info.rkt", "sub/z.txt"])
        self.generated = chance.sample(sorted(self.files), chance.randint(1, len(self.files)))
        self.used = None  # what was installed when the task that uses it last ran
        for file in self.files:
            self.edit(file)

    def edit(self, file):
        def some(*names):
            return " ".join(f'"{name}"' for name in names if self.chance.random() < 0.6)

        text = str(self.chance.randrange(3))
        if file == "word.rkt":
            text = f"(module word '#%kernel (display {text}))"
        elif file == "sub/info.rkt":
            text = f"#lang info (define copy-shared-files '({some('z.txt')}))"
        elif file == "info.rkt":
            names = some("one", "two")
            verb = self.chance.choice(["copy", "move"])
            text = f"""#lang info (define {verb}-shared-files '({some("x.txt", "y.txt")}))
                (define racket-launcher-names '({names}))
                (define racket-launcher-libraries '({'"word.rkt" ' * len(names.split())}))"""
        self.files[file] = text

    def write(self, root, *, generating):
        for file, text in self.files.items():
            path = f"in/{self.name}/{file}" if generating and file in self.generated else f"{self.name}/{file}"
            if not (root / path).exists() or (root / path).read_text() != text:
                make(root, {path: text})

    @property
    def generators(self):
        files = ({f"in/{self.name}/{file}": f"{self.name}/{file}"} for file in self.generated)
        return {f"make_{self.name}{number}": each for number, each in enumerate(files)}

    def tasks(self, order):
        text = "".join(GENERATOR.format(name=name, files=files) for name, files in self.generators.items())
        after = list(self.generators) if order == "after" else []
        creator = f"setupsim.doit_tasks(*{self.arguments!r}, after={after!r}, prefix={self.prefix!r})"
        if order == "create_after":
            text += f'def task_made_{self.name}(): return {{"actions": None, "task_dep": {list(self.generators)!r}}}\n'
            creator = f'create_after("made_{self.name}", creates=["{self.prefix}setup"])({creator})'
        return f"{text}task_{self.name} = {creator}\n{USER.format(name=self.name, prefix=self.prefix)}"

    def installed(self, root):
        """Bytecode holds paths, so only its names count. That it is fresh is asked of the planner."""
        found = meanings(root / f"{self.name}-box") if (root / f"{self.name}-box").exists() else {}
        return {name: None if "compiled/" in name else meaning for name, meaning in found.items()}


@pytest.mark.parametrize("seed", seeds("SETUPSIM_BUILDS", 3))
def test_random_builds(request, tmp_path, monkeypatch, seed):
    chance = random.Random(f"build {seed}")
    has_racket = seed % 6 == 0
    where = ("--racket", str(request.getfixturevalue("small").racket)) if has_racket else ("--no-racket", *FOR_LINUX)
    prefixes = chance.choice([[""], ["a-"], ["", "b-"], ["a-", "b-"]])
    setups = [SetUp(name, prefix, chance, where) for name, prefix in zip("ab", prefixes, strict=False)]
    order = chance.choice(["after", "after", "create_after", "as defined"])
    build, plain = tmp_path / "build", tmp_path / "plain"
    make(build, {"dodo.py": HEADER + "".join(setup.tasks(order) for setup in setups)})
    for _ in range(3):
        for setup in setups:
            setup.write(build, generating=True)
            setup.write(plain, generating=False)
            monkeypatch.chdir(plain)
            Target(*setup.arguments).run()
        monkeypatch.chdir(build)
        jobs = chance.randint(1, 3)
        flags = ("-n", str(jobs), "-P", chance.choice(["thread", "process"])) if chance.random() < 0.8 else ()
        if order == "after" and chance.random() < 0.5:
            name_one_task(chance.choice(setups), flags, build, plain)
        if order == "as defined" and flags:
            # Nothing keeps setup from starting first, and a build may then fail. It must leave no harm behind.
            raced = ran(doit(*flags, "--continue", status=None))
            for setup in setups:
                setup.used = "unknown" if f"use_{setup.name}" in raced else setup.used
            flags = ()
        done = ran(doit(*flags))
        for setup in setups:
            installed, expected = setup.installed(build), setup.installed(plain)
            if order == "as defined":  # where a race may have installed, and then tidied, what never was in `plain`
                installed = {name: each for name, each in installed.items() if name in expected or each != []}
                expected = {name: each for name, each in expected.items() if name in installed or each != []}
            assert installed == expected
            assert Target(*setup.arguments).plan().pending == []
            now = contents(build / f"{setup.name}-box/user")
            assert setup.used == "unknown" or (f"use_{setup.name}" in done) == (now != setup.used)
            setup.used = now
            for file in chance.sample(sorted(setup.files), chance.randrange(3)):
                setup.edit(file)


def name_one_task(setup, flags, build, plain):
    """Run a task that the dodo file has before its generators have run. It must install as the whole would."""
    names = doit("list", "--all", "--quiet").split()
    kinds = tuple(setup.prefix + kind for kind in ("launcher", "shared-file"))
    if choices := [name for name in names if name.startswith(kinds)]:
        task = setup.chance.choice(choices)
        doit(*flags, task)
        kind, _, name = task.removeprefix(setup.prefix).partition(":")
        folder, receipt = ("bin", "lib/launchers.rktd") if kind == "launcher" else ("share", "share/shares.rktd")
        installed = setup.installed(build)
        for path, meaning in setup.installed(plain).items():
            top, _, file = path.rpartition("/")
            if top == f"user/{folder}" and name in ("", file) and not file.endswith(".rktd"):
                assert installed[path] == meaning and file in str(installed[f"user/{receipt}"])
