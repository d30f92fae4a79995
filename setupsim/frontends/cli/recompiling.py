"""Compiling again, without the checkout, the installed packages that a program or a test has compiled in place."""

import os

from setupsim.core.diagnostics import Diagnostic, Place, counted
from setupsim.core.options import Options
from setupsim.report.progress import Progress
from setupsim.runner.phases import run_all
from setupsim.steps.common.execution.context import Context
from setupsim.steps.compile.execution.bytecode_in_place import delete_bytecode_written_in_place
from setupsim.steps.compile.staleness.checker import StalenessChecker


def recompile_installed_packages(context: Context, since: int) -> list[Diagnostic]:
    """A module that needs the checkout fails to compile here. It stays without bytecode, which is no error."""
    installation = context.installation()
    sources = delete_bytecode_written_in_place(StalenessChecker(installation, context.call.limits), since)
    if not sources:
        return []
    packages = filter(None, (installation.package_of(os.path.dirname(source)) for source in sources))
    if names := tuple(dict.fromkeys(package.name for package in packages)):
        compiling = Options(racket=context.options.racket).without_steps()._replace(zo=True, packages=names, only=True)
        run_all(compiling, Progress())
    others = f" and {counted(len(sources) - 1, 'other')}" if len(sources) > 1 else ""
    message = f"a program compiled this installed module{others} in place, so that bytecode is replaced or deleted"
    return [Place(sources[0]).warning("stale-module", f"{message}, since it may hold code of the checkout")]
