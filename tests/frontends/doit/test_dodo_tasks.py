import os
import re
import shutil
import sys

import pytest

import setupsim
from tests.support.command import CHECKOUT, FOR_LINUX, FOR_UNIX, SAMPLES, needs_unix
from tests.support.doit import doit, ran
from tests.support.trees import contents, make, package, stamps


@pytest.fixture
def checkout(tmp_path):
    """The project's own dodo.py, without a Racket."""
    shutil.copytree(SAMPLES, tmp_path / SAMPLES.name)
    flags = "".join(f'"{flag}", ' for flag in ("--no-racket", *FOR_UNIX))
    make(tmp_path, {"dodo.py": (CHECKOUT / "dodo.py").read_text().replace("SAMPLES = [", f"SAMPLES = [{flags}")})
    return tmp_path / ".setupsim"


def test_a_second_run_redoes_only_what_must_always_run(checkout):
    assert "launcher:greet" in ran(doit())
    assert ran(doit()) == ["pre-install:swatch", "install:swatch", "post-install:swatch", "setup"]
    before = stamps(checkout)
    assert "launcher:greet" in ran(doit("-a"))
    assert stamps(checkout)[checkout / "user/bin/greet"] != before[checkout / "user/bin/greet"]


def test_list_info_and_one_task(checkout):
    assert "launcher:greet" in doit("list", "--all") and "launcher:greet" not in doit("list")
    assert "does not exist yet" in doit("info", "launcher:greet", status=1)
    assert contents(checkout) == {}
    doit("launcher:greet")
    assert [path.name for path in (checkout / "user/bin").iterdir()] == ["greet"]
    assert "up-to-date" in doit("info", "launcher:greet")


@pytest.mark.parametrize("kind", ["thread", "process"])
def test_in_parallel(checkout, kind):
    doit()
    expected = contents(checkout)
    shutil.rmtree(checkout)
    doit("-n", "2", "-P", kind)
    assert contents(checkout) == expected
    assert ran(doit()) == ["pre-install:swatch", "install:swatch", "post-install:swatch", "setup"]


def test_a_bad_info_file_fails_the_run_but_not_the_other_packages(checkout, tmp_path):
    package(tmp_path / SAMPLES.name / "bad", "(define")
    assert "bad/info.rkt:2:0: error" in doit(status=1) and (checkout / "user/bin/greet").exists()


@pytest.mark.parametrize("flags", [(), ("-n", "2")], ids=["serial", "processes"])
def test_a_users_own_tasks_with_racket(small, tmp_path, flags):
    generate = """(provide pre-installer) (define (pre-installer home dir)
        (with-output-to-file (build-path dir "n.rkt") #:exists 'truncate
          (lambda () (display "#lang racket/base 42"))))"""
    fields = """(define racket-launcher-names '("p")) (define racket-launcher-libraries '("n.rkt"))
                (define pre-install-collection "i.rkt")"""
    package(tmp_path / "p", fields, {"i.rkt": f"#lang racket/base {generate}"})
    dodo = f"""import setupsim
task_racket = setupsim.doit_tasks("--from", "p", "--racket", {str(small.racket)!r}, "-K")
def task_use():
    return {{"actions": [".setupsim/user/bin/p > answer"], "task_dep": ["launcher:p"]}}
"""
    make(tmp_path, {"dodo.py": dodo})
    doit(*flags)
    bytecode = tmp_path / ".setupsim/user/pkgs/p/compiled/n_rkt.zo"
    assert (tmp_path / "answer").read_text() == "42\n" and bytecode.exists()
    assert "delete <user-pkgs>/p/compiled/n_rkt.zo" in doit("clean", "--dry-run") and bytecode.exists()
    doit("clean")
    assert not bytecode.exists()


@pytest.mark.parametrize("flags", [(), ("-n", "2")], ids=["serial", "processes"])
def test_what_a_pre_installer_gives_rise_to_is_a_task(small, tmp_path, flags):
    generate = """#lang racket/base (require racket/file) (provide pre-installer)
        (define (pre-installer home dir)
          (make-directory* (build-path dir "sub"))
          (display-to-file "" (build-path dir "sub/data") #:exists 'truncate)
          (display-to-file "#lang info (define copy-shared-files '(\\"data\\"))" (build-path dir "sub/info.rkt")
                           #:exists 'truncate))"""
    package(tmp_path / "p", '(define pre-install-collection "i.rkt")', {"i.rkt": generate})
    dodo = f'import setupsim\ntask_all = setupsim.doit_tasks("--from", "p", "--racket", {str(small.racket)!r}, "-K")'
    make(tmp_path, {"dodo.py": dodo})
    assert "shared-file:data" not in doit("list", "--all")
    assert "shared-file:data" in ran(doit(*flags)) and (tmp_path / ".setupsim/user/share/data").exists()


PARALLEL = {"serial": (), "threads": ("-n", "2", "-P", "thread"), "processes": ("-n", "2")}
IMPORTS = "import pathlib, setupsim\nfrom doit import create_after\nfrom doit.tools import result_dep\n"
WHERE = f'"--from", "p", "--no-racket", *{FOR_LINUX!r}'
SHARES = """#lang info (define copy-shared-files '("x"))"""
GENERATE = f"""
def write():
    pathlib.Path("p").mkdir(exist_ok=True)
    pathlib.Path("p/x").write_text("made")
    pathlib.Path("p/info.rkt").write_text({SHARES!r})
def task_generate():
    return {{"actions": [write]}}
"""
USE = 'def task_use(): return {"actions": ["echo"], "uptodate": [result_dep("setup")]}\n'


def dodo(root, *parts):
    make(root, {"dodo.py": IMPORTS + "\n".join(parts) + "\n"})


def is_installed(root):
    share = root / ".setupsim/user/share"
    return (share / "x").read_text() == "made" and '"x"' in (share / "shares.rktd").read_text()


@pytest.mark.parametrize("flags", PARALLEL.values(), ids=PARALLEL)
def test_after_a_task_that_makes_the_whole_package(tmp_path, flags):
    dodo(tmp_path, f'task_setup = setupsim.doit_tasks({WHERE}, after=["gen*"])', GENERATE)
    assert "shared-file:x" in ran(doit(*flags, "setup")) and is_installed(tmp_path)


def test_create_after_under_any_name(tmp_path):
    dodo(tmp_path, GENERATE, f'task_racket = create_after("generate")(setupsim.doit_tasks({WHERE}))')
    doit("-n", "2")
    assert is_installed(tmp_path)


@pytest.mark.parametrize("creator", ['doit_tasks({}, after="generate")', 'create_after("generate")(doit_tasks({}))'])
def test_processes_that_are_not_forked(tmp_path, creator):
    spawn = 'import multiprocessing; multiprocessing.set_start_method("spawn", force=True)'
    dodo(tmp_path, spawn, GENERATE, "from setupsim import doit_tasks", f"task_setup = {creator.format(WHERE)}")
    doit("-n", "2", forked=False)
    assert is_installed(tmp_path)


def test_tasks_run_in_the_order_of_the_file(tmp_path):
    last = 'def task_last(): return {"actions": ["echo"]}'
    dodo(tmp_path, "\n" * 300, GENERATE, f"task_setup = setupsim.doit_tasks({WHERE})", last)
    order = ran(doit())
    assert (order[0], order[-1]) == ("generate", "last") and is_installed(tmp_path)


@pytest.mark.parametrize("task", ["shared-file:x", "shared-file"])
def test_a_named_task_does_what_it_has_come_to_need(tmp_path, task):
    make(tmp_path, {"p/info.rkt": SHARES})
    dodo(tmp_path, GENERATE, f"task_setup = setupsim.doit_tasks({WHERE})")
    doit("generate", task)
    assert is_installed(tmp_path)


def test_a_named_task_fails_if_an_earlier_one_has_broken_its_package(tmp_path):
    make(tmp_path, {"p/info.rkt": SHARES, "p/x": ""})
    dodo(tmp_path, GENERATE.replace('"x"))', ""), f'task_setup = setupsim.doit_tasks({WHERE}, after=["generate"])')
    assert "p/info.rkt:1" in doit("shared-file:x", status=1)


def test_a_package_that_nothing_makes_is_an_error(tmp_path):
    dodo(tmp_path, f"task_setup = setupsim.doit_tasks({WHERE})")
    assert "p is not a directory" in doit(status=1)


def test_result_dep_follows_what_is_installed(tmp_path):
    make(tmp_path, {"info.rkt": SHARES, "x": "1"})  # so doit's database is in the package's folder
    excluding = WHERE.replace('"p"', '"p=.", "--exclude=home"')
    dodo(tmp_path, f"task_setup = setupsim.doit_tasks({excluding})", USE)
    assert "use" in ran(doit()) and ran(doit()) == []
    doit("forget", "setup")
    make(tmp_path, {"x": "1"})
    assert ran(doit()) == ["setup"]
    make(tmp_path, {"x": "2"})
    doit("shared-file:x")
    assert ran(doit()) == ["setup", "use"]


def test_result_dep_in_an_installation(small, tmp_path):
    small.link(package(tmp_path / "p", "", {"m.rkt": "(module m '#%kernel 1)"}))
    where = *map(str, small.where), "--avoid-main", "-D", "p"
    dodo(tmp_path, f"task_setup = setupsim.doit_tasks(*{where!r})", USE)
    assert "use" in ran(doit())
    make(tmp_path, {"p/test.log": ""})
    assert ran(doit()) == []
    make(tmp_path, {"p/m.rkt": "(module m '#%kernel 2)"})
    assert ran(doit()) == ["compile:p", "setup", "use"]


@pytest.mark.parametrize(
    "other",
    [
        'def task_compile(): return {"actions": ["echo"]}',
        f"task_other = setupsim.doit_tasks({WHERE}, '--prefix=other')",
    ],
    ids=["your own", "two set-ups"],
)
def test_a_clash_of_names_says_to_use_a_prefix(tmp_path, other):
    package(tmp_path / "p")
    dodo(tmp_path, f"task_setup = setupsim.doit_tasks({WHERE})", other)
    assert 'such as prefix="racket-"' in doit(status=3)
    dodo(tmp_path, f'task_setup = setupsim.doit_tasks({WHERE}, prefix="racket-")', other)
    assert {"racket-setup", "racket-compile:p"} <= set(ran(doit()))


@pytest.mark.parametrize("delayed", [False, True], ids=["at once", "create_after"])
def test_a_clash_with_a_generated_task_names_it(tmp_path, delayed):
    package(tmp_path / "p", "", {"m.rkt": ""})
    creator = f"setupsim.doit_tasks({WHERE})"
    other = 'def task_mine():\n    yield {"basename": "compile", "actions": ["echo"]}'
    dodo(tmp_path, other, f"task_setup = create_after()({creator})" if delayed else f"task_setup = {creator}")
    output = doit(status=None)
    assert re.search(r"ERROR.* compile", output) and not (tmp_path / ".setupsim").exists()


def test_a_creator_of_the_users_may_call_ours(tmp_path):
    creator = f'@create_after("generate")\ndef task_racket():\n    yield from setupsim.doit_tasks({WHERE})()'
    dodo(tmp_path, GENERATE, creator)
    doit()
    assert is_installed(tmp_path)


@pytest.mark.parametrize(
    "spelling", ['".setupsim/user/share/data/a"', 'pathlib.Path(".setupsim/user/share/data/a").absolute()']
)
def test_a_task_that_reads_an_installed_file_comes_after_setup(tmp_path, spelling):
    package(tmp_path / "p", """(define copy-shared-files '("data"))""", {"data/a": "1"})
    use = f'def task_use(): return {{"actions": ["echo"], "file_dep": [{spelling}]}}'
    dodo(tmp_path, use, f"task_setup = setupsim.doit_tasks({WHERE})")
    assert ran(doit("use"))[-2:] == ["shared-file:data", "use"] and ran(doit("use")) == []
    make(tmp_path, {"p/data/a": "2"})
    assert ran(doit("use"))[-2:] == ["shared-file:data", "use"]


@pytest.mark.parametrize("mistake", ["(define", """(define copy-shared-files '("data" 1))"""])
def test_no_task_runs_on_a_file_of_a_package_that_is_now_broken(tmp_path, mistake):
    package(tmp_path / "p", """(define copy-shared-files '("data"))""", {"data/a": "1"})
    use = 'def task_use(): return {"actions": ["echo"], "file_dep": [".setupsim/user/share/data/a"]}'
    dodo(tmp_path, use, f"task_setup = setupsim.doit_tasks({WHERE})")
    doit("use")
    package(tmp_path / "p", mistake)
    output = doit("-a", "use", status=1)
    assert output.count("p/info.rkt:2:") == 1 and "use" not in ran(output)


@pytest.mark.parametrize("is_renamed", [True, False])
def test_no_task_runs_on_a_file_whose_package_or_declaration_is_gone(tmp_path, is_renamed):
    source = package(tmp_path / "p", """(define copy-shared-files '("data"))""", {"data/a": "1"})
    use = 'def task_use(): return {"actions": ["echo"], "file_dep": [".setupsim/user/share/data/a"]}'
    dodo(tmp_path, use, f"task_setup = setupsim.doit_tasks({WHERE})")
    doit("use")
    if is_renamed:
        source.rename(tmp_path / "q")
        assert "p is not a directory" in doit("use", status=1)
        doit("clean")
    else:
        package(source)
        assert "data/a' does not exist" in doit("use", status=2)


def test_arguments_that_are_not_text_are_named(tmp_path):
    dodo(tmp_path, 'task_setup = setupsim.doit_tasks(["--from", "p"])')
    with pytest.raises(setupsim.UsageError, match="1 is neither"):
        setupsim.make_plan("-j", 1)
    assert "['--from', 'p'] is neither" in doit(status=3)


def test_a_file_is_built_by_its_path_and_info_names_what_is_read_and_made(small, tmp_path):
    package(tmp_path / "p", "", {"m.rkt": "(module m '#%kernel)"})
    dodo(tmp_path, f'task_setup = setupsim.doit_tasks("--from=p", "-DK", "--racket", {str(small.racket)!r})')
    bytecode = ".setupsim/user/pkgs/p/compiled/m_rkt.zo"
    for status in 1, 0:
        shown = doit("info", "compile:p", status=status)
        assert "'p/m.rkt'" in shown and f" - {bytecode}\n" in shown
        assert ("compile:p" in ran(doit(bytecode))) == bool(status) and (tmp_path / bytecode).exists()


def test_each_error_is_printed_once_under_its_own_task(small, tmp_path):
    package(tmp_path / "all/bad", "", {"m.rkt": "#lang racket/base unbound"})
    package(tmp_path / "all/user", "", {"m.rkt": "#lang racket/base (require bad/m)"})
    package(tmp_path / "all/lacking", """(define copy-man-pages '("gone.1"))""")
    package(tmp_path / "all/worse", "(define")
    dodo(tmp_path, f'task_setup = setupsim.doit_tasks("--from=all", "-DK", "--racket", {str(small.racket)!r})')
    output = doit("--continue", status=2)
    assert output.count(": error: ") == 3 and output.endswith("3 errors\n")
    failures = dict(re.findall(r"TaskFailed - taskid:(\S+)\n(.*?)\n\n", output, re.DOTALL))
    assert "bad/m.rkt:1:18" in failures["compile:bad"] and failures["compile:bad"].count(": error: ") == 1
    assert "names gone.1" in failures["man-page:gone.1"]


@pytest.mark.parametrize("flags", [(), ("--dry-run",)])
def test_clean_shows_its_errors(tmp_path, flags):
    package(tmp_path / "p")
    dodo(tmp_path, f"task_setup = setupsim.doit_tasks({WHERE})")
    doit()
    package(tmp_path / "p", "(define")
    doit(status=1)
    output = doit("clean", *flags)
    assert output.count("p/info.rkt:2:0: error") == 1 and "pkgs/p/info.rkt:2" not in output and "bound" not in output


def test_the_builders_progress_needs_v(full, tmp_path):
    package(tmp_path / "p", """(define scribblings '(("p.scrbl")))""", {"p.scrbl": "#lang scribble/base\n@title{P}"})
    full.link(tmp_path / "p")
    where = [*map(str, full.where), "--avoid-main", "p"]
    dodo(tmp_path, f"task_setup = setupsim.doit_tasks(*{where!r})")
    *tasks, summary = doit().splitlines()
    assert (
        [line for line in tasks if not line.startswith((".  ", "-- "))] == []
        and ".  doc:p" in tasks
        and "Setup: " in summary
    )
    make(tmp_path, {"p/p.scrbl": "#lang scribble/base\n@title{Q}"})
    dodo(tmp_path, f"task_setup = setupsim.doit_tasks(*{where!r}, '-v')")
    assert "  rendering " in doit()


def test_the_projects_plan_task_is_the_dry_run_of_its_build(checkout):
    assert "Launchers" in doit("plan") and not checkout.exists()
    assert "Made in .setupsim/: 2 foreign libraries, " in doit()
    after = doit("plan")
    assert "Installers" in after and not re.search(r"(?m)^ +[+-] ", after)


def test_a_sandbox_is_shared_with_another_set_up_and_with_a_command(tmp_path):
    make(tmp_path, {"p/info.rkt": SHARES, "p/x": "made"})
    command = [sys.executable, "-m", "setupsim", "run", "--prefix=.setupsim", "--no-racket", *FOR_LINUX]
    between = f'def task_between(): return {{"actions": [{command!r}], "task_dep": ["a-stage", "b-stage"]}}'
    dodo(tmp_path, *(f'task_{name} = setupsim.doit_tasks({WHERE}, prefix="{name}-")' for name in "ab"), between)
    assert ran(doit("between", "a-setup", "b-setup"))[-3:] == ["between", "a-setup", "b-setup"]
    assert is_installed(tmp_path)


def test_looking_writes_nothing(checkout):
    assert "R launcher " in doit("list", "--status") and "status     : run" in doit("info", "setup", status=1)
    doit("clean")
    assert not checkout.exists()


def test_continue_does_the_rest_and_tells_every_error(small, tmp_path):
    package(tmp_path / "all/bad", "", {"m.rkt": "#lang racket/base unbound"})
    package(tmp_path / "all/worse", "(define")
    make(tmp_path, {"all/good/info.rkt": SHARES, "all/good/x": "made"})
    dodo(tmp_path, f'task_setup = setupsim.doit_tasks("--from=all", "-DK", "--racket", {str(small.racket)!r})', USE)
    output = doit("--continue", "-n", "2", status=2)
    assert "bad/m.rkt:1:18: error" in output and "worse/info.rkt:2:0: error" in output
    assert "compile:good" in ran(output) and "use" not in ran(output) and is_installed(tmp_path)


@needs_unix("launchers that are scripts")
def test_the_sample_build(full, tmp_path, monkeypatch):
    shutil.copytree(CHECKOUT / "sample-build", tmp_path / "build", ignore=shutil.ignore_patterns(".*", "version.rkt"))
    monkeypatch.chdir(tmp_path / "build")
    monkeypatch.setenv("PATH", f"{full.racket.parent}{os.pathsep}{os.environ['PATH']}")
    assert {"generate", "compile:stamp", "test"} <= set(ran(doit("test")))
    assert "test" not in ran(doit())
