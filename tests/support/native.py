"""Building tiny native libraries, and reading Mach-O signatures with none of setupsim's code."""

import hashlib
import shutil
import struct
import subprocess
from functools import cache

CORE = "int core(void) { return 41; }"
USER = "int core(void); int answer(void) { return core() + 1; }"


def build(output, source, *flags, compiler="clang"):
    output.parent.mkdir(parents=True, exist_ok=True)
    command = [compiler, "-shared", "-nostdlib", "-fPIC", "-x", "c", "-", "-x", "none", "-o", output, *flags]
    subprocess.run(command, input=source, text=True, check=True)
    return output


def dylib(output, source, *flags, cpu="arm64", room=True):
    target = "arm64_32-apple-watchos7" if cpu == "arm64_32" else f"{cpu}-apple-macos11"
    padding = "-Wl,-headerpad_max_install_names" if room else "-Wl,-headerpad,0"
    name = "-install_name", f"@loader_path/{output.name}"
    return build(output, source, "-target", target, "-fuse-ld=lld", "-Wl,-U,dyld_stub_binder", padding, *name, *flags)


@cache
def locate(tool):
    """Debian keeps some of LLVM's tools off PATH, where clang finds them."""
    if shutil.which(tool) or not shutil.which("clang"):
        return shutil.which(tool)
    return shutil.which(subprocess.check_output(["clang", f"-print-prog-name={tool}"], text=True).strip())


def llvm(tool, *arguments):
    return subprocess.check_output([locate(f"llvm-{tool}"), *arguments], text=True)


def references(library):
    lines = llvm("objdump", "--macho", "--arch=all", "--dylibs-used", library).splitlines()
    return [line.strip().split(" (compat")[0] for line in lines if line.startswith("\t")]


def slices(data):
    if data[:4] != b"\xca\xfe\xba\xbe":
        return [data]
    entries = [struct.unpack_from(">5I", data, 8 + 20 * index) for index in range(data[7])]
    assert all(offset % (1 << alignment) == 0 for _, _, offset, _, alignment in entries)
    return [data[offset : offset + size] for _, _, offset, size, _ in entries]


def commands(image):
    """Each load command's number and position."""
    position = 32 if image[0] == 0xCF else 28
    for _ in range(struct.unpack_from("<I", image, 16)[0]):
        number, size = struct.unpack_from("<2I", image, position)
        yield number, position
        position += size


def verify_signature(image):
    """Checks every page's hash. Returns the identifier, the flags and the number of blobs, or None if unsigned."""
    at = dict(commands(image)).get(0x1D)
    if at is None:
        return None
    start, length = struct.unpack_from("<2I", image, at + 8)
    assert start + length == len(image)
    magic, total, count, slot, offset = struct.unpack_from(">5I", image, start)
    assert (magic, slot) == (0xFADE0CC0, 0) and total <= length
    directory = image[start + offset :]
    magic, size, _, flags, hashes, name, _, pages, limit, width, kind, _, bits = struct.unpack_from(">9I4B", directory)
    assert (magic, kind, limit) == (0xFADE0C02, 2, start) and hashes + pages * width <= size
    expected = [hashlib.sha256(image[at : min(at + (1 << bits), limit)]).digest() for at in range(0, limit, 1 << bits)]
    assert directory[hashes : hashes + pages * width] == b"".join(expected), "a page's hash is wrong"
    return directory[name:].split(b"\0")[0], flags, count


def with_certificate_blob(image):
    """Gives a linker's signature the shape of a certificate's: more blobs, and no ad-hoc flag."""
    image, positions = bytearray(image), dict(commands(image))
    start, length = struct.unpack_from("<2I", image, positions[0x1D] + 8)
    directory = bytearray(image[start + struct.unpack_from(">I", image, start + 16)[0] :])
    struct.pack_into(">I", directory, 12, 0x10000)
    certificate = struct.pack(">2I", 0xFADE0B01, 9000).ljust(9000, b"c")
    index = struct.pack(">7I", 0xFADE0CC0, 28 + len(directory) + 9000, 2, 0, 28, 0x10000, 28 + len(directory))
    signature = index + directory + certificate
    struct.pack_into("<I", image, positions[0x1D] + 12, len(signature))
    for field in 32, 48:  # the last segment's sizes in memory and in the file
        (size,) = struct.unpack_from("<Q", image, positions[0x19] + field)
        struct.pack_into("<Q", image, positions[0x19] + field, size + len(signature) - length)
    return bytes(image[:start] + signature)


def powerpc_dylib(needed):
    """A 32-bit big-endian library, which no linker here can make."""

    def naming(command, name):
        text = name.encode().ljust(-(-(len(name) + 1) // 4) * 4, b"\0")
        return struct.pack(">6I", command, 24 + len(text), 24, 0, 0x10000, 0x10000) + text

    section = struct.pack(">16s16s9I", b"__text", b"__TEXT", 0x800, 4, 0x800, 2, 0, 0, 0x80000400, 0, 0)
    segment = struct.pack(">2I16s8I", 1, 56 + len(section), b"__TEXT", 0, 0x1000, 0, 0x1000, 5, 5, 1, 0) + section
    body = segment + naming(0xD, "libuser.dylib") + naming(0xC, needed)
    header = struct.pack(">7I", 0xFEEDFACE, 18, 0, 6, 3, len(body), 0)
    return ((header + body).ljust(0x800, b"\0") + b"\x4e\x80\x00\x20").ljust(0x1000, b"\0")
