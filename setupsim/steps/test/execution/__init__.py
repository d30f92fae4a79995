"""Running the out-of-date test files once they are built. `run.py` chooses them, and `scheduling.py` runs them."""
