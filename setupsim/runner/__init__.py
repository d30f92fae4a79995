"""Performing a plan.

`phases.py` is a whole run, and `session.py` holds its parts. `driver.py` goes through the phases, and `planning.py`
plans again between them. `tasks.py` hands the actions to doit, which calls `executor.py` for each. That applies their
effects with `file_effects.py` and `racket_effects.py`. `watch/` repeats a run after each change.
"""
