"""Runs `do test` with a Windows Python under Wine, on a copy of the checkout. It needs wine and micromamba.

Everything is kept in SETUPSIM_WINE, by default a folder of the user's cache, so the second time is quick.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from platformdirs import user_cache_dir

CHECKOUT = Path(__file__).parent.parent.parent


def windows_path(path):
    return "Z:" + str(path).replace("/", "\\")


def main():
    if missing := [tool for tool in ("wine", "micromamba") if not shutil.which(tool)]:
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
