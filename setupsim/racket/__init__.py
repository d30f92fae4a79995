"""Starting Racket processes and talking to them.

`worker.py` is one process, and `pool.py` holds those of a run. They run the Racket modules in `drivers/`. `overlay/`
and `sandbox_environment.py` make Racket see a checkout or a sandbox.
"""
