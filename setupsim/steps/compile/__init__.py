"""Compiling modules.

Planning starts in `step.py`. `sources.py` lists each collection's modules, `surveys.py` quickly clears those that are
up to date, and `actions.py` makes one action for each top-level collection. `foreign_bytecode.py` finds stale bytecode
that other tools made.

Staleness is decided in `staleness/checker.py`, for both planning and building.

`execution/` performs the actions, starting in `batch.py`.
"""
