"""Diagnostics, and what a run or a check has to say, for a terminal."""

import os
from collections.abc import Iterable, Iterator, Sequence

from setupsim.core.actions import Action, PackageFolder, PlanData
from setupsim.core.diagnostics import Diagnostic, counted, has_errors, printable
from setupsim.core.paths import nearby
from setupsim.report.short_paths import problem_counts
from setupsim.report.styles import Style, plain, wrapped

_SHOWN = 3


def package_lines(packages: Sequence[PackageFolder], *, verbose: bool) -> Iterator[str]:
    for use, label in ("copied", "Packages"), ("borrowed", "Read from your user scope"):
        if names := [package.name for package in packages if package.use == use]:
            yield from wrapped(f"{label}: {', '.join(names)}")
    for package in packages:
        if verbose and package.use == "passed-over":
            yield printable(f"Skipped {nearby(package.directory)}: {package.reason}")


def diagnostic_lines(
    diagnostics: Iterable[Diagnostic], style: Style = plain, *, verbose: bool = False
) -> Iterator[str]:
    """Write diagnostics out. Errors come last, where they are seen."""
    for diagnostic in sorted(diagnostics, key=lambda diagnostic: diagnostic.severity == "error"):
        label = f"{diagnostic.severity}:"
        text = _from_here(diagnostic).text(verbose=verbose)
        yield text.replace(label, style(label, "bold red" if diagnostic.severity == "error" else "bold yellow"), 1)


def _from_here(diagnostic: Diagnostic) -> Diagnostic:
    not_built = tuple(nearby(name) if os.path.isabs(name) else name for name in diagnostic.not_built)
    return diagnostic._replace(file=diagnostic.file and nearby(diagnostic.file), not_built=not_built)


def failed_lines(errors: Iterable[tuple[Diagnostic, Diagnostic]], *, verbose: bool) -> Iterator[str]:
    """Name the failed files again. Each error comes with how it was shown, in case more has been counted since."""
    for error, shown in errors:
        if error.file:
            yield printable(f"Failed: {_from_here(error).place._replace(column=None)}")
            if error.not_built != shown.not_built:
                yield from (printable(f"  {line}") for line in _from_here(error).consequences(verbose=verbose))


def run_summary(plan: PlanData, performed: Sequence[Action], diagnostics: Iterable[Diagnostic]) -> Iterator[str]:
    deferred = [action for action in plan.actions if action.deferred]
    yield from (printable(f"{action.kind} {action.name}: {action.reason}") for action in deferred)
    yield from new_launchers(performed)
    simulated = sum(action.simulated for action in performed)
    had_work = performed or not plan.ok or any(action.pending for action in plan.actions)
    parts = [f"{len(performed) - simulated} done" if had_work else "nothing to do"]
    if simulated:
        parts.append(f"{simulated} simulated")
    if deferred:
        parts.append(f"{len(deferred)} deferred")
    yield "Setup: " + ", ".join(parts + problem_counts(diagnostics))


def round_summary(
    modules: Sequence[str],
    performed: Sequence[Action],
    diagnostics: Sequence[Diagnostic],
    seconds: float,
    tests: str = "",
) -> str:
    """Write the line that ends a round of a watch."""
    simulated = [action for action in performed if action.simulated]
    performed = [action for action in performed if not action.simulated]
    manuals = [action.name for action in performed if action.kind == "doc"]
    others = [action for action in performed if action.kind not in ("doc", "compile") and not action.traits.routine]
    built = [_few(list(map(os.path.basename, modules)), "module")] if modules else []
    if manuals:
        built.append(f"the manual {manuals[0]}" if len(manuals) == 1 else counted(len(manuals), "manual"))
    parts = [f"built {' and '.join(built)}"] if built else []
    if others:
        parts.append(f"{counted(len(others), 'action')} done")
    if simulated:
        parts.append(f"{len(simulated)} simulated")
    if tests:
        parts.append(tests)
    if not parts and not has_errors(diagnostics):
        parts.append("nothing to build")
    return printable(f"Watching: {', '.join(parts + problem_counts(diagnostics))} ({seconds:.2f} s)")


def compiled_line(modules: Sequence[str]) -> str:
    """Write that a round's modules are built. Programs take a line that begins `Watching` for the round's end."""
    return printable(f"So far: built {_few(list(map(os.path.basename, modules)), 'module')}")


def page_line(manual: str, page: str) -> str:
    from pathlib import Path

    return printable(f"Rendered {manual}: {Path(page).as_uri()}")


def _few(names: list[str], noun: str) -> str:
    return ", ".join(names) if len(names) <= _SHOWN else counted(len(names), noun)


def new_launchers(performed: Sequence[Action]) -> Iterator[str]:
    folders: dict[str, list[str]] = {}
    for path in (path for action in performed for path in action.programs):
        folders.setdefault(os.path.dirname(path), []).append(os.path.basename(path))
    on_path = set(map(os.path.realpath, os.get_exec_path()))
    for folder, names in folders.items():
        shown = _few(names, "launcher")
        warning = "" if os.path.realpath(folder) in on_path else ", which is not on PATH"
        yield printable(f"New in {folder}{warning}: {shown}")


def check_summary(packages: int, diagnostics: Iterable[Diagnostic]) -> str:
    return f"Checked {counted(packages, 'package')}: {', '.join(problem_counts(diagnostics)) or 'no problems'}"
