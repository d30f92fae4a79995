import shutil
import subprocess

import pytest

from tests.conftest import Sandbox, require_packages
from tests.support.command import FOR_LINUX, SAMPLES, Target, cli, process
from tests.support.trees import changed, contents, files_in, make, package, stamps

MODULE = "#lang racket/base\n"


def test_the_samples_plan_equals_their_run(tmp_path):
    before = stamps(SAMPLES)
    samples = Target("--no-racket", "--from", SAMPLES, "--from-main", SAMPLES / "tone-core")
    plan = samples.run_as_planned(tmp_path)
    assert plan.diagnostics == [] and stamps(SAMPLES) == before
    assert not [path for path in files_in(tmp_path) if path.suffix == ".zo" or path.name == "search.html"]
    assert "(simulated)" in cli("plan", *samples.where).out


def test_the_copy_is_kept_in_step(sandbox, tmp_path):
    source = package(sandbox.sources / "p", "", {"a.txt": "1", "gone/b": "", "kind": "file", "docs/c": ""})
    sandbox.run()
    copy = make(sandbox.user / "pkgs/p", {"generated.txt": "by an installer", "docs/c": "altered"})
    shutil.rmtree(source / "gone")
    (source / "kind").unlink()
    make(source, {"a.txt": "2", "kind/inner": "", "new/deep/file": ""})
    (source / "link").symlink_to("new/deep")
    sandbox.run_as_planned(tmp_path)
    assert contents(copy).keys() - contents(source).keys() == {"generated.txt"}
    assert contents(source).items() <= contents(copy).items()


def test_a_removed_package_is_tidied(sandbox, tmp_path):
    package(sandbox.sources / "p", """(define move-shared-files '("x"))""", {"x": ""})
    package(sandbox.sources / "q")
    sandbox.run()
    shutil.rmtree(sandbox.sources / "p")
    sandbox.run_as_planned(tmp_path)
    assert not (sandbox.user / "share/x").exists() and not (sandbox.user / "pkgs/p").exists()


def test_a_move_never_touches_the_source_and_follows_its_edits(sandbox, tmp_path):
    source = package(sandbox.sources / "p", """(define move-shared-files '("x"))""", {"x": "1"})
    sandbox.run_as_planned(tmp_path)
    make(source, {"x": "2"})
    sandbox.run_as_planned(tmp_path)
    assert (sandbox.user / "share/x").read_text() == (source / "x").read_text() == "2"
    assert not (sandbox.user / "pkgs/p/x").exists()


def test_modules_in_a_moved_directory_are_not_compiled(small, tmp_path):
    sandbox = Sandbox(tmp_path, *small.where)
    package(sandbox.sources / "p", """(define move-shared-files '("templates"))""", {"templates/t.rkt": MODULE})
    sandbox.run_as_planned(tmp_path)


def test_a_repository_of_packages_may_have_scripts_of_its_own(sandbox):
    make(sandbox.sources, {"build.rkt": MODULE})
    package(sandbox.sources / "p-lib", '(define collection "p")')
    assert sandbox.plan().names("compile") == ["p"]


def test_a_broken_package_keeps_what_it_installed(sandbox):
    source = package(
        sandbox.sources / "dir-name", """(define collection "p") (define copy-shared-files '("x"))""", {"x": ""}
    )
    sandbox.run()
    package(source, "(define collection")
    assert sandbox.fail().count("sources/dir-name/info.rkt:2:0") == 1
    assert (sandbox.user / "share/x").exists()


def test_exclusions_and_a_prefix_inside_the_source(tmp_path):
    files = ["keep.rkt", "notes/a.md", "b.log", "keep.log", ".git/HEAD", ".venv/pyvenv.cfg"]
    source = package(tmp_path / "p", "", dict.fromkeys(files, ""))
    target = Target(
        "--no-racket",
        "--from",
        source,
        "--prefix",
        source / "box",
        *(f"--exclude={p}" for p in ("notes/", "*.log", "!keep.log")),
    )
    target.run_as_planned(tmp_path)
    assert sorted(contents(source / "box/user/pkgs/p")) == ["info.rkt", "keep.log", "keep.rkt"]


def test_a_directory_that_is_no_sandbox_is_refused(sandbox):
    package(sandbox.sources / "p")
    before = contents(make(sandbox.prefix, {"etc/config.rktd": "#hash()"}))
    assert "not a setupsim sandbox" in sandbox.fail()
    assert contents(sandbox.prefix) == before


def test_prefix_alone_leaves_the_packages_as_they_are(sandbox):
    package(sandbox.sources / "p", """(define copy-shared-files '("x"))""", {"x": ""})
    sandbox.run()
    assert Target("--no-racket", "--prefix", sandbox.prefix, *FOR_LINUX).plan().pending == []


def test_a_simulation_knows_what_changed_and_is_not_taken_as_done(sandbox, small, tmp_path):
    for name in "p", "q":
        package(sandbox.sources / name, "", {"main.rkt": MODULE})
    sandbox.run()
    make(sandbox.sources, {"p/main.rkt": MODULE + "1"})
    plan = sandbox.plan()
    assert plan.pending == ["stage:p", "compile:p"] and plan["compile:p"]["reason"] == "p/main.rkt: source changed"
    sandbox.run()
    assert {"compile:p", "compile:q"} <= set(Sandbox(tmp_path, *small.where).plan().pending)
    sandbox.run("--clean")
    assert sandbox.plan().pending == ["compile:p", "compile:q"]


def test_a_file_that_a_pre_installer_may_make(sandbox):
    package(
        sandbox.sources / "p",
        """(define pre-install-collection "i.rkt") (define copy-foreign-libs '("x.so"))""",
        {"i.rkt": ""},
    )
    assert sandbox.plan()["foreign-lib:x.so"]["status"] == "maybe"
    assert "awaited-file" in sandbox.run().err
    assert sandbox.plan("-i")["foreign-lib:x.so"]["status"] == "blocked"


@pytest.mark.parametrize(
    ("stated", "names"), [("", ["a", "b"]), ('\'("a")', ["a"]), ('\'(("b" "sub"))', ["b/sub"]), ("'all", ["a", "b"])]
)
def test_setup_collects(sandbox, stated, names):
    fields = "(define collection 'multi)" + f"(define setup-collects {stated})" * bool(stated)
    package(sandbox.sources / "p", fields, {"a/m.rkt": "", "b/sub/m.rkt": ""})
    assert sandbox.plan().names("compile") == names


def test_with_racket_the_samples_work_and_the_layer_below_is_untouched(full, tmp_path):
    require_packages("racket-doc")  # which they depend on
    before = stamps(full.root)
    samples = Target(*full.where, "--from", SAMPLES, "--from-main", SAMPLES / "tone-core")
    assert samples.run().err == ""
    user = tmp_path / ".setupsim/user"
    expected = {
        "greet": "Hello, world\n",
        "bonjour": "Bonjour, world\n",
        "tone": "440.0 Hz\n",
        "swatch-names": "moss\nrust\nslate\n",
    }
    assert {
        name: subprocess.check_output([user / "bin" / name], cwd="/", env={}, text=True) for name in expected
    } == expected
    assert (tmp_path / ".setupsim/main/lib/libtonecore.so").exists() and not (user / "lib/libtonecore.so").exists()
    assert "frequency" in (user / "doc/search/plt-index.js").read_text()
    assert samples.plan().pending == ["pre-install:swatch", "install:swatch", "post-install:swatch"]
    assert changed(before, stamps(full.root)) == set() and not list(files_in(full.home))


def test_an_installer_cannot_write_to_the_layer_below(small, tmp_path):
    sandbox = Sandbox(tmp_path, *small.where)
    installer = f"""{MODULE}(provide installer)
        (define (installer home)
          (close-output-port (open-output-file (build-path home "fine")))
          (open-output-file "{small.root}/lib/intruder"))"""
    package(sandbox.sources / "p", '(define install-collection "i.rkt")', {"i.rkt": installer})
    sandbox.run("-i")
    sandbox.main.mkdir(exist_ok=True)
    assert "may not change" in sandbox.fail()
    assert (sandbox.main / "fine").exists() and not (small.root / "lib/intruder").exists()


def test_bytecode_made_in_the_source_directory_is_not_trusted(small, tmp_path):
    sandbox = Sandbox(tmp_path, *small.where)
    files = {"main.rkt": MODULE + '(require "n.rkt") (display n)', "n.rkt": MODULE + "(provide n) (define n 1)"}
    source = package(
        sandbox.sources / "p",
        '(define racket-launcher-names \'("p")) (define racket-launcher-libraries \'("main.rkt"))',
        files,
    )
    small.run_racket("-l", "racket/base", "-l", "compiler/cm", "-e", f'(managed-compile-zo "{source}/main.rkt")')
    make(source, {"n.rkt": MODULE + "(provide n) (define n 2)"})
    sandbox.run()
    assert subprocess.check_output([sandbox.user / "bin/p"]) == b"2" and sandbox.plan().pending == []


def test_a_table_that_someone_has_changed_is_kept_aside(small, tmp_path):
    def run(*packages, prefix="box"):
        sources = (word for each in packages for word in ("--from", each))
        assert cli("run", *small.where, "-DK", *sources, "--prefix", prefix).status == 0
        return {path.name.partition(".kept-")[0]: path.read_text() for path in (tmp_path / prefix).rglob("*.kept-*")}

    kite, wind, mine = (package(tmp_path / name) for name in ("kite", "wind", "mine"))
    assert run(kite, wind, prefix="first") == run(kite, prefix="first") == {}
    (tmp_path / "first").rename(tmp_path / "box")
    assert run(kite) == {}
    config = tmp_path / "box/etc/config.rktd"
    config.write_text(config.read_text().replace("#hash(", '#hash(\n  (mine . "key")'))
    linking = "racket", "-l", "racket/base", "-l", "setup/link", "-e", f'(void (links "{mine}"))'
    assert process("exec", *small.where, "--prefix", "box", *linking).status == 0
    kept = run(kite)
    assert kept.keys() == {"config.rktd", "links.rktd"} and all("mine" in text for text in kept.values())
