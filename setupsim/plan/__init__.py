"""Turning a request into a plan. Nothing here writes.

`cached_plan.py` is the entry point. On a cache miss, `planner.py` finds the installation with `opening.py`, calls
the steps through `steps.py`, and merges their results into a `Plan`.
"""
