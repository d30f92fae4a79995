"""Deciding whether a test file's cached pass is still valid.

`passes.py` decides. `conditions.py` covers inputs other than files, `unrecorded_effects.py` finds tests that cannot be
cached, and `history.py` stores the results.
"""
