"""Manuals.

`catalogue.py` lists the manuals. `step.py` selects those for this run and makes one action for each, in the order of
`ordering.py`. `pre_rendered.py` installs manuals that come already rendered, and `tidying.py` removes old ones.
`contents.py`, `links.py`, `warnings.py` and `other_formats.py` give the table of contents, the links for the dependency
check, the warnings, and PDF and Markdown.

Whether a manual is rebuilt is decided in `decisions.py`, using the checks in `staleness/`. Those read the builder's
files through `records/`.

`execution/` performs the actions, starting in `rendering.py`.
"""
