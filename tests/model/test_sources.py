"""Finding the packages of a repository, and naming them."""

import json

from tests.conftest import Sandbox
from tests.support.command import Target, cli
from tests.support.trees import make, package

MODULE = "#lang racket/base\n"
BASE = """(define deps '("base"))"""


def checked(*arguments):
    report = json.loads(cli("check", "--json", *arguments).out)
    return [found["name"] for found in report["packages"]], [d["code"] for d in report["diagnostics"]]


def test_a_folder_without_an_info_file_is_no_package_beside_real_ones(sandbox):
    package(sandbox.sources / "kite", """(define deps '("twine"))""")
    make(sandbox.sources, {f"{name}/a.rkt": MODULE for name in ("scripts", "examples/one", "twine")})
    assert sandbox.plan().names("compile") == ["kite", "twine"]
    assert sandbox.plan("--from", sandbox.sources / "scripts").names("compile") == ["kite", "scripts", "twine"]
    assert "Passed over" not in cli("plan", *sandbox.where).out + cli("check", "sources").err
    for text in cli("plan", *sandbox.where, "-v").out, cli("check", "sources", "-v").err, sandbox.run("-v").out:
        assert text.startswith("Packages: kite, twine\n") and "Skipped sources/scripts: it has no info file" in text


def test_dirs_catalog(tmp_path):
    package(tmp_path / "repo", "(define dirs-catalog 'subdirs)")
    package(tmp_path / "repo/variants", "(define dirs-catalog 'ignore)")
    package(tmp_path / "repo/kite"), package(tmp_path / "repo/variants/kite")
    assert checked("repo") == (["kite"], []) and checked("repo/variants") == (["variants"], [])


def test_a_package_can_be_given_its_name(tmp_path, racket_setup):
    package(tmp_path / "repo/src", BASE, {"main.rkt": MODULE}), package(tmp_path / "a=b")
    assert Target("--no-racket", "--from-main", "twine=repo/src").plan().names("compile") == ["twine"]
    assert checked("--from", "twine=repo/src", "repo") == checked("twine=repo") == (["twine"], [])
    assert checked("a=b")[0] == ["a=b"]
    assert cli("check", "a b=repo").status == cli("check", "a=nowhere").status == 2
    assert checked("one=.")[1] == ["no-package"]
    done = racket_setup.install(f"twine={tmp_path}/repo/src", flags=["--no-racket"])
    copy = racket_setup.directory / "user/pkgs/twine/main.rkt"
    assert copy in done.changed and copy in racket_setup.remove("twine").changed


def test_two_packages_with_one_name_hide_nothing_from_check(tmp_path):
    package(tmp_path / "a/p", "(define version 1)"), package(tmp_path / "b/p")
    assert sorted(checked()[1]) == ["bad-field", "name-clash"]
    assert checked("--exclude", "a/")[1] == [] and checked(".", "q=b/p") == (["p", "q"], ["bad-field"])


def test_a_package_for_another_platform_is_left_out(tmp_path):
    sandbox = Sandbox(tmp_path, "--no-racket")
    wanted = r"""(define deps '(("one" #:platform "win32\\i386") ("two" #:platform #rx"win32.x86_64")))"""
    package(sandbox.sources / "kite", wanted)
    for name in "one", "two":
        package(sandbox.sources / name, """(define copy-foreign-libs '("k.dll"))""", {"k.dll": name})
    assert checked("sources") == checked(*sandbox.sources.iterdir()) == (["kite", "one", "two"], [])
    assert sandbox.plan("--platform", "x86_64-linux").names("compile") == ["kite"]
    sandbox.run("--platform", "win32\\i386")
    assert (sandbox.user / "lib/k.dll").read_text() == "one"
    (sandbox.sources / "one/k.dll").unlink()
    assert checked("sources")[1] == ["missing-file"]
    package(sandbox.sources / "all", """(define deps '("one" "two"))""")
    assert "name-clash" in checked("sources")[1]
