"""Writing the words of a command so that the user's shell reads them back."""

import os
import re
import shlex
from collections.abc import Iterable


def quoted(word: str) -> str:
    if os.name != "nt":
        return shlex.quote(word)
    # Both cmd and PowerShell take double quotes, which no file's name can hold there.
    return word if re.fullmatch(r"[\w\\/:.=+-]+", word) else f'"{word}"'


def command_line(words: Iterable[str]) -> str:
    return " ".join(map(quoted, words))
