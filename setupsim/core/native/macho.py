"""Mach-O libraries. macholib parses them; each edit is made on bytes in memory, so none is ever half done."""

import os
import struct
from typing import Any, NamedTuple

from macholib import mach_o
from macholib.MachO import MachO

from setupsim.core.native import signing
from setupsim.core.native.library import MACH_O, Library, LibraryError, damaged

_CPUS = {7: "i386", 0x1000007: "x86_64", 12: "arm", 0x100000C: "aarch64", 18: "ppc", 0x1000012: "ppc64"}
_REFERENCES = {
    mach_o.LC_LOAD_DYLIB: "LC_LOAD_DYLIB",
    mach_o.LC_LOAD_WEAK_DYLIB: "LC_LOAD_WEAK_DYLIB",
    mach_o.LC_REEXPORT_DYLIB: "LC_REEXPORT_DYLIB",
    mach_o.LC_LOAD_UPWARD_DYLIB: "LC_LOAD_UPWARD_DYLIB",
    mach_o.LC_LAZY_LOAD_DYLIB: "LC_LAZY_LOAD_DYLIB",
}
_SEGMENTS = mach_o.LC_SEGMENT, mach_o.LC_SEGMENT_64
_SIZE_OF_COMMANDS = 20  # its offset in the header
_PAGE = 0x4000


class _Command(NamedTuple):
    offset: int
    kind: int
    raw: bytes
    fields: Any
    sections: Any


class _Slice:
    """The library for one processor."""

    def __init__(self, header: Any, file: bytes) -> None:
        self.data = file[header.offset : header.offset + header.size]
        self.endian: str = header.endian
        self.cpu = _CPUS.get(header.header.cputype, "")
        self.executable = header.header.filetype == mach_o.MH_EXECUTE
        self.wide = header.header.magic == mach_o.MH_MAGIC_64
        self.start = offset = 32 if self.wide else 28
        self.commands: list[_Command] = []
        for command, fields, rest in header.commands:
            raw = self.data[offset : offset + command.cmdsize]
            self.commands.append(_Command(offset, command.cmd, raw, fields, rest))
            offset += command.cmdsize
        self.end = offset
        self.segments = {bytes(c.fields.segname).rstrip(b"\0"): c for c in self.commands if c.kind in _SEGMENTS}
        self.signature = next((c for c in self.commands if c.kind == mach_o.LC_CODE_SIGNATURE), None)
        extents = [header.size, *(s.fields.fileoff + s.fields.filesize for s in self.segments.values())]
        if max(extents) > len(self.data):
            raise damaged(MACH_O, f"it has {len(self.data)} bytes, and should have {max(extents)}")

    def reference(self, command: _Command) -> tuple[int, str]:
        (offset,) = struct.unpack_from(self.endian + "I", command.raw, 8)
        return offset, os.fsdecode(command.raw[offset:].partition(b"\0")[0])

    def references(self) -> list[tuple[str, str]]:
        return [(_REFERENCES[c.kind], self.reference(c)[1]) for c in self.commands if c.kind in _REFERENCES]

    def room(self) -> int:
        """Find where the first content begins, and so where load commands must end."""
        starts = [len(self.data)]
        for segment in self.segments.values():
            if segment.fields.filesize:
                starts.append(segment.fields.fileoff)
            starts += [section.offset for section in segment.sections if section.size]
        return min(filter(None, starts))

    def edited(self, changes: dict[str, str]) -> bytes:
        commands = {command.offset: self._renamed(command, changes) for command in self.commands}
        if all(commands[command.offset] == command.raw for command in self.commands):
            return self.data
        size = sum(map(len, commands.values()))
        if self.start + size > self.room():
            lacking = self.start + size - self.room()
            message = (
                f"the {self.cpu or 'Mach-O'} header lacks {lacking} bytes for the new paths: "
                "link the library with -headerpad_max_install_names"
            )
            raise LibraryError("no-header-room", message)
        body = self.data
        signer = None
        if self.signature:
            limit = self.signature.fields.dataoff
            text = self.segments[b"__TEXT"].fields
            signer = signing.Signer(
                signing.identifier(body[limit:]), limit, text.fileoff, text.filesize, self.executable
            )
            body = body[:limit]
            commands |= self._making_room(signer)
        head = bytearray(body[: self.start])
        struct.pack_into(self.endian + "I", head, _SIZE_OF_COMMANDS, size)
        head += b"".join(commands.values()).ljust(self.end - self.start, b"\0")
        body = bytes(head) + body[len(head) :]
        return body + signer.sign(body) if signer else body

    def _renamed(self, command: _Command, changes: dict[str, str]) -> bytes:
        offset, name = self.reference(command) if command.kind in _REFERENCES else (0, "")
        if name not in changes:
            return command.raw
        raw = bytearray(command.raw[:offset] + os.fsencode(changes[name]) + b"\0")
        raw += bytes(-len(raw) % (8 if self.wide else 4))
        struct.pack_into(self.endian + "I", raw, 4, len(raw))
        return bytes(raw)

    def _making_room(self, signer: signing.Signer) -> dict[int, bytes]:
        """Rewrite the two commands that give the signature's size. It is the last thing in the last segment."""
        assert self.signature
        signature = bytearray(self.signature.raw)
        segment = self.segments[b"__LINKEDIT"]
        struct.pack_into(self.endian + "I", signature, 12, signer.size)
        link_edit = bytearray(segment.raw)
        size = signer.limit + signer.size - segment.fields.fileoff
        memory = max(segment.fields.vmsize, size + -size % _PAGE)
        layout, offset = ("3Q", 32) if self.wide else ("3I", 28)
        struct.pack_into(self.endian + layout, link_edit, offset, memory, segment.fields.fileoff, size)
        return {self.signature.offset: bytes(signature), segment.offset: bytes(link_edit)}


def _parse(path: str) -> tuple[bytes, list[_Slice]]:
    with open(path, "rb") as stream:
        data = stream.read()
    try:
        parsed = MachO(path, allow_unknown_load_commands=True)
        return data, [_Slice(header, data) for header in parsed.headers]
    except (OSError, ValueError, struct.error) as error:
        raise damaged(MACH_O, error) from None


def examine(path: str) -> Library | None:
    if _is_archive(path):
        return None
    _, slices = _parse(path)
    needs = dict.fromkeys(reference for piece in slices for reference in piece.references())
    cpus = tuple(piece.cpu for piece in slices if piece.cpu)
    return Library(MACH_O, cpus, tuple(needs), signed=any(piece.signature for piece in slices))


def _is_archive(path: str) -> bool:
    """Say whether a fat file holds static libraries, which refer to nothing."""
    with open(path, "rb") as stream:
        head = stream.read(24)
        if not head.startswith(b"\xca\xfe"):
            return False
        stream.seek(min(int.from_bytes(head[16 : 24 if head[3] == 0xBF else 20]), os.path.getsize(path)))
        return stream.read(7) == b"!<arch>"


def with_references(path: str, changes: dict[str, str]) -> bytes:
    data, slices = _parse(path)
    try:
        edited = [piece.edited(changes) for piece in slices]
    except (KeyError, struct.error) as error:
        raise damaged(MACH_O, f"no usable {error}") from None
    return _fat_file(data, edited) if data.startswith(b"\xca\xfe") else edited[0]


def _fat_file(original: bytes, slices: list[bytes]) -> bytes:
    entry = struct.Struct(">IIQQII" if original[3] == 0xBF else ">IIIII")
    result = bytearray(original[: 8 + entry.size * len(slices)])
    for index, data in enumerate(slices):
        cpu, subtype, _, _, alignment, *reserved = entry.unpack_from(original, 8 + entry.size * index)
        result += bytes(-len(result) % (1 << min(alignment, 20)))
        entry.pack_into(result, 8 + entry.size * index, cpu, subtype, len(result), len(data), alignment, *reserved)
        result += data
    return bytes(result)
