"""The flags of `raco test`, which setupsim passes on as they were given."""

import re
from collections.abc import Iterable, Iterator

WITH_VALUE = "-s", "--submodule", "--timeout", "++arg", "++args", "++ignore-stderr", "-j", "--jobs", "-o", "--output"
WITHOUT_VALUE = (
    *("-m", "--modules", "--drdr", "-r", "--run-if-absent", "-x", "--no-run-if-absent", "--first-avail"),
    *("--configure-runtime", "--direct", "--process", "--place", "--fresh-user", "--empty-stdin"),
    *("-Q", "--quiet-program", "-e", "--check-stderr", "--errortrace", "-y", "--make", "-q", "--quiet"),
    *("--heartbeat", "-t", "--table"),
)


def letters_apart(word: str) -> list[str]:
    """Read `-xq` as Racket does: as `-x` and `-q`."""
    return [f"-{letter}" for letter in word[1:]] if re.fullmatch("-[a-zA-Z]{2,}", word) else [word]


def flags_with_values(words: Iterable[str]) -> Iterator[tuple[str, str | None]]:
    """Yield each flag, with its value if it takes one and has one. So the `-q` in `++arg -q` is no flag."""
    remaining = iter(words)
    for word in remaining:
        for flag in letters_apart(word):
            yield flag, next(remaining, None) if flag in WITH_VALUE else None


def has_flag(words: Iterable[str], *flags: str) -> bool:
    return any(flag in flags for flag, _ in flags_with_values(words))
