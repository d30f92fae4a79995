"""Just enough of the `.zo` format to see that a file has been cut short or written over."""

import struct


def is_whole(data: bytes) -> bool:
    try:
        if not data.startswith(b"#~"):
            return False
        position = 3 + data[2]  # past the version
        position += 1 + data[position]  # past the virtual machine's name
        if data[position] != ord("D"):
            return True  # a single bundle states no length
        (count,) = struct.unpack_from("<I", data, position + 1)
        position += 5
        end = 0
        for _ in range(count):
            position += 4 + struct.unpack_from("<I", data, position)[0]  # past the submodule's name
            start, length = struct.unpack_from("<2I", data, position)
            end, position = max(end, start + length), position + 16
    except (IndexError, struct.error):
        return False
    return end <= len(data)
