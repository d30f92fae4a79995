"""Runs `do test` with a Windows Python under Wine, on a copy of the checkout. It needs wine, micromamba and lld.

Everything is kept in SETUPSIM_WINE, by default a folder of the user's cache, so the second time is quick.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from platformdirs import user_cache_dir

CHECKOUT = Path(__file__).parent.parent.parent


def windows_path(path):
    return "Z:" + str(path).replace("/", "\\")


def supply_random_numbers(library):
    """Wheels that are written in Rust need one function that Wine 8 lacks. This library forwards it to an older one."""
    if not library.exists():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "exports.def").write_text("EXPORTS\nProcessPrng = advapi32.SystemFunction036\n")
            Path(folder, "empty.obj").write_bytes(b"\x64\x86" + bytes(18))  # a header for x86-64, and no sections
            command = "lld-link", "-dll", "-noentry", "-def:exports.def", f"-out:{library}", "empty.obj"
            subprocess.run(command, cwd=folder, check=True)


def main():
    if missing := [tool for tool in ("wine", "micromamba", "lld-link") if not shutil.which(tool)]:
        sys.exit(f"This needs {' and '.join(missing)} on PATH.")
    home = Path(os.environ.get("SETUPSIM_WINE") or user_cache_dir("setupsim-wine")).absolute()
    python, project = home / "python", home / "project"
    if not (python / "python.exe").exists():
        creation = "create", "--yes", "--quiet", "--prefix", python, "--platform", "win-64", "--channel", "conda-forge"
        subprocess.run(["micromamba", *creation, "python=3.11"], check=True)
        shutil.rmtree(python / "lib", ignore_errors=True)  # it is for Linux, and Wine cannot tell it from Lib
    for folder in "setupsim", "tests":
        shutil.rmtree(project / folder, ignore_errors=True)
    shutil.copytree(CHECKOUT, project, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    environment = os.environ | {
        "WINEPREFIX": str(home / "prefix"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "mscoree=;mshtml=",
        "WINEPATH": f"{windows_path(python)};{windows_path(python / 'Library/bin')}",
        "LC_ALL": "C.UTF-8",
    }
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    quietly = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run(["wine", "winecfg", "-v", "win10"], env=environment, check=True, **quietly)
    supply_random_numbers(home / "prefix/drive_c/windows/system32/bcryptprimitives.dll")
    # Python does not start under Wine with a Linux file for a stream, so it gets pipes.
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    command = ["wine", "cmd", "/c", "do.cmd", "test", *sys.argv[1:]]
    with subprocess.Popen(command, cwd=project, env=environment, **pipes) as process:
        process.stdin.close()
        while data := process.stdout.read1():
            os.write(sys.stdout.fileno(), data)
    sys.exit(process.returncode)


if __name__ == "__main__":
    main()
