"""Racket's `write`."""

import math
import re
from collections.abc import Mapping
from fractions import Fraction

from setupsim.core.notation.literals import DELIMITERS, ESCAPES
from setupsim.core.notation.numbers import parse_number
from setupsim.core.notation.values import (
    Box,
    Char,
    Complex,
    Dotted,
    Extflonum,
    HashTable,
    Keyword,
    PathValue,
    Prefab,
    Primitive,
    Regexp,
    Symbol,
    Vector,
)

_SPECIAL = re.compile(rf"[{DELIMITERS}|\\]")
_NOT_PLAIN = re.compile(r"[^ !#-\[\]-~]")
_ESCAPED = {char: "\\" + letter for letter, char in ESCAPES.items() if char != "'"}


def write(value: object) -> str:
    """Write notation that Racket's `read` reads back. Paths and procedures, which have none, become strings."""
    match value:
        case str():
            return '"' + _NOT_PLAIN.sub(lambda found: _string_character(found[0]), value) + '"'
        case tuple():
            return f"({_each(value)})"
        case Symbol():
            return _symbol(value.name)
        case bytes():
            return '#"' + _NOT_PLAIN.sub(lambda found: _byte(found[0]), value.decode("latin-1")) + '"'
        case bool():
            return "#t" if value else "#f"
        case int() | Fraction():
            return str(value)
        case float():
            return "+nan.0" if math.isnan(value) else {math.inf: "+inf.0", -math.inf: "-inf.0"}.get(value, repr(value))
        case Keyword():
            return "#:" + ("|.|" if value.name == "." else _SPECIAL.sub(r"\\\g<0>", value.name))
        case Dotted():
            return f"({_each(value.items)} . {write(value.tail)})"
        case HashTable():
            return f"#{value.kind}({' '.join(f'({write(key)} . {write(item)})' for key, item in value.items())})"
        case Vector():
            return f"#{value.kind}({_each(value.items)})"
        case Prefab():
            return f"#s({_each((value.key, *value.fields))})"
        case Box():
            return "#&" + write(value.content)
        case Regexp():
            return "#" + value.syntax + write(value.source)
        case Char():
            return "#\\" + (value.char if "!" <= value.char <= "~" else _code_point(value.char))
        case Complex():
            imaginary = write(value.imaginary)
            return f"{write(value.real)}{'' if imaginary[0] in '+-' else '+'}{imaginary}i"
        case Extflonum():
            return value.text
        case PathValue():
            return write(value.text)
        case Primitive():
            return write(f"#<procedure:{value.name}>")
    raise TypeError(f"not a Racket value: {value!r}")


def write_fields(fields: Mapping[str, object]) -> str:
    """Write an association list, with every dot written."""
    return "(" + " ".join(f"({_symbol(name)} . {write(value)})" for name, value in fields.items()) + ")"


def brief(value: object) -> str:
    """Write a value as a message quotes it."""
    text = write(value)
    return text if len(text) <= 80 else text[:79] + "…"


def _each(items: tuple[object, ...]) -> str:
    return " ".join(map(write, items))


def _code_point(char: str) -> str:
    code = 0xFFFD if "\ud800" <= char <= "\udfff" else ord(char)
    return f"u{code:04X}" if code <= 0xFFFF else f"U{code:08X}"


def _string_character(char: str) -> str:
    return _ESCAPED.get(char) or (char if char.isprintable() else "\\" + _code_point(char))


def _byte(char: str) -> str:
    return _ESCAPED.get(char) or f"\\{ord(char):03o}"


def _symbol(name: str) -> str:
    quoted = _SPECIAL.sub(r"\\\g<0>", name)
    try:
        ambiguous = name == "." or (name[:1] == "#" and name[:2] != "#%") or parse_number(name) is not None
    except (ValueError, OverflowError):
        ambiguous = True
    if quoted == name and name and not ambiguous:
        return name
    return f"|{name}|" if "|" not in name else "||" + quoted
