"""Diagnostics, and what a run or a check has to say, for a terminal."""

import os
from collections.abc import Iterable, Iterator, Sequence

from setupsim.values.actions import Action, Found, Outline
from setupsim.values.diagnostics import Diagnostic, counted, printable
from setupsim.values.views.names import nearby, problem_counts
from setupsim.values.views.styles import Style, plain, wrapped

_SHOWN = 3


def package_lines(packages: Sequence[Found], *, verbose: bool) -> Iterator[str]:
    for use, label in ("copied", "Packages"), ("borrowed", "Read from your user scope"):
        if names := [package.name for package in packages if package.use == use]:
            yield from wrapped(f"{label}: {', '.join(names)}")
    for package in packages:
        if verbose and package.use == "passed-over":
            yield printable(f"Passed over {nearby(package.directory)}: {package.reason}")


def diagnostic_lines(diagnostics: Iterable[Diagnostic], style: Style = plain) -> Iterator[str]:
    """Errors come last, where they are seen."""
    for diagnostic in sorted(diagnostics, key=lambda diagnostic: diagnostic.severity == "error"):
        label = f"{diagnostic.severity}:"
        text = str(diagnostic._replace(file=diagnostic.file and nearby(diagnostic.file)))
        yield text.replace(label, style(label, "bold red" if diagnostic.severity == "error" else "bold yellow"), 1)


def run_summary(plan: Outline, performed: Sequence[Action], diagnostics: Iterable[Diagnostic]) -> Iterator[str]:
    deferred = [action for action in plan.actions if action.deferred]
    yield from (printable(f"{action.kind} {action.name}: {action.reason}") for action in deferred)
    yield from new_launchers(performed)
    simulated = sum(action.simulated for action in performed)
    problems = problem_counts(diagnostics)
    parts = [
        f"{len(performed) - simulated} done"
        if performed or not plan.ok or any(a.pending for a in plan.actions)
        else "nothing to do"
    ]
    parts += [f"{count} {word}" for count, word in ((simulated, "simulated"), (len(deferred), "deferred")) if count]
    yield "Setup: " + ", ".join(parts + problems)


def new_launchers(performed: Sequence[Action]) -> Iterator[str]:
    folders: dict[str, list[str]] = {}
    for path in (path for action in performed for path in action.programs):
        folders.setdefault(os.path.dirname(path), []).append(os.path.basename(path))
    on_path = set(map(os.path.realpath, os.get_exec_path()))
    for folder, names in folders.items():
        shown = ", ".join(names) if len(names) <= _SHOWN else counted(len(names), "launcher")
        warning = "" if os.path.realpath(folder) in on_path else ", which is not on PATH"
        yield printable(f"New in {folder}{warning}: {shown}")


def check_summary(packages: int, diagnostics: Iterable[Diagnostic]) -> str:
    return f"Checked {counted(packages, 'package')}: {', '.join(problem_counts(diagnostics)) or 'no problems'}"
