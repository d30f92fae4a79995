import json
import os
import subprocess

import pytest

import setupsim
from setupsim.core.notation.writer import write
from tests.support.command import cli, process
from tests.support.installations import original
from tests.support.trees import make, package

# Prints each directory for which our line differs from what get-info gives.
COMPARE = """
(define (plain value)
  (cond [(path? value) (path->string value)]
        [(pair? value) (cons (plain (car value)) (plain (cdr value)))]
        [else value]))
(define lines (open-input-file "ours.txt"))
(for ([directory (current-command-line-arguments)])
  (define theirs
    (with-handlers ([exn:fail? (lambda (e) #f)])
      (define info (get-info/full directory))
      (define file (build-path directory (if (file-exists? (build-path directory "info.rkt")) "info.rkt" "info.ss")))
      (for/list ([field ((dynamic-require file '#%info-domain))]) (cons field (plain (info field))))))
  (define ours (read lines))
  (unless (equal? ours theirs) (printf "~a\\n ~s\\n ~s\\n" directory ours theirs)))"""


def differences(racket, tmp_path, directories, **variables):
    ours = cli("info", "--racket", racket.racket, *directories).out
    assert len(ours.splitlines()) == len(directories)
    make(tmp_path, {"ours.txt": ours})
    done = racket.run_racket("-l", "racket/base", "-l", "setup/getinfo", "-e", COMPARE, "--", *directories, **variables)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_info_file_of_the_distribution(distribution, tmp_path):
    directories = sorted({path.parent for name in ("info.rkt", "info.ss") for path in distribution.root.rglob(name)})
    assert len(directories) > len(original().packages)
    assert differences(distribution, tmp_path, directories) == ""


BODIES = [
    "(define a 1) (define b `(,a ,@(list 2 3) . ,a)) (define c `#(,a ,@'(1)))",
    "(define a 1) (define d `#&,a) (define e `#hash((k . ,a)))",
    "(define a `(1 `(2 ,(3 ,(car '(4)))))) (define b `(1 ,@2)) (define c `#s(p ,(cdr '(1 . 2))))",
    '(define a (list (if 0 1 2) (if \'() 1 2) (if "" 1 2) (if #f 1 2)))',
    '(define a (list (equal? 1 1.0) (equal? 1 #t) (equal? \'(1 "a") \'(1 "a")) (equal? #rx"a" #rx"a")))',
    "(define a (list (append) (append '(1) 2) (list* 1 2 '(3)) (list* 1) (reverse '(1 2)) (cons 1 2) (string-append)))",
    "(define h (hash 1 'a 1.0 'b)) (define a (hash-set* (hash-remove h 1) 'x 1 'y 2)) (define b (hash-clear h))",
    "(define a (hash-update (hash 'k '(1 2)) 'k reverse)) (define b (hash-update (hash) 'k list 0))",
    "(define a (hash-update (make-immutable-hash '((a . 1))) 'k list list)) (define b (hash-set #hasheq() 1 2))",
    '(define a (build-path "a/" \'up "b")) (define b (path->string (build-path \'same "c")))',
    '(define a (collection-path "racket" "private"))',
    "(define b (list (system-library-subpath) (system-library-subpath #f)))",
    '(define a (list (getenv "SHOWN") (getenv "HIDDEN") (getenv "UNSET")))',
    "(define list 1) (define a list)",
    "(define a (if #t 1 b)) (define b 2)",
    "(define a '#:k) (define b #\\x) (define c #(1 x))",
    "",
    # Racket rejects each of these.
    "(define a b) (define b 1)",
    "(define a 1) (define a 2)",
    "(define a (list 1)) (define list 2)",
    "(define a (if #t 1 nothing))",
    "(define a (+ 1 2))",
    "(define (f) 1)",
    "(define a (car '()))",
    "(define a ())",
    "(define a #:k)",
    '("x")',
    "(define a (1 2))",
    "(define a (if 1 2))",
    '(define a (path->string "a"))',
    '(define a (build-path "a" "/b"))',
    "(define a (hash 1))",
    '(define a (collection-path "no-such"))',
    "(require racket/list)",
    "(define a `(,@1 2))",
    "(define a ,b)",
    "(define a 1 2)",
]
HEADERS = [
    "#lang setup/infotab\n{}",
    "#!info\n{}",
    ";; a\n#| b |# #;c\n#lang info {}",
    "(module info info {})",
    '(module info (lib "infotab.ss" "setup") {})',
    "(module info setup/infotab (#%module-begin {}))",
    "#lang racket/base\n{}",
    "(module other info {})",
    "(module info info {}) 1",
    "#lang  info\n{}",
]


def test_the_language_agrees_with_racket(small, tmp_path, monkeypatch):
    variables = {"PLT_INFO_ALLOW_VARS": "SHOWN;UNSET", "SHOWN": "yes", "HIDDEN": "no"}
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    texts = [f"#lang info\n{body}" for body in BODIES] + [header.format("(define a 1)") for header in HEADERS]
    directories = [make(tmp_path / f"case{index}", {"info.rkt": text}) for index, text in enumerate(texts)]
    directories.append(make(tmp_path / "old", {"info.ss": "#lang info (define a 1)"}))
    assert differences(small, tmp_path, directories, **variables) == ""


def test_old_string_constants_are_read_with_a_warning(tmp_path):
    outcome = cli(
        "info", package(tmp_path / "p", "(require string-constants)\n(define name (string-constant drscheme))")
    )
    assert (outcome.status, outcome.out) == (0, '((name . "drscheme"))\n')
    assert "info.rkt:2:0: warning: today's Racket will not" in outcome.err


def test_an_error_names_the_file_line_and_field(tmp_path):
    package(tmp_path / "p", '(define a 1)\n(define deps\n  (lst "base"))')
    outcome = cli("info", "p", "absent")
    assert (outcome.status, outcome.out) == (1, "#f\n#f\n")
    assert "p/info.rkt:4:3: error: in deps: lst is neither" in outcome.err
    assert "absent/info.rkt: error: there is no such file" in outcome.err


def test_json(tmp_path):
    (found,) = json.loads(cli("info", "--json", package(tmp_path / "p", '(define a \'(1 "s" x #t 1/2))')).out)
    assert found["fields"] == {"a": [1, "s", {"symbol": "x"}, True, {"racket": "1/2"}]}


CLEAN = '#lang info\n(define name "Café au lait")\n(define n 1)\n'


@pytest.mark.parametrize(
    "saved",
    ["\ufeff" + CLEAN, CLEAN.replace("\n", "\r\n"), CLEAN.replace("\n", "\r"), CLEAN.rstrip(), "; “about”\n\n" + CLEAN],
)
def test_harmless_ways_of_saving(tmp_path, saved):
    assert setupsim.read_info(make(tmp_path, {"info.rkt": saved})) == {"name": "Café au lait", "n": 1}


@pytest.mark.parametrize(
    ("name", "saved", "cause"),
    [
        ("info.rkt", CLEAN.encode("utf-16"), "UTF-16"),
        ("info.rkt", CLEAN.encode("utf-16-be"), "UTF-16"),
        ("info.rkt", CLEAN.encode("cp1252"), "legacy code page"),
        ("info.rkt", CLEAN.replace('"C', "“C").replace('t"', "t”"), "curly quote"),
        ("info.rkt", CLEAN.replace('t"', "t”"), "curly quote"),
        ("info.rkt", "#lang info\n(define deps '(“base”))", "curly quote"),
        ("info.rkt", "#lang info\n(define collection \u2018multi)", "curly quote"),
        ("info.rkt", CLEAN.replace("info", "racket"), "#lang racket"),
        ("info.rkt", "(define a 1)", "no #lang line"),
        ("info.rkt", "", "empty"),
        ("Info.rkt", CLEAN, "wrong case"),
    ],
)
def test_harmful_ways_of_saving_are_named(tmp_path, name, saved, cause):
    assert cause in cli("info", make(tmp_path / "p", {name: saved})).err


def test_bytes_that_are_not_utf8_read_as_in_racket(tmp_path):
    assert (
        write(setupsim.read_info(make(tmp_path, {"info.rkt": CLEAN.encode("cp1252")}))["name"]) == '"Caf\ufffd au lait"'
    )


@pytest.mark.parametrize(
    "variables", [{"LC_ALL": "C"}, {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}], ids=["C", "ASCII"]
)
def test_accents_and_spaces_under_any_locale(small, tmp_path, variables):
    fields = """(define collection "cafe") (define copy-shared-files '("crème brûlée.txt"))
                (define racket-launcher-names '("Thé Vert")) (define racket-launcher-libraries '("main.rkt"))"""
    files = {
        "crème brûlée.txt": "x",
        "main.rkt": '(module m racket/base (display "ok"))',
        "déjà vu.rkt": "#lang racket/base",
    }
    source = package(tmp_path / "mes données" / "cafe", fields, files)
    arguments = "--from", source, "--prefix", tmp_path / "bac à sable", *small.where, "-DK"
    outcome = process("run", *arguments, env=os.environ | variables)
    assert outcome.status == 0, outcome.err
    user = tmp_path / "bac à sable/user"
    assert (user / "share/crème brûlée.txt").exists() and (user / "pkgs/cafe/compiled/déjà vu_rkt.zo").exists()
    assert subprocess.check_output([user / "bin/thé-vert"], env={}) == b"ok"
    assert "nothing to do" in process("run", *arguments, env=os.environ | variables).out


@pytest.mark.parametrize(
    "step", ["(string-append {0} {0})", "(list {0} {0})", "`(,{0} . ,{0})", "(hash {0} {0})", "(build-path {0} {0})"]
)
def test_doubling_definitions_are_refused(tmp_path, step):
    body = '(define a0 "xy")' + "".join(f"\n(define a{n + 1} {step.format(f'a{n}')})" for n in range(80))
    assert "too large" in cli("info", package(tmp_path / "p", body)).err


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (";" + "x" * (1 << 20), "too large"),
        ("(define a '" + "(" * 100_000, "nested deeper"),
        ("(define a0 1)" + "".join(f"(define a{n + 1} (list a{n}))" for n in range(2000)), "nested deeper"),
        ('(define a #px"((a{999}){999}){999}")', "repeats more"),
    ],
    ids=["size", "text nesting", "value nesting", "regexp"],
)
def test_limits(tmp_path, body, cause):
    outcome = cli("info", package(tmp_path / "p", body))
    assert outcome.status == 1 and cause in outcome.err and "[limit]" in outcome.err


def test_nesting_just_within_the_limit_is_printed(tmp_path):
    assert cli("info", package(tmp_path / "p", "(define a " + "(list " * 190 + ")" * 191)).out.count("(") == 192
