"""ELF libraries: read with pyelftools, changed with patchelf."""

import os
import shutil
import subprocess
import tempfile
from typing import Any

from elftools.elf.dynamic import DynamicSegment
from elftools.elf.elffile import ELFFile
from elftools.elf.sections import SymbolTableSection

from setupsim.core.native.library import ELF, Library, LibraryError, damaged, patchelf_executable

_CPUS = {
    "EM_X86_64": "x86_64",
    "EM_386": "i386",
    "EM_AARCH64": "aarch64",
    "EM_ARM": "arm",
    "EM_PPC": "ppc",
    "EM_PPC64": "ppc64",
    "EM_RISCV": "riscv64",
    "EM_S390": "s390x",
    "EM_LOONGARCH": "loongarch64",
}


def examine(path: str) -> Library:
    library, _ = _read(path, symbols=False)
    return library


def _read(path: str, *, symbols: bool) -> tuple[Library, list[str]]:
    with open(path, "rb") as stream:
        try:
            return _describe(ELFFile(stream), os.fstat(stream.fileno()).st_size, symbols)
        except LibraryError:
            raise
        except Exception as error:  # on damaged input, pyelftools raises far more than its own ELFError
            raise damaged(ELF, error) from None


def _describe(elf: Any, size: int, symbols: bool) -> tuple[Library, list[str]]:
    ends = [elf["e_shoff"] + elf["e_shnum"] * elf["e_shentsize"], elf["e_phoff"] + elf["e_phnum"] * elf["e_phentsize"]]
    segments = list(elf.iter_segments()) if max(ends) <= size else []
    ends += [segment["p_offset"] + segment["p_filesz"] for segment in segments]
    if max(ends) > size:
        raise damaged(ELF, f"it has {size} bytes, and should have at least {max(ends)}")
    tags: list[Any] = [tag for s in segments if isinstance(s, DynamicSegment) for tag in s.iter_tags()]
    needs = tuple(("DT_NEEDED", tag.needed) for tag in tags if tag["d_tag"] == "DT_NEEDED")
    # Where there are both, the loader ignores DT_RPATH.
    paths = [("DT_RUNPATH", tag.runpath) for tag in tags if tag["d_tag"] == "DT_RUNPATH"]
    paths += [("DT_RPATH", tag.rpath) for tag in tags if tag["d_tag"] == "DT_RPATH"]
    names = [tag.soname for tag in tags if tag["d_tag"] == "DT_SONAME"]
    if symbols:
        for section in elf.iter_sections("SHT_DYNSYM"):
            if isinstance(section, SymbolTableSection):
                names += [symbol.name for symbol in section.iter_symbols()]
    cpu = _CPUS.get(elf["e_machine"])
    return Library(ELF, (cpu,) if cpu else (), needs, paths[0] if paths else None), names


def with_search_path(path: str, tag: str, search_path: str) -> bytes:
    before, names = _read(path, symbols=True)
    with tempfile.TemporaryDirectory(prefix="setupsim-") as directory:
        copy = os.path.join(directory, "library")
        shutil.copyfile(path, copy)
        # Setting a path blanks the old string, whose end a linker may have shared with a symbol's name.
        # Removing the tag leaves the string alone.
        _patchelf(copy, "--remove-rpath")
        keeping_tag = ["--force-rpath"] if tag == "DT_RPATH" else []
        _patchelf(copy, *keeping_tag, "--set-rpath", search_path)
        if _read(copy, symbols=True) != (before._replace(search_path=(tag, search_path)), names):
            raise LibraryError("rewrite-failed", "patchelf changed more than the search path, or failed to change it")
        with open(copy, "rb") as stream:
            return stream.read()


def _patchelf(path: str, *arguments: str) -> None:
    executable = patchelf_executable()
    if not executable:
        advice = "there is none for Windows: set this up on Linux" if os.name == "nt" else "pip install patchelf"
        raise LibraryError("rewrite-failed", "its search path cannot be changed without patchelf", advice)
    result = subprocess.run([executable, *arguments, path], capture_output=True, check=False)
    if result.returncode:
        complaint = result.stderr.decode(errors="replace").strip().replace(path, "the library")
        raise LibraryError("rewrite-failed", f"its search path cannot be changed: {complaint}")
