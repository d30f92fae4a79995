"""The JSON forms. `plan.schema.json`, at the top of the package, describes a plan's."""

import math
from typing import TYPE_CHECKING, Any

from setupsim.values.diagnostics import Diagnostic
from setupsim.values.plan import Action, Plan, ReleaseNote

if TYPE_CHECKING:
    from setupsim.check.packages import Report
    from setupsim.world.info.file import Info

FORMAT = 1


def plan_data(plan: Plan) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "platform": plan.platform,
        "places": dict(plan.places),
        "actions": list(map(_action, plan.actions)),
        "contents": [{"category": name, "groups": list(map(list, groups))} for name, groups in plan.contents],
        "release_notes": list(map(_release_note, plan.release_notes)),
        "diagnostics": list(map(_diagnostic, plan.diagnostics)),
    }


def _action(action: Action) -> dict[str, Any]:
    data = {name: getattr(action, name) for name in ("id", "kind", "name", "collection", "status", "reason")}
    data |= {name: list(getattr(action, name)) for name in ("writes", "deletes", "after", "notes")}
    rewrites = [rewrite._asdict() for rewrite in action.rewrites]
    return data | {"rewrites": rewrites, "simulated": action.simulated, "deferred": action.deferred}


def _release_note(note: ReleaseNote) -> dict[str, Any]:
    return {"label": note.label, "path": note.path, "notes": list(map(_release_note, note.notes))}


def _diagnostic(diagnostic: Diagnostic) -> dict[str, Any]:
    return diagnostic._asdict()


def report_data(report: "Report") -> dict[str, Any]:
    packages = [package._asdict() for package in report.packages]
    return {"format": FORMAT, "packages": packages, "diagnostics": list(map(_diagnostic, report.diagnostics))}


def info_data(directory: str, info: "Info") -> dict[str, Any]:
    fields = None if info.problem else {name: _value(value) for name, value in info.fields.items()}
    return {"directory": directory, "fields": fields, "diagnostics": list(map(_diagnostic, info.diagnostics))}


def _value(value: object) -> object:
    from setupsim.notation.values import PathValue, Symbol
    from setupsim.notation.writer import write

    if isinstance(value, tuple):
        return list(map(_value, value))
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, PathValue):
        return value.text
    return {"symbol": value.name} if isinstance(value, Symbol) else {"racket": write(value)}
