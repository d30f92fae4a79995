"""Reading and rewriting a native library, whatever its format."""

import hashlib

from setupsim.core.effects import Rewrite
from setupsim.core.native.library import ELF, MACH_O, PE, Library

_THIN_MAGIC = b"\xfe\xed\xfa\xce", b"\xfe\xed\xfa\xcf", b"\xce\xfa\xed\xfe", b"\xcf\xfa\xed\xfe"
_FAT_MAGIC = b"\xca\xfe\xba\xbe", b"\xca\xfe\xba\xbf"
_PE_CPUS = {0x14C: "i386", 0x8664: "x86_64", 0xAA64: "aarch64", 0x1C4: "arm"}


def format_of(data: bytes) -> str | None:
    if data.startswith(b"\x7fELF"):
        return ELF
    # A Java class file begins as a fat file does, but has a larger number where the count of slices is.
    if data.startswith(_THIN_MAGIC) or (data.startswith(_FAT_MAGIC) and int.from_bytes(data[4:8]) < 45):
        return MACH_O
    header = int.from_bytes(data[0x3C:0x40], "little")
    return PE if data.startswith(b"MZ") and data[header : header + 4] == b"PE\0\0" else None


def examine(path: str) -> Library | None:
    """Describe a native library, or return None for a file that is not one."""
    with open(path, "rb") as stream:
        head = stream.read(4096)
    kind = format_of(head)
    if kind == ELF:
        from setupsim.core.native import elf

        return elf.examine(path)
    if kind == MACH_O:
        from setupsim.core.native import macho

        return macho.examine(path)
    if kind == PE:
        header = int.from_bytes(head[0x3C:0x40], "little")
        cpu = _PE_CPUS.get(int.from_bytes(head[header + 4 : header + 6], "little"))
        return Library(PE, (cpu,) if cpu else ())
    return None


def rewritten(path: str, rewrites: tuple[Rewrite, ...]) -> bytes:
    """Return the library's content with `rewrites` applied and verified. The same input always gives the same bytes."""
    if rewrites[0].what.startswith("DT_"):
        from setupsim.core.native import elf

        return elf.with_search_path(path, rewrites[0].what, rewrites[0].new)
    from setupsim.core.native import macho

    return macho.with_references(path, {rewrite.old: rewrite.new for rewrite in rewrites})


def rewritten_digest(path: str, rewrites: tuple[Rewrite, ...]) -> str:
    return hashlib.sha1(rewritten(path, rewrites)).hexdigest()
