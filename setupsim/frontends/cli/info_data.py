"""An info file as JSON."""

import math
from typing import Any

from setupsim.core.notation.values import PathValue, Symbol
from setupsim.core.notation.writer import write
from setupsim.model.info.file import Info


def info_data(directory: str, info: Info) -> dict[str, Any]:
    fields = None if info.problem else {name: _value(value) for name, value in info.fields.items()}
    return {"directory": directory, "fields": fields, "diagnostics": [each.to_json() for each in info.diagnostics]}


def _value(value: object) -> object:
    if isinstance(value, tuple):
        return list(map(_value, value))
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, PathValue):
        return value.text
    return {"symbol": value.name} if isinstance(value, Symbol) else {"racket": write(value)}
