import math
import random
import re
import struct
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from setupsim.core.diagnostics import SetupError
from setupsim.core.notation.fasl import read_fasl
from setupsim.core.notation.reader import read
from setupsim.core.notation.regexps import RegexpError, matches
from setupsim.core.notation.values import (
    Box,
    Char,
    Complex,
    HashTable,
    Keyword,
    Prefab,
    Regexp,
    Symbol,
    Vector,
    cons,
    equal,
)
from setupsim.core.notation.writer import write
from tests.support.installations import original
from tests.support.oracle import racket_verdicts

text = st.text(st.characters(exclude_categories=["Cs"]), max_size=8) | st.text("+-.#|\\1e/i@%'; ", max_size=5)
atoms = st.one_of(
    st.booleans(),
    st.integers(),
    st.floats(),
    st.fractions().filter(lambda f: f.denominator > 1),
    text,
    st.binary(max_size=6),
    text.map(Symbol),
    text.map(Keyword),
    st.characters(exclude_categories=["Cs"]).map(Char),
    st.builds(Complex, st.floats(), st.floats()),
    st.just(Regexp("px", '^a\\d"+$')),
)


def compounds(inner):
    items = st.lists(inner, max_size=4).map(tuple)
    return st.one_of(
        items,
        items.map(Vector),
        inner.map(Box),
        st.builds(cons, items, inner),
        st.lists(st.tuples(inner, inner), max_size=3).map(HashTable),
        st.builds(Prefab, st.just(Symbol("s")), items),
    )


values = st.recursive(atoms, compounds, max_leaves=12)


@given(values)
def test_what_is_written_reads_back(value):
    assert equal(read(write(value).encode()), value)


@settings(max_examples=400)
@given(st.binary(max_size=40) | st.text("()[]#\\\"'`,@.|;&:<=!\n 019abefhilprstux+-/", max_size=24).map(str.encode))
def test_any_bytes_give_a_value_or_a_located_error(data):
    try:
        value = read(data, "f")
    except SetupError as error:
        assert error.diagnostic.file == "f" and error.diagnostic.line >= 1 and error.diagnostic.column >= 0
    else:
        assert equal(read(write(value).encode()), value)


SAME_AS_RACKET = """(lambda (text ours)
  (define (parse text) (with-handlers ([exn:fail? (lambda (e) eof)]) (read (open-input-string text))))
  (equal? (parse text) (if ours (parse ours) eof)))"""


def disagreements(racket, tmp_path, texts):
    def ours(text):
        try:
            return write(read(text.encode()))
        except SetupError:
            return False

    cases = [(text, ours(text)) for text in texts]
    verdicts = racket_verdicts(racket, tmp_path, SAME_AS_RACKET, cases)
    return [case for case, verdict in zip(cases, verdicts, strict=True) if not verdict]


def test_racket_reads_generated_values_as_we_do(small, tmp_path):
    written = []

    @settings(max_examples=300)
    @given(values)
    def collect(value):
        written.append(write(value))

    collect()
    # What Racket writes back must read as what we wrote.
    echoed = racket_verdicts(
        small, tmp_path, "(lambda (text) (read (open-input-string text)))", [(t,) for t in written]
    )
    assert [text for text, value in zip(written, echoed, strict=True) if not equal(value, read(text.encode()))] == []


def test_racket_reads_generated_text_as_we_do(small, tmp_path):
    pieces = [
        *"()[]{}'`,.|\\\" \n;",
        ",@",
        " . ",
        "#;",
        "#|",
        "|#",
        "#(",
        "#3(",
        "#&",
        "#hash(",
        "#hasheqv(",
        "#s(p ",
        "#t",
        "#false",
        "#:",
        "#\\",
        "#\\space",
        "#\\u3bb",
        "#\\101",
        '#"',
        '#rx"',
        '#px#"',
        "#ci ",
        "#%",
        "#'",
        "#<<e\n",
        "\ne\n",
        "\\x41",
        "\\u00e9",
        "\\n",
        "a",
        "B",
        "λ",
        "0",
        "1",
        "25",
        "-",
        "+",
        "/",
        "e",
        ".5",
        "#x",
        "#e",
        "#i",
        "#b",
        "+inf.0",
        "-nan.0",
        "i",
        "\ufeff",
    ]
    chance = random.Random(1)
    texts = ["".join(chance.choices(pieces, k=chance.randint(1, 7))) for _ in range(6000)]
    texts += [f"({text})" for text in texts[:3000]]
    texts += ["".join(chance.choices("+-01.9/ei", k=chance.randint(1, 6))) for _ in range(3000)]
    found = disagreements(small, tmp_path, texts)
    # We read as Racket CS does. BC lets a complex number have one exact and one inexact part.
    assert [case for case in found if original().variant == "cs" or not re.search(r"\b0\.0[+-].*i", str(case[1]))] == []


@pytest.mark.parametrize(
    ("source", "value"),
    [
        ("1/2", Fraction(1, 2)),
        ("#e1.5e1", 15),
        ("#xFF", 255),
        ("1e400", math.inf),
        ("1#.#", 10.0),
        ("1+", Symbol("1+")),
        ("(a . b . c)", (Symbol("b"), Symbol("a"), Symbol("c"))),
        ("(1 . (2 . ()))", (1, 2)),
        ("(#0=(1) #0#)", ((1,), (1,))),
        ('"a\r\nb"', "a\r\nb"),
        ("#! a\\\n b\n 1", 1),
    ],
)
def test_values(source, value):
    assert equal(read(source.encode()), value)


def test_values_keep_rackets_distinctions():
    assert len(read(b"#hash((1 . a) (1.0 . b) (#t . c) (0.0 . d) (-0.0 . e) (1 . f))").items()) == 5


@pytest.mark.parametrize(
    ("source", "line", "column", "cause"),
    [
        ("(a\n  (b", 2, 2, "never closed"),
        ("(a\r\n ]", 2, 1, "expected `)`"),
        ('\n "ab', 2, 1, "never ends"),
        ('"a\\qb"', 1, 2, "not an escape"),
        ("\ufeff(. a)", 1, 1, "`.`"),
        ("#hash(1)", 1, 0, "key . value"),
        ('#px"a{2"', 1, 0, "bad regexp"),
        ("(" * 5000, 1, 201, "limit of 200"),
        ("#999999999(0)", 1, 0, "limit"),
        ("(#0=x\n" + " ".join(f"#{n + 1}=(#{n}# #{n}#)" for n in range(60)) + ")", 2, 253, "limit"),
        ("#e1e99999999", 1, 0, "limit"),
    ],
    ids=lambda part: str(part)[:12],
)
def test_errors_have_a_place_and_a_cause(source, line, column, cause):
    with pytest.raises(SetupError) as raised:
        read(source.encode(), "f")
    found = raised.value.diagnostic
    assert (found.line, found.column) == (line, column) and cause in found.message


def test_regexps_match_as_in_racket(small, tmp_path):
    pieces = [
        *"ab.^$|*+?()[]-1é\n",
        "(a)",
        "[ab]",
        "[^a]",
        "[]a]",
        "[a-]",
        "[\\d]",
        "[[:alpha:]]",
        "\\d",
        "\\w",
        "\\S",
        "\\b",
        "\\.",
        "\\1",
        "{2}",
        "{1,}",
        "{,1}",
        "*?",
        "(?i:A)",
        "(?m:^b$)",
        "(?m:.)",
        "(?:a|b)",
        "(?=a)",
        "(?<!a)",
        "(?>a*)",
        "\\p{Ll}",
        "\\\\",
    ]
    subjects = "", "a", "ab", "aab", "b\n", "a\nb", "1d", "é", "a{2}", "]-", "\\", "A b."
    chance = random.Random(2)
    sources = {"".join(chance.choices(pieces, k=chance.randint(1, 4))) for _ in range(1500)}
    patterns = [Regexp(syntax, source) for source in sorted(sources) for syntax in ("rx", "px")]
    program = """(lambda (perl? source subjects)
      (with-handlers ([exn:fail? (lambda (e) #f)])
        (for/list ([subject subjects]) (regexp-match? ((if perl? pregexp regexp) source) subject))))"""
    theirs = racket_verdicts(small, tmp_path, program, [(p.syntax == "px", p.source, subjects) for p in patterns])
    accepted = [(pattern, verdicts) for pattern, verdicts in zip(patterns, theirs, strict=True) if verdicts]
    if original().variant != "cs":  # BC applies {,1} to the last byte of a character
        accepted = [pair for pair in accepted if "é{" not in pair[0].source]
    assert len(accepted) > 1000
    assert [pattern for pattern, verdicts in accepted if tuple(matches(pattern, s) for s in subjects) != verdicts] == []


def test_a_pathological_regexp_is_given_up_on():
    with pytest.raises(RegexpError, match="limit"):
        matches(Regexp("px", "^(a|aa|a?)+\\1(a|aa)+$"), "a" * 200 + "!")


def test_fasl_as_racket_writes_it(small):
    readable = r"""(#t #f () -11 -10 145 146 70000 -5000000000 123456789012345678901234567890 -98765432109876543210
        1.5 2/3 1+2i #\λ s #:k "é" #"b" #rx"a" #px"b" #rx#"c" #px#"d" (1 . 2) (1 2 . 3) #(1 #&2)
        #s(p 1) 1.0t0 s #hash((a . 1)) #hasheq((b . 2)) #hasheqv((1 . 2)) #hashalw((1 . 2)))"""
    others = """(list (void) eof (string->unreadable-symbol "u") (gensym) (string->path "/p") (srcloc "f" 1 2 3 4)
        (make-hash '((a . 1))) (vector 1) (box 1) (string #\\s) unsafe-undefined (prefab-key->struct-type 'p 1) 'end)"""
    program = f"""(with-output-to-file "data" (lambda () (write-bytes (s-exp->fasl '{readable}))
                    (write-bytes (s-exp->fasl {others} #:keep-mutable? #t))))"""
    assert (
        small.run_racket(
            "-l", "racket/base", "-l", "racket/fasl", "-l", "racket/unsafe/undefined", "-e", program
        ).stderr
        == ""
    )
    data = Path("data").read_bytes()
    first, second = read_fasl(data)
    assert equal(first, read(readable.encode())) and len(second) == 13 and second[-1] is Symbol("end")
    for cut in range(1, len(data), 7):
        with suppress(ValueError):
            assert len(list(read_fasl(data[:cut]))) == 1
    vectors = b"racket/fasl:\0\0\x1c\2\x2b\2\1\xff\x2c\1" + struct.pack("<d", 0.5)  # which 8.7 cannot write
    assert equal(next(read_fasl(vectors)), (Vector((1, -1), "fx"), Vector((0.5,), "fl")))
