"""An author's mistake is reported at once, once, and in the right file."""

import json
import os
import re

import pytest

import setupsim
from tests.conftest import require_packages
from tests.support.command import cli
from tests.support.mistakes import (
    HELPERS,
    KILL_SELF,
    MISTAKES,
    at_compile_time,
    logging_to,
    touching,
    waiting_for,
)
from tests.support.modules import FLAGS, MODULE
from tests.support.trees import make, package
from tests.support.watching import Watching, eventually, processes_naming

USERS = {
    "a.rkt": MODULE + '(require "bad.rkt")',
    "b.rkt": MODULE + "(require p/a)",
    "z.rkt": MODULE + '(define-syntax-rule (use m) (require m)) (use "bad.rkt")',
    "apart.rkt": MODULE,
}


def errors_of(result):
    return [each for each in result.diagnostics if each.severity == "error"]


@pytest.mark.parametrize(("kind", "jobs"), list(zip(MISTAKES, "12341234123", strict=True)))
def test_each_way_to_fail_is_one_error_in_its_own_file(small, tmp_path, kind, jobs):
    mistake = MISTAKES[kind]
    source = package(tmp_path / "p", "", {**USERS, **HELPERS, "bad.rkt": mistake.into(MODULE)})
    small.link(source)
    outcome = small.attempt(*FLAGS, "-v", "-j", jobs)
    assert outcome.status == 1 and outcome.err.count(": error: ") == 1 and mistake.says in outcome.err
    line = "3:" if mistake.last_line else "1:"
    assert outcome.err.startswith("p/bad.rkt:" + (line if mistake.has_place else ""))
    assert outcome.out.count(f"compiling {source / 'bad.rkt'}") == 1 and "Failed: p/bad.rkt" in outcome.out
    assert "3 modules that need it were not built" in outcome.err + outcome.out
    built = sorted(path.name for path in source.glob("compiled/*.zo"))
    assert built == ["apart_rkt.zo", "crashing_rkt.zo", "info_rkt.zo"]


def test_what_was_not_built_is_listed_and_a_plan_remembers(small, tmp_path):
    source = package(tmp_path / "p", "", {**USERS, "bad.rkt": MODULE + "x"})
    small.link(source)
    (error,) = errors_of(setupsim.run(*small.where, *FLAGS))
    assert sorted(error.not_built) == [str(source / name) for name in ("a.rkt", "b.rkt", "z.rkt")]
    (last,) = json.loads(cli("plan", *small.where, *FLAGS, "--json").out)["last_failures"]
    assert (last["file"], last["line"]) == (str(source / "bad.rkt"), 2) and str(source / "b.rkt") in last["not_built"]
    make(source, {"bad.rkt": MODULE})
    assert small.plan(*FLAGS).data["last_failures"] == []


def test_an_installer_and_the_dependency_check_that_need_it_are_not_tried(small, tmp_path):
    installer = MODULE + '(require "bad.rkt") (provide installer) (define (installer home) 1)'
    files = {"i.rkt": installer, "bad.rkt": MODULE + logging_to(tmp_path / "log", "bad") + "(define x y)"}
    small.link(package(tmp_path / "p", """(define install-collection "i.rkt") (define deps '())""", files))
    said = small.fail("-D", "--avoid-main", "--check-pkg-deps", "p")
    assert said.count("error: ") == 1 and (tmp_path / "log").read_text() == "bad\n"
    assert "1 installer that needs it was not called" in said and "dependencies of p were not checked" in said


def test_a_helpers_frames_are_shown_and_the_rest_with_v(small, tmp_path):
    helper = MODULE + "(provide help)\n(define (help x) (list (vector-ref x 0)))\n(set! help help)"
    bad = MODULE + at_compile_time("(help 1)", '"helper.rkt"')
    small.link(package(tmp_path / "p", "", {"helper.rkt": helper, "bad.rkt": bad}))
    said = small.fail(*FLAGS)
    assert said.startswith("p/bad.rkt") and "in p/helper.rkt:3:0: help" in said and "collects" not in said
    assert "collects" in small.fail(*FLAGS, "-v")


@pytest.mark.parametrize("jobs", ["1", "3"])
def test_a_cycle_lists_its_sources_in_order(small, tmp_path, jobs):
    files = {f"{name}.rkt": f'{MODULE}(require "{used}.rkt")' for name, used in ("ab", "bc", "ca", "da")}
    small.link(package(tmp_path / "p", "", files))
    (error,) = errors_of(setupsim.run(*small.where, *FLAGS, "-j", jobs))
    chain = "".join(line[-5] for line in error.message.splitlines()[1:])
    assert chain in ("abca", "bcab", "cabc") and error.file.endswith(f"{chain[0]}.rkt") and error.line == 2
    assert len(error.not_built) == 3


def test_a_module_that_requires_itself(small, tmp_path):
    small.link(package(tmp_path / "p", "", {"m.rkt": MODULE + "(require p/m)"}))
    assert small.fail(*FLAGS).startswith("p/m.rkt:2:9: error: its imports form a cycle")


def test_an_error_in_an_include_names_both_files(small, tmp_path):
    files = {"m.rkt": MODULE + '(require racket/include) (include "part")', "part": "1\n(lenght)"}
    small.link(package(tmp_path / "p", "", files))
    said = small.fail(*FLAGS)
    assert said.startswith("p/part:2:1: error") and "included by p/m.rkt" in said


def test_an_error_comes_while_the_rest_is_still_compiling_and_the_latest_edit_is_first(small, tmp_path):
    source = package(tmp_path / "p", "", {f"a{n}.rkt": MODULE + waiting_for(tmp_path / "go") for n in range(3)})
    small.link(source)
    eventually(lambda: make(source, {"z.rkt": MODULE + "x"}) and _is_latest(source / "z.rkt"))
    with Watching("run", *small.where, *FLAGS, "-j", "1") as run:
        run.until("p/z.rkt:2:0: error")
        (tmp_path / "go").touch()
        status, rest = run.finish()
    assert status == 1 and "Failed: p/z.rkt:2" in rest and "unbound" not in rest


def _is_latest(file):
    return all(file.stat().st_ctime_ns > other.stat().st_ctime_ns for other in file.parent.iterdir() if other != file)


@pytest.mark.parametrize("end", ["Ctrl-C", "SIGKILL"])
def test_ctrl_c_names_the_module_and_no_racket_outlives_us(small, tmp_path, end):
    child = at_compile_time(f'(process* "/bin/sh" "-c" "sleep 600; : {tmp_path}/child")', "racket/system")
    looping = MODULE + child + touching(tmp_path / "begun") + at_compile_time("(let loop () (loop))")
    small.link(package(tmp_path / "p", "", {"loop.rkt": looping}))
    with Watching("run", *small.where, *FLAGS) as run:
        eventually((tmp_path / "begun").exists)
        assert processes_naming(small.racket) and processes_naming(tmp_path / "child")
        if end == "Ctrl-C":
            status, said = run.interrupt()
            assert status == 130 and f"while compiling {tmp_path}/p/loop.rkt" in said
    eventually(lambda: not processes_naming(small.racket) and not processes_naming(tmp_path / "child"))


def test_a_dead_worker_ends_its_job_though_its_child_holds_the_pipe(small, tmp_path):
    child = f'(subprocess (current-output-port) #f \'stdout "/bin/sh" "-c" "sleep 600; : {tmp_path}/child")'
    small.link(package(tmp_path / "p", "", {"m.rkt": MODULE + at_compile_time(child + KILL_SELF, "ffi/unsafe")}))
    said = small.fail(*FLAGS)
    assert said.startswith("p/m.rkt") and "SIGKILL" in said and "memory is the usual cause" in said
    eventually(lambda: not processes_naming(tmp_path / "child"))


def test_fail_fast_stops_at_the_first(small, tmp_path):
    small.link(package(tmp_path / "p", "", {f"m{n}.rkt": MODULE + "x" for n in range(3)}))
    assert small.fail(*FLAGS, "-j", "1").count("error: ") == 3
    assert small.fail(*FLAGS, "-j", "1", "--fail-fast").count("error: ") == 1


def test_two_runs_take_turns_by_whatever_path(small, tmp_path):
    module = MODULE + logging_to(tmp_path / "log", "m") + waiting_for(tmp_path / "go")
    small.link(package(tmp_path / "p", "", {"m.rkt": module}))
    os.chmod(make(tmp_path, {"wrapper": f'#!/bin/sh\nexec "{small.racket}" "$@"\n'}) / "wrapper", 0o755)
    with Watching("run", *small.where, *FLAGS) as first:
        eventually((tmp_path / "log").exists)
        with Watching("run", "--racket", tmp_path / "wrapper", *FLAGS) as second:
            second.until("waiting for another setupsim run")
            (tmp_path / "go").touch()
            assert first.finish()[0] == 0 and second.finish() == (0, "Setup: nothing to do\n")


PROVIDING = MODULE + "(require (for-syntax racket/base)) (provide m)\n"
USING = '(require "shared.rkt") (m 1)'
INCLUDING = '(require racket/include) (include "shared.rkt")'
SHARED = {
    "template": (PROVIDING + "(define-syntax-rule (m x) (lenght))", USING, "^p/shared.rkt:3:27: error: "),
    "malformed template": (PROVIDING + "(define-syntax-rule (m x) (if x 1))", USING, "macro, at p/shared.rkt:3:"),
    "crash": (PROVIDING + "(define-syntax (m s) (car 1))", USING, " p/shared.rkt"),
    "include": ("(lenght)", INCLUDING, "^p/shared.rkt:1:1: error: "),
    "unread include": ("\n(g", INCLUDING, "^p/shared.rkt:2:0: error: read-syntax"),
    "module's body": (MODULE + "(vector-ref (vector) 3)", '(require (for-syntax "shared.rkt")) 1', "^p/shared.rkt: e"),
}


@pytest.mark.parametrize("kind", SHARED)
def test_one_mistake_that_several_modules_run_into(small, tmp_path, kind):
    shared, use, expected = SHARED[kind]
    users = {f"user{number}.rkt": MODULE + use for number in range(3)}
    source = make(tmp_path / "p", users | {"shared.rkt": shared})
    said = cli("make", *small.where, *(source / name for name in users)).err
    assert re.search(expected, said) and said.count("error: ") == 1


def test_a_missing_submodule_has_a_line(small, tmp_path):
    make(tmp_path / "app", {"m.rkt": MODULE, "a.rkt": MODULE + '(require (submod "m.rkt" nope))'})
    assert cli("make", *small.where, "app").err.startswith("app/a.rkt:2:9: error")


@pytest.mark.parametrize("failing", ["(vector-ref (vector) 3)", '(error "it broke")'])
def test_a_reader_that_fails_for_all_its_users(small, tmp_path, failing):
    files = {f"user{number}.rkt": '#lang reader "reader.rkt"' for number in range(3)}
    files["reader.rkt"] = f"{MODULE}(provide read-syntax) (define (read-syntax . more) {failing})"
    said = cli("make", *small.where, make(tmp_path / "p", files)).err
    assert said.count("error: ") == 1 and "p/reader.rkt" in said


def test_a_missing_import_within_another_form_has_its_line(small, tmp_path):
    forms = "(only-in racket/lisst a)", '(prefix-in u: "utill.rkt")', "(rename-in no-such [a b])"
    files = {f"{number}.rkt": f"{MODULE}; {form}\n(require {form})" for number, form in enumerate(forms)}
    said = cli("make", *small.where, make(tmp_path / "p", files)).err
    assert all(f"p/{place}: error" in said for place in ("0.rkt:3:18", "1.rkt:3:23", "2.rkt:3:20"))


def test_each_type_error_is_a_diagnostic(full, tmp_path):
    require_packages("typed-racket-lib")
    make(tmp_path, {"m.rkt": '#lang typed/racket/base\n(ann 1 String)\n(ann "two" Integer)'})
    outcome = cli("make", *full.where, "m.rkt")
    heads = [line.partition(" error: ")[0] for line in outcome.err.splitlines() if " error: " in line]
    assert heads == ["m.rkt:2:5:", "m.rkt:3:5:"] and "expected: Integer" in outcome.err and "context" not in outcome.out
