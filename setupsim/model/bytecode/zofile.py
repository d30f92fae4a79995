"""Just enough of the `.zo` format to tell whether a file is as the compiler wrote it."""

import hashlib
import os
import struct
from typing import NamedTuple

from setupsim.fs.disk import Disk

_HASH_SIZE = 20
_VERSION_START = 3  # after "#~" and the version's length


class Bytecode(NamedTuple):
    digest: str
    version: str  # of the Racket that wrote it, as far as that can be read
    is_intact: bool


class _Node(NamedTuple):
    name: bytes  # of a submodule
    left: int
    right: int


def is_compilers_output(disk: Disk, path: str) -> bool:
    """Say whether a file has the name and the first bytes of a `.zo` or `.dep` file from Racket's compiler."""
    start = {".zo": b"#~", ".dep": b'("'}.get(os.path.splitext(path)[1])
    return bool(start and disk.is_file(path) and disk.read(path).startswith(start))


def examine_file(disk: Disk, path: str) -> Bytecode:
    return disk.derive("bytecode", path, lambda _: examine(disk.read(path)))


def examine(data: bytes) -> Bytecode:
    length = int.from_bytes(data[2:_VERSION_START])
    version = data[_VERSION_START : _VERSION_START + length].decode(errors="replace")
    try:
        is_intact = _is_intact(memoryview(data))
    except (IndexError, struct.error):
        is_intact = False
    return Bytecode(hashlib.sha1(data).hexdigest(), version, is_intact)


def _is_intact(data: memoryview) -> bool:
    """Check a file: it is one bundle, or a directory of bundles that fill the rest of it."""
    position = _mode_position(data)
    if data[position] != ord("D"):
        return _is_intact_bundle(data)
    (count,) = struct.unpack_from("<I", data, position + 1)
    position += 5
    root = position
    bundles = []
    nodes = {}
    for _ in range(count):
        end = position + 4 + struct.unpack_from("<I", data, position)[0]
        start, length, left, right = struct.unpack_from("<4I", data, end)
        bundles.append((start, length))
        nodes[position] = _Node(bytes(data[position + 4 : end]), left, right)
        position = end + 16
    if not _is_search_tree(nodes, root):
        return False
    header = data[: _mode_position(data)]
    for start, length in sorted(bundles):
        bundle = data[start : start + length]
        if start != position or bundle[: len(header)] != header or not _is_intact_bundle(bundle):
            return False
        position += length
    return position == len(data)


def _is_search_tree(nodes: dict[int, _Node], root: int) -> bool:
    """Check the directory through which the loader finds a submodule. No hash covers it."""
    if sorted(branch for node in nodes.values() for branch in (node.left, node.right) if branch) != list(nodes)[1:]:
        return False

    def find(name: bytes) -> int:
        position = root
        while position and (node := nodes[position]).name != name:
            position = node.left if name < node.name else node.right
        return position

    return all(find(node.name) == position for position, node in nodes.items())


def _is_intact_bundle(data: memoryview) -> bool:
    """Check the SHA-1 that a bundle holds of itself, which is taken with zeros in that place."""
    start = _mode_position(data) + 1
    digest = hashlib.sha1(data[:start])
    digest.update(bytes(_HASH_SIZE))
    digest.update(data[start + _HASH_SIZE :])
    return bytes(data[start - 1 : start + _HASH_SIZE]) == b"B" + digest.digest()


def _mode_position(data: memoryview) -> int:
    position = _VERSION_START + data[_VERSION_START - 1]  # past the version
    return position + 1 + data[position]  # past the virtual machine's name
