"""Writing lines to a stream whose reader may have gone, or whose disk may be full."""

import errno
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO

_CLOSED_PIPE = errno.EPIPE, errno.EINVAL, errno.EBADF  # Windows gives EINVAL


def emit(lines: Iterable[str], stream: TextIO | None = None, *, end: str = "\n") -> bool:
    """Write and flush, and return False if output was lost that someone wanted. Neither stops a run half-way."""
    stream = stream or sys.stdout
    if not stream:  # setupsim was started with it closed
        return True
    try:
        stream.writelines(line + end for line in lines)
        stream.flush()
    except OSError as error:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if error.errno in _CLOSED_PIPE:  # as after `| head`
            return True
        if stream is not sys.stderr:
            emit([f"setupsim: its output cannot be written: {error.strerror}"], sys.stderr)
        return False
    return True
