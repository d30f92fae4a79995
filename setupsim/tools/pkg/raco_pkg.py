"""Having the real `raco pkg` do its work, and learning what it would then have asked of setup."""

import os
import re
import subprocess
import tempfile

from setupsim.core.notation.reader import read
from setupsim.core.options import Options
from setupsim.core.paths import PACKAGE_FOLDER
from setupsim.model.processors import default_jobs
from setupsim.model.rktd import encode_data
from setupsim.racket.start import path_argument, running

_DRIVER = os.path.join(PACKAGE_FOLDER, "racket", "drivers", "pkg.rkt")
_JOBS_FLAG = re.compile("--jobs|-[a-zA-Z]*j[a-zA-Z]*")


def raco_pkg(
    options: Options,
    arguments: list[str],
    variables: dict[str, str] | None = None,
    backups: dict[str, str] | None = None,
) -> tuple[int, Options | None]:
    """Run raco pkg on this process's terminal. Return its exit status, and the setup that it wants, if any.

    Before it removes a folder in `backups`, it copies that to the path that is given there.
    """
    assert options.racket
    with tempfile.TemporaryDirectory(prefix="setupsim-") as folder:
        file = os.path.join(folder, "request")
        backups_file = os.path.join(folder, "backups")
        with open(backups_file, "wb") as listing:
            listing.write(encode_data(tuple(tuple(map(os.fsencode, pair)) for pair in (backups or {}).items())))
        command = [options.racket, *running(_DRIVER), "-N", "raco", "--"]
        command += path_argument(file), path_argument(backups_file), *arguments
        environment = os.environ | (variables or {})
        if environment.get("LC_ALL") in ("C", "POSIX"):  # raco pkg would record each accent in a path as `?`
            environment["LC_ALL"] = "C.UTF-8"
        with subprocess.Popen(command, env=environment) as process:
            while process.returncode is None:
                try:
                    process.wait()
                except KeyboardInterrupt:  # from a terminal, it has had the signal too
                    process.terminate()
        if not os.path.exists(file):
            return process.returncode if process.returncode >= 0 else 128 - process.returncode, None
        with open(file, "rb") as stream:
            request = read(stream.read())
    assert isinstance(request, tuple)
    collections, only, user, avoid_main, docs, jobs, fail_fast, recompile_only, recompile_cache = request
    return 0, options._replace(
        collections=tuple("/".join(map(os.fsdecode, parts)) for parts in collections),
        only=only,
        user=user,
        avoid_main=avoid_main,
        docs=docs,
        jobs=max(jobs, 1) if any(map(_JOBS_FLAG.fullmatch, arguments)) else default_jobs(),
        fail_fast=fail_fast,
        recompile_only=recompile_only,
        recompile_cache=os.fsdecode(recompile_cache) if recompile_cache else None,
        tidy=True,
        doc_index=True,
    )
