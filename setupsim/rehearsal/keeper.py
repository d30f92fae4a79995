"""The process that holds a view's layers, in a file system that ends with it. It is run as a script.

It fills the layers, and then starts one command after another over them, for as long as they succeed.
"""

import marshal
import os
import signal
import sys


def main(orders: int) -> int:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # and so no traceback
    home, folders, copies, commands = marshal.loads(os.pread(orders, os.fstat(orders).st_size, 0))
    try:
        os.setxattr(home, "user.probe", b"")
    except OSError:  # without them, a folder that is deleted cannot be made again
        sys.exit("this Linux has no extended attributes in tmpfs, which came with 6.6")
    for path, _ in folders:
        os.makedirs(path, exist_ok=True)
    for source, path, mode in copies:
        try:
            _copy(source, path, mode)
        except FileNotFoundError:  # it has gone since
            continue
    for path, mode in sorted(folders, reverse=True):
        os.chmod(path, mode)
    for command in commands:
        if status := os.waitstatus_to_exitcode(os.waitpid(os.posix_spawn(command[0], command, os.environ), 0)[1]):
            return status if status > 0 else 128 - status
        # The layers are in use until the last of the command's processes has ended. As process 1, this inherits them.
        try:
            while True:
                os.wait()
        except ChildProcessError:
            continue
    return 0


def _copy(source: str, path: str, mode: int) -> None:
    if os.path.islink(source):
        os.symlink(os.readlink(source), path)
        return
    with open(source, "rb") as original, open(path, "wb") as copy:
        copy.write(original.read())
        status = os.fstat(original.fileno())
    os.chmod(path, mode)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))
