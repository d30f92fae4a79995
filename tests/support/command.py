"""Running the command line, in this process or in another."""

import io
import json
import os
import re
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import pytest
from jsonschema import Draft202012Validator

from setupsim.frontends.cli.main import main
from tests.support import native, trees

CHECKOUT = Path(__file__).parent.parent.parent
SAMPLES = CHECKOUT / "sample-collections"
COMMAND = [sys.executable, "-m", "setupsim"]
# Most tests expect what a Unix gets. tests/core/test_platforms.py has the other targets.
FOR_LINUX = ("--platform", "x86_64-linux") if os.name == "nt" else ()
FOR_UNIX = ("--platform", "aarch64-macosx") if os.name == "nt" else ()  # the samples' ELF libraries need patchelf
SCHEMA = Draft202012Validator(json.loads(files("setupsim").joinpath("plan.schema.json").read_text()))


def needs(*tools):
    missing = [tool for tool in tools if not native.locate(tool)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)}")


def needs_unix(what):
    return pytest.mark.skipif(os.name == "nt", reason=f"needs {what}, which Windows lacks")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def outcome_of(status, out, err):
    """Tests spell paths with slashes. On Windows, those of the output are changed to that, unless it is data."""
    if os.name != "nt":
        return Outcome(status, out, err)

    def slashed(text):
        return text if text.startswith(("{", "[", "(", "::")) else re.sub(r"(?<=[\w:])(?<!win32)\\(?=[\w.])", "/", text)

    return Outcome(status, slashed(out), slashed(err))


def cli(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        try:
            status = main([os.fspath(argument) for argument in arguments])
        except SystemExit as exit:
            status = exit.code
    return outcome_of(status, out.getvalue(), err.getvalue())


def process(*arguments, **options):
    done = subprocess.run([*COMMAND, *arguments], capture_output=True, encoding="utf-8", **options)
    return outcome_of(done.returncode, done.stdout, done.stderr)


class Planned:
    """A plan's JSON, which every test thereby validates."""

    def __init__(self, data):
        SCHEMA.validate(data)
        self.data, self.actions, self.diagnostics = data, data["actions"], data["diagnostics"]
        self.ids = [action["id"] for action in self.actions]
        assert len(set(self.ids)) == len(self.ids)
        for index, action in enumerate(self.actions):
            assert set(action["after"]) <= set(self.ids[:index])

    def __getitem__(self, identifier):
        return self.actions[self.ids.index(identifier)]

    @property
    def pending(self):
        return [action["id"] for action in self.actions if action["status"] in ("run", "maybe")]

    @property
    def codes(self):
        return [diagnostic["code"] for diagnostic in self.diagnostics]

    def paths(self, *keys):
        return {
            Path(path) for action in self.actions if not action["simulated"] for key in keys for path in action[key]
        }

    def names(self, kind):
        return [action["name"] for action in self.actions if action["kind"] == kind]


class Target:
    """An installation or a sandbox, with the arguments that name it."""

    def __init__(self, *where):
        self.where = where

    def plan(self, *flags):
        return Planned(json.loads(cli("plan", *self.where, "--json", *flags).out))

    def attempt(self, *flags):
        return cli("run", *self.where, *flags)

    def run(self, *flags):
        outcome = self.attempt(*flags)
        assert outcome.status == 0, outcome.out + outcome.err
        return outcome

    def fail(self, *flags):
        outcome = self.attempt(*flags)
        assert outcome.status == 1, outcome.out + outcome.err
        return outcome.err

    def run_as_planned(self, watched, *flags):
        """The plan changes nothing, names exactly what the run changes, and is empty afterwards."""
        before = trees.stamps(watched)
        plan = self.plan(*flags)
        assert trees.stamps(watched) == before
        self.attempt(*flags)
        after = trees.stamps(watched)
        writes, deletes = plan.paths("writes"), plan.paths("deletes")
        changed = trees.changed(before, after)
        for path in changed:
            assert {path, *path.parents} & (writes if path in after else writes | deletes), (
                f"{path} was not in the plan"
            )
        covered = {above for path in changed for above in (path, *path.parents)}
        assert {path for path in writes | deletes if path not in covered and not _is_empty_tree(path)} == set()
        assert not any(map(os.path.lexists, deletes))
        assert [name for name in self.plan(*flags).pending if "install:" not in name] == []
        return plan


def _is_empty_tree(path):
    return path.is_dir() and not list(trees.files_in(path))
