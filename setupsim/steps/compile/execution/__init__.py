"""Running the compiler.

`batch.py` starts a `Build` (`build.py`), which tracks each module's state in the order of `schedule.py`. `dispatch.py`
gives modules to Racket workers. `recording.py` records what each read, and `errors.py` locates errors.
"""
