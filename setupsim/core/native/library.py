"""What we need to know about a native library, whatever its format."""

import os
import shutil
import sys
import sysconfig
from typing import NamedTuple

ELF = "ELF"
MACH_O = "Mach-O"
PE = "PE"
FORMATS = {"unix": ELF, "macosx": MACH_O, "windows": PE}


class LibraryError(Exception):
    def __init__(self, code: str, message: str, advice: str = "") -> None:
        super().__init__(message)
        self.code = code
        self.advice = advice


class Library(NamedTuple):
    format: str
    cpus: tuple[str, ...]  # empty if we do not know the processor
    needs: tuple[tuple[str, str], ...] = ()  # each with its tag or load command
    search_path: tuple[str, str] | None = None  # the ELF tag that is in force, and its value
    signed: bool = False


def patchelf_executable() -> str | None:
    # The wheel's executable is beside Python's own, whether or not that directory is on PATH.
    places = [sysconfig.get_path("scripts"), os.path.dirname(sys.executable), *os.get_exec_path()]
    return shutil.which("patchelf", path=os.pathsep.join(places))


def damaged(kind: str, detail: object) -> LibraryError:
    return LibraryError(
        "bad-library", f"this {kind} file is truncated or damaged ({detail})", "build or download it again"
    )
