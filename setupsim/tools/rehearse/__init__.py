"""Running setup in a private, copy-on-write view of the disk, and reporting what changed.

`view.py` makes the view and explains its parts. `observing.py` records each action's changes, using `difference.py` and
`attribution.py`. `plans.py` and `pkg.py` are the two `--rehearse` commands.
"""
