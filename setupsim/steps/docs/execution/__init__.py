"""Running the documentation builder.

`rendering.py` drives it, and `builder_log.py` reads its messages. `recording.py` records what each manual read.
`single_pass.py` and `manual_cache.py` are shortcuts for an edited manual and a cached one.
"""
