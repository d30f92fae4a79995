"""Colour and line width on a terminal."""

import os
import textwrap
from collections.abc import Callable
from typing import TextIO

from setupsim.core.diagnostics import printable

Style = Callable[[str, str], str]
_WIDTH = 100


def plain(text: str, style: str) -> str:
    return text


def is_terminal(stream: TextIO | None) -> bool:
    return bool(stream and stream.isatty()) and os.environ.get("TERM") != "dumb"


def styler(stream: TextIO | None) -> Style:
    if os.environ.get("NO_COLOR") or not is_terminal(stream):
        return plain
    from rich.console import detect_legacy_windows
    from rich.style import Style as RichStyle

    if detect_legacy_windows():  # an old console would print the codes
        return plain

    return lambda text, style: RichStyle.parse(style).render(text)


def wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        printable(text), _WIDTH, break_on_hyphens=False, initial_indent=indent, subsequent_indent=indent + "  "
    )
