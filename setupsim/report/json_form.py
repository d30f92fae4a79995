"""A plan as JSON. `plan.schema.json`, at the top of the package, describes it."""

from typing import Any

from setupsim.core.actions import Action, PlanData, ReleaseNote

FORMAT = 1


def plan_data(plan: PlanData) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "platform": plan.platform,
        "places": dict(plan.places),
        "packages": [found._asdict() for found in plan.packages],
        "actions": list(map(_action, plan.actions)),
        "contents": [{"category": name, "groups": list(map(list, groups))} for name, groups in plan.contents],
        "release_notes": list(map(_release_note, plan.release_notes)),
        "diagnostics": [diagnostic.to_json() for diagnostic in plan.diagnostics],
        "last_failures": [error.to_json() for error in plan.last_failures],
    }


def _action(action: Action) -> dict[str, Any]:
    data = {name: getattr(action, name) for name in ("id", "kind", "name", "collection", "package", "status", "reason")}
    data |= {name: list(getattr(action, name)) for name in ("writes", "deletes", "after", "notes")}
    rewrites = [rewrite._asdict() for rewrite in action.rewrites]
    if action.observed:
        data["observed"] = {name: list(paths) for name, paths in action.observed._asdict().items()}
    return data | {"rewrites": rewrites, "simulated": action.simulated, "deferred": action.deferred}


def _release_note(note: ReleaseNote) -> dict[str, Any]:
    return {"label": note.label, "path": note.path, "notes": list(map(_release_note, note.notes))}
