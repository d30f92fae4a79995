"""The checks that `../decisions.py` uses to decide whether a rendered manual is up to date.

`rendered.py` checks the builder's own records. `pages.py` checks the pages, and the further inputs that `inputs.py` and
`originals.py` identify.
"""
