"""The shell scripts that are launchers on Unix, and for console programs on macOS."""

import os
import re
import shlex
from itertools import pairwise
from typing import NamedTuple

# X11 options, in the order in which GRacket is given them, each with its other spelling. Racket's launchers know the
# long form of -fg only with this misspelling.
_WITH_VALUE = (
    *(("-display",), ("-geometry",), ("-bg", "-background"), ("-fg", "-foregound"), ("-font",), ("-name",)),
    *(("-selectionTimeout",), ("-title",), ("-xnllanguage",), ("-xrm",)),
)
_ALONE = ("-iconic",), ("-rv", "-reverse"), ("+rv",), ("-synchronous",), ("-singleInstance",)
_FIND_SELF = """\
self=$0
while [ -h "$self" ]; do
  target=$(command -p ls -ld -- "$self")
  target=${target#*"$self -> "}
  case $target in
    /*) self=$target ;;
    *) case $self in */*) self=${self%/*}/$target ;; *) self=$target ;; esac ;;
  esac
done
case $self in */*) here=${self%/*}/ ;; *) here=. ;; esac
here=$(CDPATH= cd -P -- "$here" && pwd)
"""


class Script(NamedTuple):
    """A launcher that is a shell script."""

    directory: str  # of the executable; relative to the script's own in an installation that can be moved
    executable: str
    flags: tuple[str, ...]
    home: str = ""  # which directory Racket's installer is to take `directory` for, unless it is bin
    x11: bool = False
    named: bool = True  # passes its own name with -N
    variables: tuple[tuple[str, str], ...] = ()  # for the program, and those that it starts

    def text(self) -> bytes:
        lines = ["#!/bin/sh", "# This script was created by setupsim", ""]
        # Racket's installer looks for these three comments, and rewrites the text between the last two.
        if self.home:
            lines.append(f"# unixstyle-install: use {self.home}")
        lines += ["# {{{ bindir", self._bindir("$here"), "# }}} bindir", ""]
        if not os.path.isabs(self.directory):
            lines.insert(-3, _FIND_SELF.rstrip())
        lines += (f"export {name}={_quoted(value)}" for name, value in self.variables)
        before, after = self._split_flags()
        words = [f'exec "${{bindir}}/{_in_quotes(self.executable)}"', *map(_quoted, before)]
        if self.x11 and after:
            lines += _collect_x11_options()
            words += [f'${{x{index}+{names[0]}}} ${{x{index}+"$x{index}"}}' for index, names in enumerate(_WITH_VALUE)]
            words += [f"${{y{index}+{names[0]}}}" for index, names in enumerate(_ALONE)]
        if self.named:
            words.append('-N "$0"')
        words += [*map(_quoted, after), '"$@"']
        return "\n".join([*lines, " ".join(words), ""]).encode(errors="surrogateescape")

    def _bindir(self, here: str) -> str:
        if os.path.isabs(self.directory):
            return f'bindir="{_in_quotes(self.directory)}"'
        return f'bindir="{here}"' if self.directory == os.curdir else f'bindir="{here}/{_in_quotes(self.directory)}"'

    def _split_flags(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Split the leading X11 options from the other flags. GRacket takes them only there."""
        count = 0
        while self.x11 and count < len(self.flags):
            if any(self.flags[count] in names for names in _WITH_VALUE):
                count += 2
            elif any(self.flags[count] in names for names in _ALONE):
                count += 1
            else:
                break
        return self.flags[:count], self.flags[count:]

    def same_as_rackets(self, existing: bytes) -> bool:
        """Say whether `existing` is Racket's own script for this very launcher, which there is no reason to replace."""
        text = existing.decode(errors="surrogateescape")
        command = re.search(r'^ *exec (".*?)\$\{1\+"\$@"\}$', text, re.MULTILINE | re.DOTALL)
        if not text.startswith("#!/bin/sh\n# This script was created by make-") or not command or self.variables:
            return False
        before, after = self._split_flags()
        ending = 'findxend ${1+"$@"}\n' if self.x11 and after else command[0] + "\n"
        try:
            words = shlex.split(re.sub(r'\$\{x[a-o]\+"[^"]*"\}', "", command[1]))
        except ValueError:
            return False
        naming = ["-N", "$0"] if self.named else []
        expected = ["${bindir}/" + self.executable, *before, *naming, *after]
        return _plainly(words) == _plainly(expected) and text.endswith(ending) and f"\n{self._bindir('$D')}\n" in text


def _plainly(words: list[str]) -> list[str]:
    """Drop the final slash of each directory, as Racket BC does."""
    return [word.rstrip("/") if flag in ("-G", "-A") else word for flag, word in pairwise(["", *words])]


def _collect_x11_options() -> list[str]:
    variables = [f"x{index}" for index in range(len(_WITH_VALUE))] + [f"y{index}" for index in range(len(_ALONE))]
    lines = ["# X11 options must come before all others.", f"unset {' '.join(variables)}"]
    lines += ['missing() { printf \'%s: the X11 option %s needs a value\\n\' "$0" "$1" >&2; exit 1; }']
    lines += ["while [ $# -gt 0 ]; do", "  case $1 in"]
    for index, names in enumerate(_WITH_VALUE):
        lines.append(f'    {" | ".join(names)}) [ $# -gt 1 ] || missing "$1"; x{index}=$2; shift ;;')
    lines += [f"    {' | '.join(names)}) y{index}=on ;;" for index, names in enumerate(_ALONE)]
    return [*lines, "    *) break ;;", "  esac", "  shift", "done"]


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "'\"'\"'") + "'"


def _in_quotes(text: str) -> str:
    return re.sub(r'["`$\\]', r"\\\g<0>", text)
