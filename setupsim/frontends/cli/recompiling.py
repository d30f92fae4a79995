"""Compiling again, without the checkout, the installed packages that a program or a test has compiled in place."""

from setupsim.core.diagnostics import Diagnostic, Place
from setupsim.core.options import Options
from setupsim.model.installation import Installation
from setupsim.report.progress import Progress
from setupsim.runner.phases import run_all
from setupsim.steps.compile.execution.bytecode_in_place import delete_bytecode_written_in_place


def recompile_installed_packages(installation: Installation, racket: str | None, since: int) -> list[Diagnostic]:
    damaged = delete_bytecode_written_in_place(installation, since)
    if not damaged:
        return []
    message = f"a program compiled {', '.join(damaged)} in place, so that is done again without the checkout"
    compiling = Options(racket=racket).without_steps()._replace(zo=True, packages=tuple(damaged), only=True)
    return [Place().warning("stale-module", message), *run_all(compiling, Progress()).diagnostics]
