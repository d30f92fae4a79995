"""Racket's `#rx` and `#px` patterns, translated for the `regex` library, which can give up on a slow match."""

import re
from functools import cache
from typing import Any

from setupsim.core import limits
from setupsim.core.notation.values import Regexp

_WORD = "a-zA-Z0-9_"
_CLASSES = {"d": "0-9", "w": _WORD, "s": r" \t\n\f\r"}
_POSIX = {
    "alpha": "a-zA-Z",
    "upper": "A-Z",
    "lower": "a-z",
    "digit": "0-9",
    "xdigit": "0-9a-fA-F",
    "alnum": "a-zA-Z0-9",
    "word": _WORD,
    "blank": r" \t",
    "space": _CLASSES["s"],
    "graph": "!-~",
    "print": r" -~\t",
    "cntrl": r"\x00-\x1f",
    "ascii": r"\x00-\x7f",
}
_PROPERTIES = {"L&": r"\p{Ll}\p{Lu}\p{Lt}\p{Lm}", ".": r"\x00-\U0010ffff"}
_CATEGORY = r"L[lutmo]?|N[dlo]?|P[seifcdo]?|M[nce]?|S[ckmo]?|Z[lps]?|C[cfsno]?|L&|\."
# Only ASCII makes words in Racket, and older releases of `regex` ignore that flag in a group.
_WORD_EDGE = f"(?<![{_WORD}])[{_WORD}]|(?<=[{_WORD}])(?![{_WORD}])"


class RegexpError(Exception):
    def __init__(self, message: str, code: str = "syntax") -> None:
        super().__init__(message)
        self.code = code


def matches(pattern: Regexp, text: str) -> bool:
    """Say whether the pattern matches, as Racket's `regexp-match?` does."""
    if isinstance(pattern.source, bytes):
        text = text.encode(errors="surrogateescape").decode("latin-1")
    try:
        return _compile(translate(pattern)).search(text, timeout=limits.REGEXP_SECONDS) is not None
    except (TimeoutError, MemoryError):
        message = f"the regexp {pattern.source!r} takes more than the limit of {limits.REGEXP_SECONDS:g} s on {text!r}"
        raise RegexpError(message, "limit") from None


@cache
def translate(pattern: Regexp) -> str:
    source = pattern.source if isinstance(pattern.source, str) else pattern.source.decode("latin-1")
    return _Translator(source, perl=pattern.syntax == "px").whole()


@cache
def _compile(translated: str) -> Any:
    import regex

    try:
        # Version 1 has nested sets; Racket folds case one character at a time.
        return regex.compile("(?V1)(?-f)" + translated)
    except (regex.error, RecursionError) as error:
        raise RegexpError(f"bad regexp: {error}") from None


def _literal(char: str) -> str:
    return char if char.isalnum() else f"\\U{ord(char):08x}"


class _Translator:
    """Rewrites one of Racket's patterns for Python's `regex`."""

    def __init__(self, source: str, *, perl: bool) -> None:
        self.source = source
        self.perl = perl
        self.at = self.depth = 0
        self.multiline = False

    def whole(self) -> str:
        text, _ = self._alternatives()
        if self.at < len(self.source):
            raise self._error("a `)` has no `(`")
        return text

    def _error(self, problem: str, code: str = "syntax") -> RegexpError:
        return RegexpError(f"bad regexp: {problem}", code)

    def _take(self, pattern: str) -> re.Match[str] | None:
        found = re.compile(pattern, re.DOTALL).match(self.source, self.at)
        if found:
            self.at = found.end()
        return found

    def _alternatives(self) -> tuple[str, int]:
        """Return the translation, and its size once counted repeats are written out, as `regex` does."""
        pieces = []
        size = 0
        while self.at < len(self.source) and self.source[self.at] != ")":
            if self._take(r"\|"):
                pieces.append("|")
                continue
            atom, weight = self._atom()
            if repeat := self._take(r"[*+?]\??"):
                atom = f"(?:{atom}){repeat[0]}"
            elif self.perl and (repeat := self._take(r"\{([0-9]{0,9})(,[0-9]{0,9})?\}(\??)")):
                least = int(repeat[1] or 0)
                most = repeat[2] or ("" if repeat[1] else ",")
                atom = f"(?:{atom}){{{least}{most}}}{repeat[3]}"
                weight = weight * max(least, 1)
            pieces.append(atom)
            size += weight
            if size > limits.REGEXP_REPEATS:
                raise self._error(f"it repeats more than the limit of {limits.REGEXP_REPEATS} times", "limit")
        return "".join(pieces), size

    def _atom(self) -> tuple[str, int]:
        char = self.source[self.at]
        self.at += 1
        if char == "(":
            return self._group()
        if char in "*+?" or (self.perl and char in "{}]"):
            raise self._error(f"a `{char}` is not allowed at position {self.at}")
        if char == "[":
            return self._set(), 1
        if char == "\\":
            return self._escape(), 1
        if self.multiline:
            special = {".": r"[^\n]", "^": r"(?<![^\n])", "$": r"(?![^\n])"}
        else:
            special = {".": r"(?s:.)", "^": r"\A", "$": r"\Z"}
        return special.get(char) or _literal(char), 1

    def _group(self) -> tuple[str, int]:
        self.depth += 1
        if self.depth > limits.NESTING // 4:
            raise self._error(f"groups are nested deeper than the limit of {limits.NESTING // 4}", "limit")
        outer = self.multiline
        opening = "("
        if found := self._take(r"\?(?:[>=!]|<[=!]|\([0-9]+\))"):
            opening += found[0]
        elif self._take(r"\?\((?=\?<?[=!])"):
            opening += "?" + self._group()[0]
        elif found := self._take(r"\?((?:-?[ism])*):"):
            fold = ""
            for mode in re.findall("-?.", found[1]):
                if mode[-1] == "i":
                    fold = mode
                else:
                    self.multiline = mode in ("m", "-s")
            opening += f"?{fold}:"
        body, size = self._alternatives()
        if not self._take(r"\)"):
            raise self._error("a `(` has no `)`")
        self.multiline = outer
        self.depth -= 1
        return f"{opening}{body})", size + 1

    def _escape(self) -> str:
        if self.perl:
            if found := self._take("[0-9]+"):
                return rf"\g<{int(found[0][:9])}>"
            if found := self._take("[bB]"):
                return f"(?={_WORD_EDGE})" if found[0] == "b" else f"(?!{_WORD_EDGE})"
            if members := self._class():
                return members
        found = self._take(".")
        if not found and not self.perl:
            return r"\x00"
        if not found or (self.perl and found[0].isascii() and found[0].isalpha()):
            raise self._error(f"`\\{found[0] if found else ''}` means nothing")
        return _literal(found[0])

    def _class(self) -> str | None:
        """Return the set that the letters after a backslash name."""
        if found := self._take("[dwsDWS]"):
            members = _CLASSES[found[0].lower()]
            return f"[^{members}]" if found[0].isupper() else f"[{members}]"
        if found := self._take(rf"([pP])\{{(\^?)({_CATEGORY})\}}"):
            letter, caret, category = found.groups()
            members = _PROPERTIES.get(category) or rf"\p{{{category}}}"
            is_negated = (letter == "P") != bool(caret)
            return f"[^{members}]" if is_negated else f"[{members}]"
        return None

    def _set(self) -> str:
        opening = "[^" if self._take(r"\^") else "["
        members: list[str] = []
        while not (members and self._take(r"\]")):
            if self.perl and (found := self._take(rf"\[:({'|'.join(_POSIX)}):\]")):
                members.append(_POSIX[found[1]])
            elif self.perl and self._take(r"\\(?=[a-zA-Z])"):
                named = self._class()
                if not named:
                    raise self._error(f"`\\{self.source[self.at]}` means nothing")
                members.append(named)
            else:
                low = self._set_member()
                high = self._set_member() if self._take(r"-(?!\])") else low
                if high < low:
                    raise self._error(f"the range {low}-{high} runs backwards")
                members.append(f"{_literal(low)}-{_literal(high)}")
        return opening + "".join(members) + "]"

    def _set_member(self) -> str:
        found = self._take(r"\\?(.)" if self.perl else "(.)")
        if not found:
            raise self._error("a `[` has no `]`")
        return found[1]
