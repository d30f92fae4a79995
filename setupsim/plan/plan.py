"""The planner's result."""

from typing import Any

from setupsim.core.actions import PlanData
from setupsim.report.json_form import plan_data
from setupsim.report.text import plan_text


class Plan(PlanData):
    """`actions`, `diagnostics`, `ok` and `to_json` are public."""

    __slots__ = ()

    def __str__(self) -> str:
        return "\n".join([*plan_text(self, verbose=False, all_paths=True), *map(str, self.diagnostics)])

    def to_json(self) -> dict[str, Any]:
        """Return what `plan --json` prints."""
        return plan_data(self)
