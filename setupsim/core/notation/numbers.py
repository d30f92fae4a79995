"""Recognizing and evaluating number tokens."""

import math
import re
from fractions import Fraction
from functools import cache

from setupsim.core import limits
from setupsim.core.notation.values import Complex, Extflonum, Real

Number = Real | Complex | Extflonum
_RADIX = {"b": 2, "o": 8, "d": 10, "x": 16}
_DIGITS = {2: "01", 8: "0-7", 10: "0-9", 16: "0-9a-f"}
_SPECIAL = {"+inf": math.inf, "-inf": -math.inf, "+nan": math.nan, "-nan": math.nan}
_CANDIDATE = re.compile(r"#|[+-]?\.?[0-9]|[+-][in]", re.IGNORECASE)


def parse_number(token: str) -> Number | None:
    """Read a number, or return None if `token` is not one. Raises ValueError for one with no value, such as 1/0."""
    if not _CANDIDATE.match(token) or not token.isascii():
        return None
    if len(token) > limits.NUMBER_DIGITS:
        if re.fullmatch(r"(#.)*[-+./0-9]+", token):
            raise ValueError(f"a number has more than the limit of {limits.NUMBER_DIGITS} digits")
        return None
    if token.removeprefix("-").isdigit():
        return int(token)
    text = token.lower()
    radix = 0
    exactness = ""
    while text.startswith("#"):
        if text[1:2] in _RADIX and not radix:
            radix = _RADIX[text[1]]
        elif text[1:2] in ("e", "i") and not exactness:
            exactness = text[1]
        else:
            return None
        text = text[2:]
    if not radix and re.search("[^-+./@#0-9sldeftina]", text):
        return None  # such as 2htdp, which saves compiling the grammar
    return _grammar(radix or 10).number(text, exactness)


class _Grammar:
    """The patterns of numbers in one radix."""

    def __init__(self, radix: int) -> None:
        digit = f"[{_DIGITS[radix]}]"
        marks = "sl" if radix == 16 else "sldef"
        self.radix = radix
        mantissa = rf"{digit}+#*/{digit}+#*|{digit}+#+(?:\.#*)?|{digit}*\.{digit}+#*|{digit}+\.#*|{digit}+"
        unsigned = rf"(?:{mantissa})(?:[{marks}][+-]?{digit}+)?"
        special = r"(?:inf|nan)\.[0f]"
        real = rf"[+-]?{unsigned}|[+-]{special}"
        self.plain = real
        self.rectangular = rf"({real})?([+-])({unsigned}|{special})?i"
        self.polar = rf"({real})@({real})"
        self.extended = rf"[+-]?(?:{mantissa})t[+-]?{digit}+|[+-](?:inf|nan)\.t"
        self.exponent = f"[{marks}]"

    def number(self, text: str, exactness: str) -> Number | None:
        if re.fullmatch(self.plain, text):
            return self.real(text, exactness)
        if found := re.fullmatch(self.rectangular, text):
            real = self.real(found[1], exactness) if found[1] else 0
            return _complex(real, self.real(found[2] + (found[3] or "1"), exactness))
        if found := re.fullmatch(self.polar, text):
            size = self.real(found[1], exactness)
            angle = self.real(found[2], exactness)
            if any(type(part) is int and part == 0 for part in (size, angle)):
                return size
            parts = size * math.cos(angle), size * math.sin(angle)
            return _complex(*(_exact(Fraction(part)) if exactness == "e" else part for part in parts))
        if not exactness and re.fullmatch(self.extended, text):
            return Extflonum(text)
        return None

    def real(self, text: str, exactness: str) -> Real:
        if text[:4] in _SPECIAL:
            if exactness == "e":
                raise ValueError(f"{text} has no exact value")
            return _SPECIAL[text[:4]]
        sign = -1 if text[0] == "-" else 1
        mantissa, *power = re.split(self.exponent, text.lstrip("+-"))
        inexact = exactness == "i" or (not exactness and bool(power or "." in mantissa or "#" in mantissa))
        top, _, bottom = mantissa.replace("#", "0").partition("/")
        whole, _, decimals = top.partition(".")
        numerator = int(whole + decimals, self.radix)
        denominator = int(bottom, self.radix) if bottom else self.radix ** len(decimals)
        if denominator == 0:
            if exactness == "e" or "#" not in mantissa:
                raise ValueError(f"division by zero in {text}")
            return sign * math.inf if numerator else math.nan
        exponent = int(power[0], self.radix) if power else 0
        if not inexact and abs(exponent) + len(text) > limits.NUMBER_DIGITS:
            raise ValueError(f"a number has more than the limit of {limits.NUMBER_DIGITS} digits")
        # Beyond this, every float is zero or infinite.
        bound = 2 * limits.NUMBER_DIGITS
        value = Fraction(numerator, denominator) * Fraction(self.radix) ** max(-bound, min(bound, exponent))
        return math.copysign(_inexact(value), sign) if inexact else _exact(sign * value)


_grammar = cache(_Grammar)


def _exact(value: Fraction) -> Real:
    if max(value.numerator.bit_length(), value.denominator.bit_length()) * math.log10(2) > limits.NUMBER_DIGITS + 1:
        raise ValueError(f"a number has more than the limit of {limits.NUMBER_DIGITS} digits")
    return value.numerator if value.denominator == 1 else value


def _inexact(value: Real) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def _complex(real: Real, imaginary: Real) -> Number:
    if type(imaginary) is int and imaginary == 0:
        return real
    if isinstance(real, float) or isinstance(imaginary, float):
        return Complex(_inexact(real), _inexact(imaginary))
    return Complex(real, imaginary)
