"""Deciding whether bytecode is up to date.

`checker.py` decides, and returns a `Verdict` (`verdicts.py`). `place_marks.py`, `relocation.py` and `readers.py` detect
changes that no hash shows. `obstacles.py` says why a module cannot be compiled. `cache_lookup.py` applies the same
checks to the entries of the bytecode cache.
"""
