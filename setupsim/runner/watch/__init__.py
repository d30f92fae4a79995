"""Running again after each change: the loop (`rounds.py`), file events, and when to rebuild (`rerun_policy.py`)."""
