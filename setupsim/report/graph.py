"""A plan for Graphviz."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from setupsim.core.actions import Action, PlanData
from setupsim.core.diagnostics import printable
from setupsim.report.short_paths import status_word

_FILLS = {"run": "#d5f0d5", "maybe": "#d7ebf7", "fresh": "#eeeeee", "blocked": "#f8d3d3", "deferred": "#fbeec4"}


def plan_graph(plan: PlanData, *, verbose: bool) -> Iterator[str]:
    shown = [action for action in plan.actions if verbose or action.status != "fresh"]
    yield 'digraph plan {\n  rankdir=LR;\n  node [shape=box, style="rounded,filled", fontname="sans-serif"];'
    for kind, actions in groupby(shown, lambda action: action.traits):
        yield f'  subgraph "cluster_{kind.name}" {{\n    label={_quoted(kind.heading)}; color=gray;'
        for action in actions:
            fill = _FILLS[status_word(action)]
            attributes = f'label={_quoted(action.name)}, tooltip={_quoted(action.reason)}, fillcolor="{fill}"'
            yield f"    {_quoted(action.id)} [{attributes}];"
        yield "  }"
    for earlier, later in direct_edges(plan.actions, {action.id for action in shown}):
        yield f"  {_quoted(earlier)} -> {_quoted(later)};"
    yield "}"


def direct_edges(actions: Sequence[Action], shown: set[str]) -> Iterator[tuple[str, str]]:
    """Yield the order among the `shown` actions, less every edge that other edges imply."""
    ids = [action.id for action in actions]
    bits = {name: 1 << index for index, name in enumerate(ids)}
    above: dict[str, int] = {}  # the shown actions that each comes after, however indirectly
    for action in actions:
        found = 0
        for earlier in action.after:
            found |= above[earlier] | (bits[earlier] if earlier in shown else 0)
        above[action.id] = found
        while found and action.id in shown:
            nearest = ids[found.bit_length() - 1]
            yield nearest, action.id
            found &= ~(above[nearest] | bits[nearest])


def _quoted(text: str) -> str:
    return '"' + printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") + '"'
