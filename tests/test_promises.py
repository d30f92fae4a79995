"""What worked with the first release still works. `released/` has a sandbox that it made, and its schema."""

import json
import shutil
import subprocess
import sys

import pytest
from jsonschema import validate

import setupsim
from tests.support.command import CHECKOUT, FOR_UNIX, SAMPLES, cli, needs_unix
from tests.support.trees import make, package, stamps

RELEASED = CHECKOUT / "tests/released"
WHERE = "--from", SAMPLES, "--no-racket", *FOR_UNIX
FLAGS = """--only --doc-index --tidy -U --no-user --avoid-main -c --clean --fast-clean -n --no-zo --trust-zos
    --recompile-only -x --no-launcher -F --no-foreign-libs --only-foreign-libs -i --no-install -I --no-post-install -d
    --no-info-domain -D --no-docs --sync-docs-only --force-user-docs -K --no-pkg-deps --check-pkg-deps --fix-pkg-deps
    --unused-pkg-deps -j1 --jobs=1 --workers=1 --places --processes -v --verbose -m --make-verbose -r --compile-verbose
    --fail-fast --error-out=e --error-in=e -p --pause --no-planet --overwrite --exclude=x --prefix=p --destdir=d
    --manifest=m --platform=aarch64-macosx --pkgs=greet -lgreet -nxiID"""


def test_the_functions_and_their_results(tmp_path):
    plan = setupsim.make_plan(*WHERE)
    assert isinstance(plan, setupsim.Plan) and plan.ok and "+ <user-bin>/greet" in str(plan)
    validate(plan.to_json(), json.loads((RELEASED / "plan-1.schema.json").read_text()))
    (greet,) = (action for action in plan.actions if action.id == "launcher:greet")
    assert isinstance(greet, setupsim.Action)
    assert (greet.kind, greet.name, greet.collection, greet.status) == ("launcher", "greet", "greet", "run")
    assert (
        greet.writes == (str(tmp_path / ".setupsim/user/bin/greet"),) and "receipt:user/launchers.rktd" in greet.after
    )
    assert greet.reason and not any((greet.deletes, greet.notes, greet.rewrites, greet.simulated, greet.deferred))

    result = setupsim.run(*WHERE)
    assert isinstance(result, setupsim.Result) and result.ok and result.plan.to_json() == plan.to_json()
    assert greet.id in [action.id for action in result.performed] and result.diagnostics == plan.diagnostics
    with pytest.raises(setupsim.UsageError):
        setupsim.make_plan("--no-such-flag")


def test_reading_info_files(tmp_path):
    fields = setupsim.read_info(package(tmp_path / "p", """(define a '(b "c" #"d" 1 #t))"""))
    assert isinstance(fields["a"][0], setupsim.Symbol) and fields["a"][0].name == "b"
    assert fields["a"][1:] == ("c", b"d", 1, True)
    with pytest.raises(setupsim.SetupError) as raised:
        setupsim.read_info(package(tmp_path / "q", "(define a b)"))
    found = raised.value.diagnostic
    assert isinstance(found, setupsim.Diagnostic) and found.code and found.message in str(found)
    assert (found.severity, found.file, found.line, found.column) == ("error", str(tmp_path / "q/info.rkt"), 2, 10)
    assert isinstance(found.advice, str)


def test_every_flag():
    assert [flag for flag in FLAGS.split() if not setupsim.make_plan(*WHERE, flag).ok] == []


def test_the_json_of_check_and_info():
    report = json.loads(cli("check", "--json", SAMPLES / "greet").out)
    assert (report["format"], report["diagnostics"], report["packages"][0]["name"]) == (1, [], "greet")
    (found,) = json.loads(cli("info", "--json", "--no-racket", SAMPLES / "greet").out)
    assert (found["directory"], found["diagnostics"]) == (str(SAMPLES / "greet"), []) and "deps" in found["fields"]


def test_task_names(tmp_path):
    shutil.copytree(SAMPLES / "greet", tmp_path / "greet")
    make(tmp_path, {"dodo.py": 'import setupsim\ntask_setup = setupsim.doit_tasks("--from=greet", "--no-racket")\n'})
    names = subprocess.check_output([sys.executable, "-m", "doit", "list", "--all", "--quiet"], text=True).split()
    assert {"setup", "launcher", "launcher:greet", "compile:greet", "doc:greet", "stage:greet"} <= set(names)


def test_the_fixture(racket_setup):
    given = {"platform": "x86_64-linux", "scope": "user", "flags": ["--no-racket"], "docs": False}
    assert "<user-bin>/greet" in str(racket_setup.plan(SAMPLES / "greet", **given))
    done = racket_setup.install(SAMPLES / "greet", **given)
    assert done.ok and done.plan.ok and not done.diagnostics and done.lib.is_dir()
    assert {done.bin / "greet", done.man / "man1/greet.1", done.share / "greetings.rktd"} <= set(done.changed)
    assert racket_setup.clean().ok and done.bin / "greet" in racket_setup.remove("greet").changed


@needs_unix("the paths that the stored sandbox holds")
def test_a_sandbox_of_format_1(tmp_path):
    files = json.loads((RELEASED / "sandbox-1.json").read_text())
    make(tmp_path, {name: text.replace("<HERE>", str(tmp_path)) for name, text in files.items()})
    (tmp_path / "sb/user/bin/tool").chmod(0o755)
    where, before = ("--prefix", "sb", "--no-racket", "--platform", "x86_64-linux"), stamps(tmp_path)
    assert setupsim.run(*where).ok and setupsim.run(*where, "--from", "src").ok and stamps(tmp_path) == before

    package(tmp_path / "src/p")
    assert setupsim.run(*where, "--from", "src").ok
    assert not any((tmp_path / "sb/user" / name).exists() for name in ("bin/tool", "man/man1/tool.1", "share/data.txt"))
    assert (tmp_path / "sb/user/pkgs/p/data.txt").read_text() == "data\n"
